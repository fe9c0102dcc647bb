"""Supports of a problem with a linear objective and one limit on risk, such as (13).

The roles are swapped: risk is minimised for a *target* on the objective, and the target is moved
until the risk meets its limit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from pyomo_buyin.engines.local.lattice import is_lattice, lattice_search
from pyomo_buyin.engines.local.risk import RiskSupports
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array, Point, Problem, Row
from pyomo_buyin.engines.qp.solver import ConvexSolver
from pyomo_buyin.engines.qp.state import HUGE, Node

LIMIT_TOLERANCE = 2e-10
RETREATS = (0.0, 0.02, 0.1, 0.3, 1.0)  # shares of the way from the best target to the easiest


def least_risk_for(problem: Problem, target: float) -> Problem:
    goal = Row(problem.objective.affine, -math.inf, target)
    return Problem(problem.domains, problem.limits[0].body, (*problem.rows, goal))


class RewardSupports:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.risk = ConvexSolver(least_risk_for(problem, math.inf), clock)
        self.linear = ConvexSolver(Problem(problem.domains, problem.objective, problem.rows), clock)
        upper = problem.limits[0].upper
        self.limit = upper + LIMIT_TOLERANCE * abs(upper) + 1e-14 * self.risk.scaled.objective_unit
        self.bound = -math.inf  # proved on the way to `relaxed`

    @functools.cached_property
    def relaxed(self) -> Array | None:
        """The solution with holes and lattices filled in: the paper's (13), long only."""
        greedy = self.linear.scaled.root()
        self.bound = self.linear.solve(greedy) * self.linear.scaled.objective_unit
        node, unit = self.risk.scaled.root(), self.risk.scaled.objective_unit
        safest = self.risk.solve(node) * unit
        if safest > self.limit + 1e-9 * unit:
            return None
        low, high = self.bound, self._target_of(node)

        def excess(target: float) -> float:
            risk = min(
                self.risk.solve(self._aimed(node, target)) * unit, 10 * abs(self.limit) + unit
            )
            if risk > self.limit:
                self.bound = max(self.bound, target)
            return risk - self.limit

        if low < high and excess(high) < 0 < excess(low):
            high = brentq(excess, low, high, xtol=1e-13 * (high - low), disp=False)
            excess(high - 1e-7 * (high - low))
            excess(high)
        return self.risk.scaled.point(node.x, node.home).x

    def exact(self, point: Point) -> Point | None:
        """The best solution on the point's pieces and lattice values."""
        node = self.risk.pinned(point)
        best = self.risk.finish(node)
        if best is None or not self._is_within(best):
            return None
        greedy = self.linear.finish(self.linear.pinned(point))
        if greedy is None or self._is_within(greedy):
            return greedy or best
        value, risk = self.problem.objective.value, self.problem.limits[0].body.value
        found = [best]

        def excess(target: float) -> float:
            trial = self.risk.finish(self._aimed(node, target)) or greedy
            if self._is_within(trial):
                found.append(trial)
            return risk(trial) - self.problem.limits[0].upper

        low, high = value(greedy), value(best)
        if low < high and excess(high) < 0 < excess(low):
            brentq(excess, low, high, xtol=1e-15 * (high - low), disp=False)
        return min(found, key=value)

    def repair(self, start: Point) -> Point | None:
        """A solution near a point whose own support may hold none."""
        if self.relaxed is None:
            return None
        found = self.exact(start) or self._walk_lattice(start, improve=False)
        easiest = self.problem.objective.affine.extent(self.problem.domains)[1]
        for retreat in RETREATS:
            if found is not None:
                break
            supports = self._at(self.bound + retreat * (easiest - self.bound))
            safest = supports.repair(start)
            found = safest and (self.exact(safest) or self.exact(supports.improve(safest)))
        return found

    def improve(self, point: Point) -> Point:
        """Lower the risk at the present objective by local moves, spend the slack, and repeat."""
        value = self.problem.objective.value
        while True:
            moved = self._walk_lattice(point, improve=True)
            moved = moved or self.exact(self._at(value(point)).improve(point))
            if moved is None or value(moved) >= value(point) - 1e-9 * abs(value(point)):
                return point
            point = moved

    def restarts(self, point: Point, seed: int) -> Iterator[Point]:
        """The best solution so far, after each of endless random kicks and descents."""
        value, seeds = self.problem.objective.value, np.random.default_rng(seed)
        while True:
            kicked = self._at(value(point)).restarts(point, int(seeds.integers(1 << 30)))
            moved = self.exact(next(kicked, point))
            if moved is not None and value(moved) < value(point):
                point = moved
            yield point

    def _at(self, target: float) -> RiskSupports:
        return RiskSupports(ConvexSolver(least_risk_for(self.problem, target), self.clock))

    def _walk_lattice(self, start: Point, improve: bool) -> Point | None:
        if self.relaxed is None or not is_lattice(self.problem):
            return None
        found = lattice_search(self.problem, start, self.relaxed, self.clock, improve)
        return found and self.exact(found)

    def _is_within(self, point: Point) -> bool:
        return self.problem.limits[0].body.value(point) <= self.limit

    def _target_of(self, node: Node) -> float:
        slack = self.risk.scaled.slacks.get(len(self.problem.rows))
        return -HUGE if slack is None else float(node.x[slack.variable] * slack.unit + slack.shift)

    def _aimed(self, node: Node, target: float) -> Node:
        slack = self.risk.scaled.slacks.get(len(self.problem.rows))
        if slack is not None:
            lowest = node.box[0, slack.variable]
            node.box[1, slack.variable] = max((target - slack.shift) / slack.unit, lowest)
            node.duals[:-1] = 0.0
        return node


Supports = RiskSupports | RewardSupports


def supports_of(problem: Problem, clock: Clock) -> Supports:
    if problem.limits:
        return RewardSupports(problem, clock)
    return RiskSupports(ConvexSolver(problem, clock))
