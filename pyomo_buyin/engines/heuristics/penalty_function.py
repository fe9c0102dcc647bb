"""The paper's penalty functions (11), (14), (32), (34) and (35), for any `Problem`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.compiled import Index, entry, inner
from pyomo_buyin.engines.problem import Affine, Array, Problem, Quadratic

OBJECTIVE, NUMERATOR, DENOMINATOR, FIRST_ROW = 0, 1, 2, 3
UNDEFINED = 1e30

SETTINGS = np.dtype(
    [
        ("rho", "f8"),
        ("mu", "f8"),
        ("exact", "i8"),
        ("objective_unit", "f8"),
        ("risk_is_objective", "i8"),
        ("kinked", "i8"),
    ]
)


@dataclass(frozen=True)
class Weights:
    rho: float = 1000.0
    mu: float = 1.0
    exact: bool = False


class Tables(NamedTuple):
    """The affine functions, [function, piece, variable]: three for the objective, then the rows."""

    slope: Array
    offset: Array
    constant: Array
    sides: Array  # [function, (lower, upper, unit)]; the numerator's are those of the risk
    lower: Array
    upper: Array
    lattice: Array  # [step or origin, variable]
    piece: Array  # scratch, as are the next two
    values: Array
    rates: Array
    settings: Any


@inner
def _punish(settings: Any, miss: float) -> tuple[float, float]:
    if settings.exact:
        return abs(miss), 1.0 if miss > 0 else -1.0 if miss < 0 else 0.0
    return miss * miss, 2 * miss


@inner
def _outside(tables: Tables, function: Index, value: float) -> tuple[float, float]:
    lower = tables.sides[function, 0]
    upper = tables.sides[function, 1]
    unit = tables.sides[function, 2]
    cost, rate = _punish(tables.settings, (value - min(max(value, lower), upper)) / unit)
    return tables.settings.rho * cost, tables.settings.rho * rate / unit


@inner
def _domain(tables: Tables, i: int, y: float) -> tuple[float, float]:
    """The cost of (12) in a hole, or of (31) between lots. Notes the nearest piece."""
    settings, piece = tables.settings, 0
    while piece + 1 < len(tables.lower) and y > tables.upper[piece, i]:
        piece += 1
    tables.piece[i] = piece
    right, step = tables.lower[piece, i], tables.lattice[0, i]
    if y > tables.upper[piece, i]:
        cost, rate = _punish(settings, y - tables.upper[piece, i])
        return settings.rho * cost, settings.rho * rate
    miss = slope = 0.0
    if piece > 0 and y < right:
        left = tables.upper[piece - 1, i]
        depth = 4 / (right - left) ** 2
        miss, slope = depth * (y - left) * (y - right), depth * (2 * y - left - right)
        tables.piece[i] -= y - left < right - y
    elif step > 0:
        lots = (y - tables.lattice[1, i]) / step
        theta = lots - math.floor(lots)
        miss, slope = theta * (1 - theta), (1 - 2 * theta) / step
    cost, rate = _punish(settings, miss)
    return settings.mu * cost, settings.mu * rate * slope


@inner
def _functions(tables: Tables, y: Array) -> None:
    for function in range(len(tables.values)):
        total = tables.constant[function]
        for i in range(len(y)):
            k = tables.piece[i] if tables.settings.kinked else 0
            total += tables.slope[function, k, i] * y[i] + tables.offset[function, k, i]
        tables.values[function] = total


@entry
def evaluate(tables: Tables, points: Array, pulls: Array, totals: Array, gradient: Array) -> None:
    """`pulls` is Q applied to each point. A `gradient` that has room gets the last point's."""
    settings, values, rates = tables.settings, tables.values, tables.rates
    for p in range(len(points)):
        y, total, risk = points[p], 0.0, 0.0
        for i in range(len(y)):
            cost, rate = _domain(tables, i, y[i])
            total += cost
            risk += pulls[p, i] * y[i]
            if len(gradient):
                gradient[i] = rate
        _functions(tables, y)
        below = max(values[DENOMINATOR], 1e-50)
        risk = (risk + values[NUMERATOR]) / below**2
        rates[OBJECTIVE] = 1 / settings.objective_unit
        cost, rate = _outside(tables, np.int64(NUMERATOR), risk)
        if settings.risk_is_objective:
            cost, rate = risk * rates[OBJECTIVE], rates[OBJECTIVE]
        total += cost + values[OBJECTIVE] * rates[OBJECTIVE]
        rates[NUMERATOR], rates[DENOMINATOR] = rate / below**2, -2 * rate * risk / below
        for row in range(FIRST_ROW, len(values)):
            cost, rates[row] = _outside(tables, row, values[row])
            total += cost
        totals[p] = total if values[DENOMINATOR] > 0 else UNDEFINED
        for i in range(len(gradient)):
            gradient[i] += 2 * rates[NUMERATOR] * pulls[p, i]
            for function in range(len(values)):
                gradient[i] += rates[function] * tables.slope[function, tables.piece[i], i]


