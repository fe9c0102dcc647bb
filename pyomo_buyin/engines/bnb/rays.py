"""Whether the objective can fall without end. Only a direction that shows it counts as a yes."""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.presolve.level_sets import curved_directions
from pyomo_buyin.engines.problem import Affine, Array, Domains, Function, Limit, Point, Problem, Row
from pyomo_buyin.engines.qp.solver import NodeSolver
from pyomo_buyin.engines.slacks import Slacks
from pyomo_buyin.engines.tolerances import RAY_DESCENT

BALANCING_PASSES = 30


def has_descent_ray(problem: Problem, clock: Clock) -> bool:
    """Minimise the objective's slope over the directions that no row, limit or bound stops.

    A quadratic must be flat along them, while a root grows in proportion.
    """
    problem = Slacks(problem).problem
    domains, objective = problem.domains, problem.objective
    if objective.denominator is not None:
        return False
    keep = np.flatnonzero(domains.is_open)
    falls, rises = np.isinf(domains.least[keep]), np.isinf(domains.most[keep])
    rows: list[Row] = []

    def slope_of(affine: Affine) -> Affine:
        """On the endless pieces. Where there are two, a variable is followed upward alone."""
        slopes = affine.tables(len(domains.lower))[0][:, keep]
        falls[rises & (slopes[0] != slopes[-1])] = False
        return Affine(np.where(rises, slopes[-1], slopes[0]))

    def growth_of(function: Function) -> Function:
        if function.quadratic is not None:
            curved = curved_directions(function.quadratic.select(keep))[0]
            rows.extend(Row(Affine(direction), 0.0, 0.0) for direction in curved)
        nothing = Affine(np.zeros(len(keep)))
        roots = [Function(nothing, r.quadratic.select(keep)) for r in function.roots if r.quadratic]
        return Function(slope_of(function.affine), roots=tuple(roots))

    if not slope_of(objective.affine).slope.any():
        return False
    slope, limits = growth_of(objective), []
    for row in problem.rows:
        lower, upper = (0.0 if math.isfinite(side) else side for side in (row.lower, row.upper))
        rows.append(Row(slope_of(row.body), lower, upper))
    for limit in problem.limits:
        growth = growth_of(_as_cone(limit))
        if growth.roots:
            limits.append(Limit(growth, 0.0))
        else:
            rows.append(Row(growth.affine, -math.inf, 0.0))
    unit = _units(np.array([*(row.body.slope for row in rows), slope.affine.slope]))
    zeros = np.zeros(len(keep))
    box = Domains(-unit * falls[None], unit * rises[None], np.ones(len(keep), int), zeros, zeros)
    solver = NodeSolver(Problem(box, slope, tuple(rows), tuple(limits)), clock)
    ray = solver.finish(solver.pinned(Point(zeros, np.zeros(len(keep), int))))[0]
    # A true ray can be stretched until it meets the box; what stops short of it is rounding.
    if ray is None or np.abs(ray.x / unit).max() < 0.5:
        return False
    return slope.value(ray) < -RAY_DESCENT * slope.affine.terms(ray)


def _as_cone(limit: Limit) -> Function:
    body = limit.body
    if body.denominator is None:
        return body
    inside = Function(body.affine, body.quadratic)
    return Function(body.denominator.times(-math.sqrt(max(limit.upper, 0.0))), roots=(inside,))


def _units(matrix: Array) -> Array:
    """Sizes for the variables that bring all entries nearest to one, in the geometric mean."""
    is_used = matrix != 0
    logs, units = np.log(np.abs(np.where(is_used, matrix, 1.0))), np.zeros(matrix.shape[1])
    for _ in range(BALANCING_PASSES):
        rows = ((logs + units) * is_used).sum(axis=1) / np.maximum(is_used.sum(axis=1), 1)
        units = ((rows[:, None] - logs) * is_used).sum(axis=0) / np.maximum(is_used.sum(axis=0), 1)
    return np.exp(units)
