"""Solutions on a given choice of pieces, and the way to better choices. Nothing here branches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.local.lattice import is_lattice, lattice_search, rounded
from pyomo_buyin.engines.local.moves import MoveSearch
from pyomo_buyin.engines.local.rounding import Rounding
from pyomo_buyin.engines.node.solver import NodeSolver
from pyomo_buyin.engines.outcome import Clock, Halt
from pyomo_buyin.engines.problem import Affine, Array, Point, Row
from pyomo_buyin.engines.tolerances import IMPROVEMENT


class Supports:
    def __init__(self, solver: NodeSolver) -> None:
        self.solver, self.problem = solver, solver.problem

    @property
    def relaxed(self) -> Array | None:
        return self.solver.relaxed

    def exact(self, point: Point) -> Point | None:
        """The best solution on the point's pieces and lattice values."""
        found, bound = self.solver.finish(self.solver.pinned(point))
        if found is not None or bound == math.inf:
            return found
        from pyomo_buyin.engines.outside.conic.leaves import (
            solved_leaf,  # seldom needed, and slow to import
        )

        return solved_leaf(self.problem, point, self.solver.clock)[0]

    def repair(self, start: Point) -> Point | None:
        """A solution near a point whose own support may hold none."""
        if self.relaxed is None:
            return None
        found = self.exact(start) or self._walk(start, improve=False)
        if found is None:
            near = Rounding(self.solver, self.solver.data, self.solver.root).point()
            found = near and (self.exact(near) or self._walk(near, improve=False))
        return found

    def improve(self, point: Point) -> Point:
        """Follow local moves from a solution."""
        return self.better(point, self._walk(point, improve=True))

    def without_lots(self) -> Supports:
        """Moves by a few lots never exchange one large holding for another. Its moves do."""
        domains = replace(self.problem.domains, step=np.zeros(self.problem.size))
        return Supports(NodeSolver(replace(self.problem, domains=domains), self.solver.clock))

    def in_lots(self, guide: Array) -> Point | None:
        """A solution near one that lacks only whole lots."""
        found = (
            rounded(self.problem, guide, self.solver.clock) if is_lattice(self.problem) else None
        )
        return self.exact(found) if found else self.repair(self.problem.domains.nearest(guide))

    def holding_more(self, point: Point) -> Supports:
        """For the solutions with more variables away from zero than the point has.

        Where one more threshold barely fits the budget, no short walk leads to them.
        """
        domains = self.problem.domains
        is_held = ((domains.lower > 0) | (domains.upper < 0)).astype(float)
        count = Affine(np.zeros(self.problem.size), 0.0, np.zeros_like(is_held), is_held)
        rows = (*self.problem.rows, Row(count, count.value(point) + 1, math.inf))
        return Supports(NodeSolver(replace(self.problem, rows=rows), self.solver.clock))

    def fresh_starts(self, seed: int) -> Iterator[Point | None]:
        """Descents from endless roundings of the perspective relaxation, if there is one."""
        rounding = None if self.relaxed is None else Rounding.in_perspective(self.solver)
        random, seen = None, set()
        while rounding is not None:
            start = rounding.point(random)
            random = random or np.random.default_rng(seed)
            if start is None or start.piece.tobytes() in seen:
                yield None
            else:
                seen.add(start.piece.tobytes())
                yield self._walk(start, improve=True)

    def restarts(self, point: Point, seed: int) -> Iterator[Point]:
        """The best solution so far, after each of endless random kicks and descents."""
        random = np.random.default_rng(seed)
        if is_lattice(self.problem):
            domains, guide = self.problem.domains, self.relaxed
            while guide is not None:
                noise = random.normal(0, 0.5, len(guide)) * domains.step * (guide != 0)
                shaken = domains.nearest((guide + point.x) / 2 + noise)
                point = self.better(point, self._walk(shaken, improve=True))
                yield point
            return
        search = MoveSearch(self.solver, point)
        best, merit = search.node.copy(), search.merit
        while True:
            search.kick(random)
            search.descend()
            if search.feasible and search.merit < merit - IMPROVEMENT * abs(merit):
                best, merit = search.node.copy(), search.merit
                point = self.better(point, self.exact(search.point))
            search.restore(best)
            yield point

    def better(self, point: Point, other: Point | None) -> Point:
        value = self.problem.objective.value
        return other if other is not None and value(other) < value(point) else point

    def _walk(self, start: Point, improve: bool) -> Point | None:
        if self.relaxed is None:
            return None
        if is_lattice(self.problem):
            found = lattice_search(self.problem, start, self.relaxed, self.solver.clock, improve)
            return found and self.exact(found)
        search = MoveSearch(self.solver, start)
        try:
            search.descend(until_feasible=not improve)
        except Halt:
            if not search.feasible:
                raise
            # Keep what was gained; the caller meets the limit at its next look at the clock.
            return Supports(self.solver.twin(Clock())).exact(search.point)
        return self.exact(search.point)
