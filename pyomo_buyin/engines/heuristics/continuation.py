"""Follow the penalty function's minimum from the relaxed solution, while mu rises."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_buyin.engines.heuristics.penalty_function import PenaltyFunction, Weights
from pyomo_buyin.engines.problem import Array, Domains, Point, Problem

STEPS = 16
FIRST_MU = 1e-5  # of the last
RHO_SHARE = 0.3  # the objective is 1 here, and about a third of that in the paper's units
LEAST_UNIT = 0.1  # of what rounding the relaxed solution costs
COUNT_WEIGHT = 16.0  # as (12) has at the edge of its hole


@dataclass(frozen=True)
class CountTerm:
    """A penalty for sum of offsets[piece] <= limit, as in a limit on holdings.

    The variables furthest from their cheapest pieces use up the limit. Each of the others pays its
    squared distance to those pieces: for at most K holdings, all but the K largest weights.
    """

    domains: Domains
    extra: Array  # [piece, variable], over the variable's cheapest piece
    room: float

    def misses(self, x: Array) -> Array:
        lower, upper, columns = self.domains.lower, self.domains.upper, np.arange(len(x))
        away = x - np.clip(x, lower, upper)
        cheap, dear = (
            np.where(among, np.abs(away), np.inf).argmin(axis=0)
            for among in (self.extra == 0, self.extra > 0)
        )
        distance, used = away[cheap, columns], self.extra[dear, columns]
        counted = np.flatnonzero(used)
        order = counted[np.argsort(-(distance[counted] ** 2) / used[counted], kind="stable")]
        over = order[np.cumsum(used[order]) > self.room]
        return np.where(np.isin(columns, over), distance, 0.0)


def _count_terms(problem: Problem) -> Iterator[CountTerm]:
    for row in problem.rows:
        if row.body.is_count:
            offsets = row.body.tables(len(problem.domains.lower))[1]
            for sign, side in ((1, row.upper), (-1, row.lower)):
                least = (sign * offsets).min(axis=0)
                room = sign * (side - row.body.constant) - least.sum()
                if room < math.inf:
                    yield CountTerm(problem.domains, sign * offsets - least, room + row.rounding)


class Path:
    """(11) with terms for counts, in variables whose largest is 1 at the start."""

    def __init__(self, problem: Problem, weights: Weights, start: Array) -> None:
        rounded = problem.domains.nearest(start)
        value = problem.objective.value(Point(start, rounded.piece))
        loss = abs(problem.objective.value(rounded) - value)
        unit = max(abs(value), LEAST_UNIT * loss if loss < math.inf else 0.0) or 1.0
        self.function = PenaltyFunction(problem, Weights(RHO_SHARE * weights.rho), unit)
        self.counts = list(_count_terms(problem))
        self.mus = weights.mu * np.geomspace(FIRST_MU, 1, STEPS)
        self.scale = float(np.abs(start).max()) or 1.0

    def __call__(self, scaled: Array, mu: float) -> tuple[float, Array]:
        x, self.function.tables.mu = scaled * self.scale, mu
        value, gradient = self.function.with_gradient(x)
        weight = mu * COUNT_WEIGHT / self.scale**2
        for term in self.counts:
            misses = term.misses(x)
            value, gradient = (
                value + weight * float(misses @ misses),
                gradient + 2 * weight * misses,
            )
        return value, gradient * self.scale

    def within_counts(self, x: Array) -> Array:
        """Without the specks that a finite mu leaves."""
        for term in self.counts:
            x = x - term.misses(x)
        return x


def with_margins(aim: Problem, problem: Problem, point: Point) -> Problem:
    """With each inequality of the aim moved in by what the point misses the problem's by."""
    rows, limits = [], []
    for row, own in zip(aim.rows, problem.rows, strict=True):
        value, room = own.body.value(point), (row.upper - row.lower) / 2
        below, above = np.clip([own.lower - value, value - own.upper], 0, room)
        rows.append(replace(row, lower=row.lower + below, upper=row.upper - above))
    for limit, first in zip(aim.limits, problem.limits, strict=True):
        miss = min(max(first.body.value(point) - first.upper, 0.0), abs(limit.upper) / 4)
        limits.append(replace(limit, upper=limit.upper - miss))
    return replace(aim, rows=tuple(rows), limits=tuple(limits))
