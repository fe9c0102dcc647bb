"""A mandate without lots in SCIP, as a choice of one interval for each asset."""

import itertools

import numpy as np
import pyscipopt
from pyscipopt import quicksum


def _intervals(case, i):
    a, b = case.per_asset("min_weight")[i], case.per_asset("max_weight", 1.0)[i]
    h, t = case.per_asset("holdings")[i], case.per_asset("min_trade")[i]
    positions = [(0, 0, 0), (a, b, 1)] + [(-b, -a, -1)] * case.rules.get("allow_short", False)
    trades = [(h, h, 0), (h + t, 9, 1), (-9, h - t, -1)]
    for (low, high, sign), (start, end, way) in itertools.product(positions, trades):
        low, high = max(low, start), min(high, end)
        if low <= high + 1e-12 and not (way and low == high == h):
            yield low, high, sign, way


def best_margin(case, value):
    """How far any portfolio gets below the loss `value`, on a scale of 1; None if infeasible.

    A ratio is tested as the cone that it is: sqrt(variance) against a multiple of its denominator.
    """
    get, n, model = case.rules.get, len(case.mean), pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-8)
    model.setParam("limits/absgap", 1e-6)
    model.setParam("limits/time", 20)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    y, held, traded, turnover, short, cost = ([0] * n for _ in range(6))
    for i in range(n):
        choices = []
        for low, high, sign, way in _intervals(case, i):
            chosen, part = model.addVar(vtype="B"), model.addVar(lb=-9, ub=9)
            model.addCons(part >= low * chosen)
            model.addCons(part <= high * chosen)
            choices.append(chosen)
            y[i] += part
            held[i] += abs(sign) * chosen
            traded[i] += abs(way) * chosen
            turnover[i] += way * (part - case.per_asset("holdings")[i] * chosen)
            short[i] -= (sign < 0) * part
        if not choices:
            return None
        model.addCons(quicksum(choices) == 1)
        cost[i] = (
            case.per_asset("linear_cost")[i] * turnover[i]
            + case.per_asset("fixed_cost")[i] * traded[i]
        )
    invested = quicksum(y)
    returned = quicksum(m * w - c for m, w, c in zip(case.mean, y, cost, strict=True))
    ranges = [
        (invested, max(1 - case.max_cash, 1e-3), 1),
        (returned, get("target_return", get("min_return")), get("target_return")),
        (quicksum(held), get("min_assets"), get("max_assets")),
        (quicksum(traded), None, get("max_trades")),
        (quicksum(turnover), None, get("max_turnover")),
        (quicksum(short), None, get("max_short")),
    ]
    for group in get("groups", ()):
        ranges.append((quicksum(y[i] for i in group.assets), group.min_weight, group.max_weight))
        ranges.append((quicksum(held[i] for i in group.assets), None, group.max_assets))
    for total, low, high in ranges:
        if low is not None or high is not None:
            model.addCons(pyscipopt.ExprCons(total + 0 * invested, low, high))
    deviation = _deviation(model, case.cov, y)
    if get("max_variance"):
        model.addCons(deviation <= np.sqrt(get("max_variance")) * invested)
    if case.builder == "min_risk":
        model.setObjective(np.sqrt(max(value, 0)) * invested - deviation, "maximize")
    elif case.builder == "max_return":
        model.setObjective(returned + value, "maximize")
    else:
        model.setObjective(
            returned - get("risk_free", 0.0) * invested + value * deviation, "maximize"
        )
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return None if model.getStatus() == "infeasible" else model.getObjVal()


def _deviation(model, cov, y):
    sizes, vectors = np.linalg.eigh(cov)
    deviation, exposures = model.addVar(ub=100), [model.addVar(lb=-100, ub=100) for _ in sizes]
    for exposure, row in zip(exposures, (vectors * np.sqrt(np.maximum(sizes, 0))).T, strict=True):
        model.addCons(exposure == quicksum(c * w for c, w in zip(row, y, strict=True)))
    model.addCons(quicksum(e * e for e in exposures) <= deviation * deviation)
    return deviation
