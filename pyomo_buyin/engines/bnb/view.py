"""The part of a problem that a tree searches, once some variables are out of the question."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_buyin.engines.bnb.diagonal import CONVEXIFIER, best_diagonal, free_diagonal
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array, Point, Problem, extend
from pyomo_buyin.engines.qp.scaling import Scaled, scale
from pyomo_buyin.engines.qp.solver import ConvexSolver, copy_of
from pyomo_buyin.engines.qp.state import FREE, HUGE, Data, Node


@dataclass(frozen=True)
class View:
    problem: Problem
    scaled: Scaled
    data: Data  # with this view's D
    root: Node
    outside: tuple[Array, Point] | None = None  # the variables kept, and where the others are
    floor: float = math.inf  # bounds all that was left out

    @classmethod
    def of(cls, problem: Problem, perspective: bool) -> View:
        scaled = scale(problem)
        data = scaled.data
        risk = problem.objective.quadratic
        if perspective and _can_use_diagonal(problem) and risk and not risk.dense.size:
            data = scaled.with_diagonal(free_diagonal(scaled), 0.0)
        return cls(problem, scaled, data, scaled.root())

    def whole(self, node: Node) -> Point:
        point = self.scaled.point(node.x, node.home)
        return point if self.outside is None else extend(point, *self.outside)

    def with_best_diagonal(self, clock: Clock) -> View:
        if not _can_use_diagonal(self.problem):
            return self
        solver, node = ConvexSolver(self.problem, clock, self.scaled), copy_of(self.root)

        def usefulness(separable: Array) -> Array:
            if solver.solve(node, self.scaled.with_diagonal(separable, CONVEXIFIER)) >= HUGE:
                return np.zeros(len(separable))
            active = solver.work.active
            free = np.flatnonzero(active.status == FREE)
            segments, gains = active.segments[free], np.zeros(len(node.x))
            x, on_bridge = node.x[free], segments["left"] != segments["right"]
            gains[free] = on_bridge * (x - segments["lower"]) * (segments["upper"] - x)
            return gains[: len(separable)]

        separable = best_diagonal(self.scaled, usefulness, clock)
        if not separable.any():
            return self
        return replace(self, data=self.scaled.with_diagonal(separable, CONVEXIFIER), root=node)

    def narrowed(self, cutoff: float, least_share: float, clock: Clock) -> View | None:
        """Without the variables that reduced costs fix at the root, if they are enough."""
        if not _can_use_diagonal(self.problem) or math.isinf(cutoff):
            return None
        solver, size = ConvexSolver(self.problem, clock, self.scaled), self.problem.size
        solver.solve(copy_of(self.root), self.data)
        prices, domains = solver.work.prices, self.problem.domains
        room = cutoff / self.scaled.objective_unit - solver.work.tally["lagrangian"]
        possible = (prices.value - prices.least <= max(room, 0.0))[:, :size]
        piece = possible.argmax(axis=0)
        is_point = (domains.lower == domains.upper)[piece, np.arange(size)]
        fixed = is_point & (possible.sum(axis=0) == 1)
        if fixed.mean() < least_share or fixed.all():
            return None
        view = self.restricted(np.flatnonzero(~fixed), domains.snap(np.zeros(size), piece))
        return replace(view, floor=min(self.floor, cutoff))

    def restricted(self, keep: Array, rest: Point) -> View:
        view = View.of(self.problem.select(keep, rest), perspective=True)
        if self.outside is not None:
            keep, rest = self.outside[0][keep], extend(rest, *self.outside)
        return replace(view, outside=(keep, rest))


def _can_use_diagonal(problem: Problem) -> bool:
    """A ratio's bound needs the square root of the numerator to be convex, which D would spoil."""
    return problem.objective.denominator is None and problem.objective.quadratic is not None
