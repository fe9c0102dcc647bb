"""From a flat model to a `Problem`, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.bounds import range_given, with_implied_bounds
from pyomo_buyin.engines.problem import Affine, Domains, Function, Limit, Problem, Row, Scale
from pyomo_buyin.plugins.reader import curves
from pyomo_buyin.plugins.reader.flat import Flat, Relation, UnsupportedModelError
from pyomo_buyin.plugins.reader.layout import Layout, Sorted, sort_relations
from pyomo_buyin.plugins.reader.terms import Shape, Terms

# Of its greatest value: a denominator that no row keeps from zero counts as zero below this.
SMALLEST_DENOMINATOR = 1e-6


@dataclass(frozen=True)
class Reading:
    problem: Problem | None  # None if some variable has no allowed value
    layout: Layout
    scale: Scale = field(default_factory=Scale)
    limits: tuple[Any, ...] = ()  # the constraint behind each of the problem's limits


def read(flat: Flat) -> Reading:
    found = sort_relations(flat)
    layout = Layout(flat, found, _outside(found, flat.sense))
    while True:
        if not all(domain.pieces for domain in layout.domains):
            return Reading(None, layout)
        builder = _Builder(layout)
        # No search can choose between pieces of which one is endless.
        endless = builder.domains.is_open & (builder.domains.count > 1)
        if not layout.take_apart(np.flatnonzero(endless)):
            break
    component = flat.objective and flat.objective.component
    objective, scale = builder.objective(found.objective, flat.sense, component)
    limits = tuple(builder.limit(relation) for relation in found.curved)
    problem = Problem(builder.domains, objective, tuple(builder.rows), limits)
    return Reading(problem, layout, scale, tuple(r.component for r in found.curved))


def _outside(found: Sorted, sense: int) -> list[tuple[dict[int, float], int]]:
    """Every linear part outside the rows, with the direction in which it may move freely."""
    parts = []
    sides = [(r.terms, math.isinf(r.upper) - math.isinf(r.lower)) for r in found.curved if r.terms]
    for terms, harmless in [(found.objective, -sense), *sides]:
        parts.append((terms.linear, harmless))
        for shape in terms.shapes:
            signed = harmless * int(np.sign(shape.weight))
            parts.append((shape.top.linear, signed))
            parts.append(((shape.bottom or Terms()).linear, 0))
    return parts


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.layout, tables = layout, layout.tables()
        self.rows = [
            Row(layout.affine(row.coefficients, 0.0, tables), row.lower, row.upper)
            for row in layout.coupling
        ]
        self.tables: Domains = tables
        self.domains = with_implied_bounds(tables, self.rows)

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
        affine = self.layout.affine(terms.linear, terms.constant, self.tables).times(sign)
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
        denominator = self.layout.affine(bottom.linear, bottom.constant, self.tables)
        least, most = self._range(denominator)
        if math.isinf(most) or (least < 0 and not is_sharpe):
            raise UnsupportedModelError(
                component, "its denominator must be bounded and not negative"
            )
        self.rows.append(
            Row(denominator, max(least, SMALLEST_DENOMINATOR * abs(most), 1e-300), most)
        )
        return replace(risk, denominator=denominator)

    def _range(self, body: Affine) -> tuple[float, float]:
        """From the domains, and from each row on its own."""
        least, most = body.extent(self.domains)
        for row in self.rows:
            low, high = range_given(body, row, self.domains)
            least, most = max(least, low), min(most, high)
        return least, most


def _only_shape(terms: Terms, component: Any) -> Shape:
    if len(terms.shapes) > 1 or terms.pairs or terms.products or any(terms.linear.values()):
        raise UnsupportedModelError(component, "a ratio or a root is added to other terms")
    return terms.shapes[0]
