"""Solutions on a given choice of pieces, and the way to better choices. Nothing here branches."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_buyin.engines.local.lattice import is_lattice, lattice_search
from pyomo_buyin.engines.local.moves import MoveSearch
from pyomo_buyin.engines.outcome import Clock, Halt
from pyomo_buyin.engines.problem import Array, Point
from pyomo_buyin.engines.qp.rescue import exact_solution
from pyomo_buyin.engines.qp.solver import NodeSolver
from pyomo_buyin.engines.qp.state import Node
from pyomo_buyin.engines.tolerances import IMPROVEMENT, ON_DOMAIN


class Supports:
    def __init__(self, solver: NodeSolver) -> None:
        self.solver, self.problem = solver, solver.problem

    @property
    def relaxed(self) -> Array | None:
        return self.solver.relaxed

    def exact(self, point: Point) -> Point | None:
        """The best solution on the point's pieces and lattice values."""
        return exact_solution(self.solver, point)

    def repair(self, start: Point) -> Point | None:
        """A solution near a point whose own support may hold none."""
        if self.relaxed is None:
            return None
        found = self.exact(start) or self._walk(start, improve=False)
        if found is None:
            rounded = self._round_in_turn()
            found = rounded and (self.exact(rounded) or self._walk(rounded, improve=False))
        return found

    def improve(self, point: Point) -> Point:
        """Follow local moves from a solution."""
        return self.better(point, self._walk(point, improve=True))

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
            return exact_solution(self.solver.twin(Clock()), search.point)
        return self.exact(search.point)

    def _round_in_turn(self) -> Point | None:
        """Round the relaxation one variable at a time, largest first, and never go back."""
        solver, domains, size = self.solver, self.problem.domains, self.problem.size
        node, point = solver.root.copy(), None
        for _ in range(self.problem.size):
            solver.clock.check()
            x, units = node.x[:size], solver.work.scale.unit[:size]
            point = domains.nearest(x)
            off = np.abs(point.x - x) / units > ON_DOMAIN
            if not off.any():
                break
            i = int(np.argmax(np.where(off, np.abs(x), -1.0)))
            for trial in self._roundings(node, i, x[i]):
                if solver.solve(trial) < math.inf and solver.work.steps.is_feasible:
                    node = trial
                    break
            else:
                break
        return point

    def _roundings(self, node: Node, i: int, x: float) -> Iterator[Node]:
        """The node with variable i on each piece, or at a lattice point beside x; nearest first."""
        domains = self.problem.domains
        step, origin = domains.step[i], domains.origin[i]
        beside = [x]
        if step:
            beside = [origin + step * side((x - origin) / step) for side in (np.floor, np.ceil)]
        options = {
            (piece, float(np.clip(value, domains.lower[piece, i], domains.upper[piece, i])))
            for piece in range(domains.count[i])
            for value in beside
        }
        for piece, value in sorted(options, key=lambda option: (abs(option[1] - x), option)):
            trial = node.copy()
            trial.live[i] = 1 << piece
            if step:
                trial.lower[i] = trial.upper[i] = value
            yield trial
