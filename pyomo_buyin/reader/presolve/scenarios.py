"""Replace the variables that only measure a shortfall by the hinge that they stand for.

Such a variable is held up by its own rows, and lowering it harms nothing else. It may be written as
u >= e with u >= 0;  as u >= e with u >= -e;  or as u - v == e with both at least 0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from pyomo_buyin.engines.tolerances import SAME_NUMBER
from pyomo_buyin.reader.model.flat import Flat, Relation
from pyomo_buyin.reader.model.terms import Shape, Terms
from pyomo_buyin.reader.presolve.postsolve import Largest, Postsolve, with_terms

FEWEST = 4  # scenarios: fewer are no burden as rows


@dataclass(frozen=True)
class _Shortfall:
    """The sum of max(way * excess, 0) over the ways."""

    excess: Terms
    ways: tuple[int, ...]
    rows: tuple[int, ...]  # by position


def without_scenarios(flat: Flat, postsolve: Postsolve) -> Flat:
    # A scenario has two variables beside its shortfall, and in an equality a surplus too.
    long = [r for r in flat.relations if r.terms and len(r.terms.linear) > 2 + (r.lower == r.upper)]
    if len(long) < FEWEST or not flat.is_recognised:
        return flat
    found = _Finder(flat, postsolve, long).shortfalls()
    if len(found) < FEWEST:
        return flat
    for variable, own in found.items():
        postsolve.push(variable, Largest([Terms(), *(own.excess.times(way) for way in own.ways)]))
    gone = {position for own in found.values() for position in own.rows}
    relations = [_with_hinges(row, found) for k, row in enumerate(flat.relations) if k not in gone]
    objective = flat.objective and _with_hinges(flat.objective, found)
    return replace(flat, relations=relations, objective=objective)


class _Finder:
    def __init__(self, flat: Flat, postsolve: Postsolve, long: list[Relation]) -> None:
        self.flat = flat
        may_be = ~flat.integer & ((flat.lower == 0) | (flat.lower == -math.inf))
        self.open = set(may_be.nonzero()[0].tolist()) - postsolve.removed.keys()
        self.integers = set(flat.integer.nonzero()[0].tolist())
        self.holding: dict[int, list[int]] = defaultdict(list)  # the rows that keep each one up
        if flat.objective is not None:
            self._note(-1, flat.objective.terms or Terms(), flat.sense < 0, flat.sense > 0)
        if sum(not self.open.isdisjoint(row.terms.linear) for row in long if row.terms) < FEWEST:
            self.open.clear()  # most models have none, and are spared the rest
        for position, row in enumerate(flat.relations if self.open else ()):
            self._note(position, row.terms or Terms(), row.lower > -math.inf, row.upper < math.inf)

    def _note(self, position: int, terms: Terms, has_floor: bool, has_cap: bool) -> None:
        if self.open.isdisjoint(terms.linear) and terms.is_linear:
            return
        may_define = position >= 0 and terms.is_linear and self.integers.isdisjoint(terms.linear)
        for i in self.open.intersection(terms.linear):
            if terms.linear[i] and (has_floor if terms.linear[i] > 0 else has_cap):
                self.holding[i].append(position)
                if not may_define or len(self.holding[i]) > 3:
                    self.open.discard(i)
        if terms.is_linear:
            return
        rest = Terms()
        rest.products, rest.shapes = terms.products, terms.shapes
        self.open -= rest.curved_variables()
        for shape in terms.shapes:
            self.open -= {*shape.top.linear, *(shape.bottom or Terms()).linear}
            self.open -= terms.linear.keys() if shape.kind != "root" else set()
        for i, j, weight in terms.pairs:
            if i != j or (has_floor if weight > 0 else has_cap):
                self.open -= {i, j}

    def shortfalls(self) -> dict[int, _Shortfall]:
        found = {i: own for i in sorted(self.open & self.holding.keys()) if (own := self._of(i))}
        users = defaultdict(list)
        for variable, own in found.items():
            for position in own.rows:
                users[position].append(variable)

        def is_apart(own: _Shortfall) -> bool:
            sizes = (2 if self._is_equality(position) else 1 for position in own.rows)
            is_alone = all(len(users[k]) == size for k, size in zip(own.rows, sizes, strict=True))
            return is_alone and found.keys().isdisjoint(own.excess.linear)

        return {variable: own for variable, own in found.items() if is_apart(own)}

    def _is_equality(self, position: int) -> bool:
        return self.flat.relations[position].lower == self.flat.relations[position].upper

    def _of(self, variable: int) -> _Shortfall | None:
        positions = self.holding[variable]
        floors = [self._floor(variable, position) for position in positions]
        if None in floors:
            return None
        long = [floor for floor in floors if floor and not floor.is_constant]
        levels = [floor.constant for floor in floors if floor and floor.is_constant]
        level = max([self.flat.lower[variable], *levels])
        if not long or len(long[0].linear) < 2:
            return None
        if len(long) == 1 and level == 0:
            ways: tuple[int, ...] = (1,)
        elif len(long) == 2 and level <= 0 and _are_opposite(*long):
            ways = (1, -1) if not any(map(self._is_equality, positions)) else ()
        else:
            return None
        low, high = (long[0].constant + end for end in self.flat.extent(long[0].linear))
        needed = max(0.0, high, -low if len(ways) > 1 else 0.0)
        is_capped = self.flat.upper[variable] < needed * (1 - SAME_NUMBER)
        return None if is_capped or not ways else _Shortfall(long[0], ways, tuple(positions))

    def _floor(self, variable: int, position: int) -> Terms | None:
        """What the row keeps the variable above. In an equality, its partner takes up the rest."""
        row = self.flat.relations[position]
        terms = row.terms or Terms()
        own = terms.linear[variable]
        others = {i: -c / own for i, c in terms.linear.items() if i != variable and c}
        if row.lower == row.upper:
            partners = [i for i in others if i in self.open and self.holding[i] == [position]]
            partners = [i for i in partners if others[i] > 0 and self.flat.lower[i] == 0]
            if len(partners) != 1:
                return None
            del others[partners[0]]
        elif math.isfinite(row.upper - row.lower):
            return None
        return Terms(
            others, ((row.lower if row.lower > -math.inf else row.upper) - terms.constant) / own
        )


def _are_opposite(first: Terms, second: Terms) -> bool:
    mirrored = {i: -c for i, c in second.linear.items()}
    return first.constant == -second.constant and first.linear == mirrored


def _with_hinges(row: Relation, found: dict[int, _Shortfall]) -> Relation:
    old = row.terms or Terms()
    if found.keys().isdisjoint(old.linear) and not any(i in found for i, _, _ in old.pairs):
        return row
    terms = old.copy()
    terms.pairs = [pair for pair in old.pairs if pair[0] not in found]
    for i in [i for i in old.linear if i in found]:
        weight, own = terms.linear.pop(i), found[i]
        if weight and len(own.ways) > 1:  # |e| = 2 max(e, 0) - e
            terms.add(own.excess, -weight)
        terms.shapes += [Shape("hinge", weight * len(own.ways), own.excess)] * bool(weight)
    for i, _, weight in old.pairs:
        for way in found[i].ways if i in found and weight else ():
            terms.shapes.append(Shape("squared hinge", weight, found[i].excess.times(way)))
    return with_terms(row, terms)
