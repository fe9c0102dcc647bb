"""Supports of a problem whose only curved function is its objective."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from pyomo_buyin.engines.local.lattice import is_lattice, lattice_search
from pyomo_buyin.engines.local.moves import MoveSearch
from pyomo_buyin.engines.outcome import Clock, Halt
from pyomo_buyin.engines.problem import Array, Point
from pyomo_buyin.engines.qp.solver import ConvexSolver, copy_of
from pyomo_buyin.engines.qp.state import HUGE, ON_DOMAIN, Node


class RiskSupports:
    def __init__(self, solver: ConvexSolver) -> None:
        self.solver, self.problem = solver, solver.problem

    @functools.cached_property
    def relaxed(self) -> Array | None:
        """The solution with holes and lattices filled in: the paper's (4)."""
        node = self.solver.scaled.root()
        if self.solver.solve(node) >= HUGE:
            return None
        return self.solver.scaled.point(node.x, node.home).x

    def exact(self, point: Point) -> Point | None:
        """The best solution on the point's pieces and lattice values."""
        return self.solver.finish(self.solver.pinned(point))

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
        best, merit = copy_of(search.node), search.merit
        while True:
            search.kick(random)
            search.descend()
            if search.feasible and search.merit < merit * (1 - 1e-9 * np.sign(merit)):
                best, merit = copy_of(search.node), search.merit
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
            untimed = ConvexSolver(self.problem, Clock(), self.solver.scaled)
            return untimed.finish(untimed.pinned(search.point))
        return self.exact(search.point)

    def _round_in_turn(self) -> Point | None:
        """Round the relaxation one variable at a time, largest first, and never go back."""
        solver, domains, units = self.solver, self.problem.domains, self.solver.scaled.units
        node = solver.scaled.root()
        solver.solve(node)
        point = None
        for _ in range(self.problem.size):
            solver.clock.check()
            x = node.x[: len(units)] * units
            point = domains.nearest(x)
            off = np.abs(point.x - x) / units > ON_DOMAIN
            if not off.any():
                break
            i = int(np.argmax(np.where(off, np.abs(x), -1.0)))
            for trial in self._roundings(node, i, x[i]):
                if solver.solve(trial) < HUGE and solver.rows_are_met:
                    node = trial
                    break
            else:
                break
        return point

    def _roundings(self, node: Node, i: int, x: float) -> Iterator[Node]:
        """The node with variable i on each piece, or at a lattice point beside x; nearest first."""
        domains, unit = self.problem.domains, self.solver.scaled.units[i]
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
            trial = copy_of(node)
            trial.live[i] = 1 << piece
            if step:
                trial.box[:, i] = value / unit
            yield trial
