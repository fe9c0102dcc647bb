"""From a flat model to a `Problem`, and back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array, Point, Problem, Scale
from pyomo_buyin.engines.problem.multiples import largest_multiple
from pyomo_buyin.engines.tightening.levels import with_levels_bounded
from pyomo_buyin.engines.tightening.reductions import presolved
from pyomo_buyin.garbage import collector_paused
from pyomo_buyin.pyomo_types import Part
from pyomo_buyin.reader.domains.layout import Layout
from pyomo_buyin.reader.domains.sorting import sort_relations
from pyomo_buyin.reader.functions import Functions
from pyomo_buyin.reader.model.flat import Flat, UnsupportedModelError
from pyomo_buyin.reader.presolve.cones import without_cones
from pyomo_buyin.reader.presolve.definitions import without_definitions
from pyomo_buyin.reader.presolve.equalities import without_equalities
from pyomo_buyin.reader.presolve.kinks import Lifted, lifted
from pyomo_buyin.reader.presolve.postsolve import Postsolve
from pyomo_buyin.reader.presolve.scenarios import without_scenarios
from pyomo_buyin.reader.presolve.zeros import without_zero_terms


@dataclass(frozen=True)
class Reading:
    problem: Problem | None  # None if some variable has no allowed value
    layout: Layout
    postsolve: Postsolve
    scale: Scale = field(default_factory=Scale)
    limits: tuple[Part, ...] = ()  # the constraint behind each of the problem's limits
    lifted: Lifted | None = None  # if the model could be read only with helpers

    def values(self, point: Point) -> Array:
        """All of the model's variables at a point of the problem, and then any helpers."""
        point = point if self.problem is None else largest_multiple(self.problem, point)
        x, flat = self.layout.values(point), self.layout.flat
        self.postsolve.fill_in(x, flat.lower, flat.upper)
        if self.lifted is not None:
            self.lifted.settle(x)
        return np.clip(x, flat.lower, flat.upper) + 0.0


@collector_paused()
def read(flat: Flat, clock: Clock | None = None, substitutes: bool = True) -> Reading:
    """Without `substitutes`, the variables that linear equalities define stay in the problem."""
    clock = clock or Clock()
    try:
        return _read(flat, clock, substitutes)
    except UnsupportedModelError:
        found = lifted(flat)
    return replace(_read(found.flat, clock, substitutes), lifted=found)


def _read(flat: Flat, clock: Clock, substitutes: bool) -> Reading:
    postsolve = Postsolve()
    flat = without_cones(without_zero_terms(flat))
    flat = without_equalities(flat, postsolve, clock.check) if substitutes else flat
    flat = without_definitions(flat, postsolve, clock.check)
    flat = without_scenarios(flat, postsolve) if substitutes else flat
    found = sort_relations(flat)
    layout = Layout(flat, found, postsolve.removed, clock.check)
    if not layout.tables.count.all():
        return Reading(None, layout, postsolve)
    rows = tuple(layout.row(row) for row in layout.coupling)
    functions, component = Functions(layout, rows), flat.objective and flat.objective.component
    objective, scale = functions.objective(found.objective, flat.sense, component)
    limits = [(row.component, limit) for row in found.curved if (limit := functions.limit(row))]
    problem = Problem(layout.tables, objective, rows, tuple(limit for _, limit in limits))
    behind = tuple(component for component, _ in limits)
    return Reading(with_levels_bounded(presolved(problem, clock)), layout, postsolve, scale, behind)
