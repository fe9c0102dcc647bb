"""Outer approximation, for what the compiled search does not take.

That is a problem with several quadratics, with none, or with an unbounded variable. Each square
in a quadratic is bounded below by tangents in a linear program, which HiGHS searches.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.milp import Milp, Status
from pyomo_buyin.engines.outcome import Halt, Stop
from pyomo_buyin.engines.problem import Array, Function, Point, Problem
from pyomo_buyin.engines.program import continuous_program, local_minimum

MOST_ROUNDS = 400
FARTHEST_TANGENT = 1e6
LIMITS = {Status.kTimeLimit: Stop.TIME_LIMIT, Status.kSolutionLimit: Stop.NODE_LIMIT}


class _Squares:
    """A convex function as an affine part plus a sum of squares, each with its own column."""

    def __init__(self, function: Function, milp: Milp) -> None:
        self.milp = milp
        self.weights, self.constant = milp.linear(function.affine)
        self.directions, self.columns = np.zeros((0, len(milp.units))), []
        if function.quadratic is not None:
            matrix = function.quadratic.matrix() * np.outer(milp.units, milp.units)
            used = np.flatnonzero(matrix.diagonal())
            sizes, vectors = np.linalg.eigh(matrix[np.ix_(used, used)])
            kept = sizes > 1e-13 * sizes.max(initial=0.0)
            self.directions = np.zeros((kept.sum(), len(matrix)))
            self.directions[:, used] = vectors[:, kept].T
            self.columns = [milp.add_column(0, math.inf) for _ in self.directions]
            self.weights |= dict(zip(self.columns, sizes[kept], strict=True))

    def add_tangents(self, positions: Array) -> None:
        for direction, column, t in zip(self.directions, self.columns, positions, strict=True):
            if abs(t) > 1e-7:
                weights = {int(i): -2 * t * direction[i] for i in np.flatnonzero(direction)}
                self.milp.add_row(weights | {column: 1.0}, -t * t, math.inf)

    def touch(self, x: Array) -> None:
        self.add_tangents(self.directions @ (x / self.milp.units))

    def surround(self, distance: float) -> None:
        for sign in (-1, 1):
            self.add_tangents(np.full(len(self.columns), sign * distance))


def search_outer(record: Record, start: Point | None) -> None:
    problem, settings = record.problem, record.settings
    milp = Milp(problem.domains, problem.rows, record.clock)
    curves = [_Squares(f, milp) for f in (problem.objective, *(row.body for row in problem.limits))]
    for curve, limit in zip(curves[1:], problem.limits, strict=True):
        milp.add_row(curve.weights, -math.inf, limit.upper - curve.constant)
    objective, distance = curves[0], 1.0
    record.noise = 1e-8 * max(map(abs, objective.weights.values()), default=1.0)
    is_linear = not any(curve.columns for curve in curves)
    seen = [] if start is None else [_offer_finished(record, start)]
    for _ in range(MOST_ROUNDS):
        record.check_limits()
        for curve in curves:
            for x in seen:
                curve.touch(x)
        nodes_left = min(settings.node_limit - record.nodes, 2**31 - 1)
        milp.highs.setOptionValue("mip_max_nodes", int(nodes_left))
        status = milp.minimise(objective.weights, objective.constant, settings.rel_gap / 2)
        record.nodes += milp.nodes
        if status == Status.kInfeasible:
            record.raise_bound(math.inf if record.point is None else -math.inf)
            return
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            if is_linear or distance > FARTHEST_TANGENT:
                raise Halt(Stop.UNBOUNDED)
            for curve in curves:
                curve.surround(distance)
            distance, seen = distance * 10, []
            continue
        if milp.point is not None and is_linear:
            record.offer(milp.point)
        elif milp.point is not None:
            seen = [milp.point.x, _offer_finished(record, milp.point)]
        record.raise_bound(milp.bound)
        if status != Status.kOptimal:
            raise Halt(LIMITS.get(status, Stop.NUMERICAL))
        if record.is_settled or is_linear:
            return


def _offer_finished(record: Record, point: Point) -> Array:
    """Solve the convex program on the point's pieces; its solution makes the best tangents."""
    program = continuous_program(record.problem, point.piece).pinned(point.x)
    finished = Point(local_minimum(program, point.x, record.clock), point.piece)
    if _is_feasible(record.problem, finished):
        record.offer(finished)
    return finished.x


def _is_feasible(problem: Problem, point: Point) -> bool:
    reach = np.abs(point.x).max()
    for row in problem.rows:
        value, slope = row.body.with_slope(point.x, point.piece)
        slack = 1e-10 * max(np.abs(slope).max() * reach, abs(value))
        if not row.lower - slack <= value <= row.upper + slack:
            return False
    for limit in problem.limits:
        size = max(abs(limit.upper), abs(limit.body.affine.value(point)))
        if limit.body.value(point) > limit.upper + 1e-9 * size:
            return False
    return True
