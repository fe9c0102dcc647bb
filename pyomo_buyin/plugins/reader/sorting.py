"""Sort a model's relations by kind: linear rows, holes, lattices and curved rows."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from pyomo_buyin.engines.tolerances import FEASIBILITY
from pyomo_buyin.plugins.reader import patterns
from pyomo_buyin.plugins.reader.flat import Flat, Relation, UnsupportedModelError
from pyomo_buyin.plugins.reader.patterns import Interval
from pyomo_buyin.plugins.reader.terms import CONSTANT, Terms


@dataclass(slots=True)
class LinearRow:
    """The constant is kept apart from the sides, so that a big-M in it can cancel exactly."""

    coefficients: dict[int, float]
    lower: float
    upper: float
    constant: float = 0.0
    residues: dict[int, float] = field(default_factory=dict)  # as in `Terms`

    @property
    def harmless(self) -> int:
        return math.isinf(self.upper) - math.isinf(self.lower)

    def exact_side(self, side: float, constant: float) -> tuple[float, float]:
        """A side less the constants, and what rounding takes from that."""
        if math.isinf(side):
            return side, 0.0
        parts = [side, -self.constant, -self.residues.get(CONSTANT, 0.0), -constant]
        rounded = math.fsum(parts)
        return rounded, math.fsum([*parts, -rounded])


@dataclass
class Sorted:
    objective: Terms
    rows: list[LinearRow] = field(default_factory=list)
    curved: list[Relation] = field(default_factory=list)
    holes: dict[int, list[Interval]] = field(default_factory=lambda: defaultdict(list))
    lattices: dict[int, tuple[float, float]] = field(default_factory=dict)


def sort_relations(flat: Flat) -> Sorted:
    objective = Terms() if flat.objective is None else flat.objective.terms
    if objective is None:
        raise _unknown_shape(flat.objective)
    found = Sorted(objective)
    for relation in flat.relations:
        terms = relation.terms
        if relation.is_free:
            continue
        if terms is not None and terms.is_linear:
            found.rows.append(_linear_row(terms, relation))
        elif (gaps := patterns.holes(relation)) is not None:
            found.holes[gaps[0]] += gaps[1]
        elif (grid := patterns.lattice(relation, flat)) and grid[0] not in found.lattices:
            found.lattices[grid[0]] = grid[1:]
        elif terms is None:
            raise _unknown_shape(relation)
        else:
            found.curved.append(relation)
    return found


def _unknown_shape(relation: Any) -> UnsupportedModelError:
    reason = (
        "it is not linear, quadratic, a risk ratio or a Sharpe ratio. Write a case distinction "
        "with a binary, and a curve with pyo.Piecewise; or use a heuristic, such as buyin.penalty"
    )
    return UnsupportedModelError(relation.component, reason)


def _linear_row(terms: Terms, relation: Relation) -> LinearRow:
    coefficients = terms.linear
    if not all(coefficients.values()):
        coefficients = {i: c for i, c in coefficients.items() if c}
    miss = max(relation.lower - terms.constant, terms.constant - relation.upper)
    if not coefficients and miss <= FEASIBILITY * abs(terms.constant):
        return LinearRow(coefficients, 0.0, 0.0)
    return LinearRow(coefficients, relation.lower, relation.upper, terms.constant, terms.residues)