class PenaltyFunction:
    """Rows that only count pieces are not part of it, as the paper has none."""

    def __init__(self, problem: Problem, weights: Weights, objective_unit: float) -> None:
        domains, nothing = problem.domains, Affine(np.zeros(problem.size))
        limit = problem.limits[0] if problem.limits else None
        risk = problem.objective if limit is None else limit.body
        self.quadratic = risk.quadratic or Quadratic.zero(problem.size)
        rows = [row for row in problem.rows if not row.body.is_count]
        if risk.denominator is not None:
            rows.pop()  # the reader's own row, which keeps the denominator positive
        functions = [nothing if limit is None else problem.objective.affine, risk.affine]
        functions += [risk.denominator or Affine(nothing.slope, 1.0), *(row.body for row in rows)]
        sides = [(-math.inf, math.inf, 1.0)] * FIRST_ROW
        if limit is not None:
            lower = limit.upper if limit.exact else -math.inf
            sides[NUMERATOR] = lower, limit.upper, abs(limit.upper) or 1.0
        reach = np.abs(np.array([domains.least, domains.most])).max(axis=0)
        sides += [(r.lower, r.upper, _unit(r.lower, r.upper, r.body, reach)) for r in rows]
        settings = np.zeros(1, SETTINGS)
        kinked = not all(function.is_plain for function in functions)
        settings[0] = weights.rho, weights.mu, weights.exact, objective_unit, limit is None, kinked
        tables = np.array([function.tables(len(domains.lower)) for function in functions])
        self.tables = Tables(
            slope=tables[:, 0].copy(),
            offset=tables[:, 1].copy(),
            constant=np.array([function.constant for function in functions], float),
            sides=np.array(sides, float),
            lower=np.ascontiguousarray(domains.lower),
            upper=np.ascontiguousarray(domains.upper),
            lattice=np.array([domains.step, domains.origin]),
            piece=np.zeros(problem.size, np.int64),
            values=np.zeros(len(functions)),
            rates=np.zeros(len(functions)),
            settings=settings[0],
        )
        self._no_gradient = np.zeros(0)

    def __call__(self, points: Array) -> Array:
        totals = np.empty(len(points))
        evaluate(self.tables, points, self.quadratic.times(points), totals, self._no_gradient)
        return totals

    def with_gradient(self, y: Array) -> tuple[float, Array]:
        total, gradient = np.empty(1), np.empty(len(y))
        evaluate(self.tables, y[None], self.quadratic.times(y[None]), total, gradient)
        return float(total[0]), gradient


def _unit(lower: float, upper: float, body: Affine, reach: Array) -> float:
    """A row is measured against its target, as in (11); a target near zero cannot serve."""
    slope, offset = body.tables(1)
    typical = float(max(np.abs(slope * reach).max(), np.abs(offset).max())) or 1.0
    target = max((abs(side) for side in (lower, upper) if math.isfinite(side)), default=0.0)
    return max(target, typical / 100)


def power_of_ten(value: float) -> float:
    """The unit in which a value lies in (0.1, 1], as the paper's objectives do."""
    return 10.0 ** math.ceil(math.log10(abs(value))) if 0 < abs(value) < math.inf else 1.0
