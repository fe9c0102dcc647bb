"""A ratio is often the same for many multiples of a portfolio. People expect the largest."""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.problem import Point, Problem
from pyomo_buyin.engines.tolerances import FEASIBILITY, ROUNDING


def largest_multiple(problem: Problem, point: Point) -> Point:
    """Of those on the same pieces that meet the rows, if it is as good as the point."""
    domains, x, objective = problem.domains, point.x, problem.objective
    if objective.denominator is None or domains.step[x != 0].any():
        return point
    at = point.piece, np.arange(problem.size)
    ends = np.where(x > 0, domains.upper[at], domains.lower[at])
    factors = (ends[x != 0] / x[x != 0]).tolist()
    for row in problem.rows:
        value, slope = row.body.with_slope(x, point.piece)
        if rate := float(slope @ x):
            factors.append(1 + ((row.upper if rate > 0 else row.lower) - value) / rate)
    if not 1 + FEASIBILITY < min(factors, default=1.0) < math.inf:
        return point
    larger = domains.snap(x * min(factors), point.piece)
    is_as_good = objective.value(larger) <= objective.value(point) + objective.rounding(
        point, ROUNDING
    )
    is_within = all(limit.body.value(larger) <= limit.upper for limit in problem.limits)
    return larger if is_as_good and is_within else point
