"""From a flat model to a `Problem`, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.multiples import largest_multiple
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.presolve.bounds import range_under
from pyomo_buyin.engines.presolve.reductions import presolved
from pyomo_buyin.engines.problem import Array, Function, Limit, Point, Problem, Scale
from pyomo_buyin.plugins.presolve.definitions import without_definitions
from pyomo_buyin.plugins.presolve.equalities import without_equalities
from pyomo_buyin.plugins.presolve.postsolve import Postsolve
from pyomo_buyin.plugins.reader import curves
from pyomo_buyin.plugins.reader.flat import Flat, Relation, UnsupportedModelError
from pyomo_buyin.plugins.reader.layout import Layout
from pyomo_buyin.plugins.reader.sorting import sort_relations
from pyomo_buyin.plugins.reader.terms import Shape, Terms


@dataclass(frozen=True)
class Reading:
    problem: Problem | None  # None if some variable has no allowed value
    layout: Layout
    postsolve: Postsolve
    scale: Scale = field(default_factory=Scale)
    limits: tuple[Any, ...] = ()  # the constraint behind each of the problem's limits

    def values(self, point: Point) -> Array:
        """All of the model's variables at a point of the problem."""
        point = point if self.problem is None else largest_multiple(self.problem, point)
        x, flat = self.layout.values(point), self.layout.flat
        self.postsolve.fill_in(x)
        return np.clip(x, flat.lower, flat.upper) + 0.0


def read(flat: Flat, clock: Clock | None = None, substitutes: bool = True) -> Reading:
    """Without `substitutes`, the variables that linear equalities define stay in the problem."""
    clock, postsolve = clock or Clock(), Postsolve()
    flat = without_equalities(flat, postsolve, clock.check) if substitutes else flat
    flat = without_definitions(flat, postsolve)
    found = sort_relations(flat, postsolve)
    layout = Layout(flat, found, postsolve.removed, clock.check)
    if not layout.tables.count.all():
        return Reading(None, layout, postsolve)
    builder = _Builder(layout)
    component = flat.objective and flat.objective.component
    objective, scale = builder.objective(found.objective, flat.sense, component)
    limits = tuple(builder.limit(relation) for relation in found.curved)
    problem = presolved(Problem(layout.tables, objective, builder.rows, limits), clock)
    return Reading(problem, layout, postsolve, scale, tuple(r.component for r in found.curved))


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.rows = layout, tuple(layout.row(row) for row in layout.coupling)

    def objective(self, terms: Terms, sense: int, component: Any) -> tuple[Function, Scale]:
        if not terms.shapes:
            return self._convex(terms, sense, component), Scale(sense)
        shape = _only_shape(terms, component)
        if (sense * shape.weight > 0) == (shape.kind == "sharpe"):
            raise UnsupportedModelError(component, "it is not convex in this direction")
        power = {"ratio": 1.0, "root": 0.5, "sharpe": -0.5}[shape.kind]
        return self._risk(shape, component), Scale(shape.weight, power, terms.constant)

    def limit(self, relation: Relation) -> Limit:
        terms, component = relation.terms or Terms(), relation.component
        exact = relation.lower == relation.upper
        if not exact and math.isfinite(relation.lower) and math.isfinite(relation.upper):
            relation = self._one_sided(relation)
        sign = 1 if math.isfinite(relation.upper) else -1
        side = relation.upper if sign > 0 else relation.lower
        if terms.shapes:
            shape = _only_shape(terms, component)
            level = (side - terms.constant) / shape.weight
            if shape.kind == "sharpe" or not (exact or sign * shape.weight > 0):
                raise UnsupportedModelError(component, "it is not convex in this direction")
            level = level * abs(level) if shape.kind == "root" else level
            return Limit(self._risk(shape, component), level, exact)
        if exact and not curves.is_convex(self._quadratic(terms, sign)):
            sign = -sign
        body = self._convex(terms, sign, component)
        constant = body.affine.constant
        if constant < 0:  # as in variance - limit <= 0
            body = replace(body, affine=replace(body.affine, constant=0.0))
        return Limit(body, sign * side - min(constant, 0.0), exact)

    def _one_sided(self, relation: Relation) -> Relation:
        """Drop a lower side that a sum of squares always meets."""
        terms = relation.terms or Terms()
        if relation.lower <= terms.constant and not terms.linear and not terms.shapes:
            return replace(relation, lower=-math.inf)
        raise UnsupportedModelError(relation.component, "a quadratic with two sides is not convex")

    def _quadratic(self, terms: Terms, sign: float) -> Any:
        return curves.quadratic_of(terms, self.layout.place, len(self.layout.mains), sign)

    def _convex(self, terms: Terms, sign: float, component: Any) -> Function:
        affine = self.layout.affine(terms.linear, terms.constant).times(sign)
        if terms.is_linear:
            return Function(affine)
        quadratic = self._quadratic(terms, sign)
        if not curves.is_convex(quadratic):
            raise UnsupportedModelError(component, "it is not convex")
        return Function(affine, quadratic)

    def _risk(self, shape: Shape, component: Any) -> Function:
        is_sharpe = shape.kind == "sharpe"
        top, bottom = (
            (shape.bottom or Terms(), shape.top) if is_sharpe else (shape.top, shape.bottom)
        )
        risk = self._convex(top, 1, component)
        if risk.quadratic is None or not curves.is_nonnegative(risk.quadratic, risk.affine):
            raise UnsupportedModelError(component, "its variance is not a sum of squares")
        if bottom is None:
            return risk
        denominator = self.layout.affine(bottom.linear, bottom.constant)
        if not is_sharpe and range_under(denominator, self.rows, self.layout.tables)[0] < 0:
            raise UnsupportedModelError(
                component, "its denominator must be kept from being negative"
            )
        return replace(risk, denominator=denominator)


def _only_shape(terms: Terms, component: Any) -> Shape:
    if len(terms.shapes) > 1 or terms.pairs or terms.products or any(terms.linear.values()):
        raise UnsupportedModelError(component, "a ratio or a root is added to other terms")
    return terms.shapes[0]
