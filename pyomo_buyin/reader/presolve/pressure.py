"""Which variables could be lowered at no harm, but for a few linear rows that hold them up."""

from __future__ import annotations

import math
from collections import defaultdict

from pyomo_buyin.reader.model.flat import Flat
from pyomo_buyin.reader.model.terms import Terms
from pyomo_buyin.reader.presolve.postsolve import Postsolve

FEWEST = 4  # scenarios: fewer are no burden as rows


class Pressure:
    def __init__(self, flat: Flat, postsolve: Postsolve) -> None:
        self.open: set[int] = set()  # those variables
        self.squared: set[int] = set()  # the ones that are pressed down by their squares too
        self.holding: dict[int, list[int]] = defaultdict(list)  # the rows that keep each one up
        # A scenario has two variables beside its shortfall, and in an equality a surplus too.
        rows = [(row.terms.linear, row.lower == row.upper) for row in flat.relations if row.terms]
        long = [linear for linear, is_equality in rows if len(linear) > 2 + is_equality]
        if len(long) < FEWEST or not flat.is_recognised:
            return
        self.open = set((~flat.integer).nonzero()[0].tolist()) - postsolve.removed.keys()
        self.open -= flat.in_costs
        self._integers = set(flat.integer.nonzero()[0].tolist()) | flat.costs.keys()
        if flat.objective is not None:
            self._note(-1, flat.objective.terms or Terms(), flat.sense < 0, flat.sense > 0)
        if sum(not self.open.isdisjoint(linear) for linear in long) < FEWEST:
            self.open.clear()  # most models have none, and are spared the rest
        for position, row in enumerate(flat.relations if self.open else ()):
            self._note(position, row.terms or Terms(), row.lower > -math.inf, row.upper < math.inf)

    def _note(self, position: int, terms: Terms, has_floor: bool, has_cap: bool) -> None:
        if self.open.isdisjoint(terms.linear) and terms.is_linear:
            return
        may_define = position >= 0 and terms.is_linear and self._integers.isdisjoint(terms.linear)
        for i in self.open.intersection(terms.linear):
            if terms.linear[i] and (has_floor if terms.linear[i] > 0 else has_cap):
                self.holding[i].append(position)
                if not may_define:
                    self.open.discard(i)
        if terms.is_linear:
            return
        rest = Terms()
        rest.products, rest.shapes = terms.products, terms.shapes
        self.open -= rest.curved_variables()
        for shape in terms.shapes:
            self.open -= {*shape.top.linear, *(shape.bottom or Terms()).linear}
            self.open -= terms.linear.keys() if shape.bottom is not None else set()
        for i, j, weight in terms.pairs:
            self.squared.add(i)
            if i != j or (has_floor if weight > 0 else has_cap):
                self.open -= {i, j}
