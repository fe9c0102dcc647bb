"""Families of 15 to 60 assets, where fixing, restarts and diagonals start. A peer judges them."""

import numpy as np
import pyomo.environ as pyo

import pyomo_buyin as pb
from tests.oracles.peer import loss_in, peers_best
from tests.support import linear_form, quadratic_form, with_threshold
from tests.sweep.trial import Trial

PEER_SECONDS = 1.0
AGREEMENT = 5e-5  # what missing its rows by a tolerance can gain the peer


def _market(random):
    """In percent, which suits the peers' absolute tolerances."""
    n = int(random.integers(15, 61))
    loadings = random.normal(0.6, 0.5, (n, random.integers(1, 5))) * random.uniform(0.3, 2)
    returns = random.normal(size=(3 * n, n)) * random.uniform(1, 3, n)
    cov = loadings @ loadings.T + np.cov(returns.T)
    return pb.Market(np.round(random.uniform(0, 1.5, n), 3), cov)


def _trial(model):
    best, is_proved = peers_best(model, PEER_SECONDS)
    sense = int(model.objective.sense)

    def loaded():
        return loss_in(model, 1e-8)

    floor = AGREEMENT * max(abs(best), 0.1) if best < np.inf else 0.0
    return Trial(model, lambda: best, loaded, lambda value: sense * value, floor, is_due=is_proved)


def _holdings(random, n):
    held = random.dirichlet(np.ones(n)) * (random.random(n) < 0.3) + 0.05 * np.eye(n)[0]
    return held / held.sum()


def mid_mandates(random):
    """The builders' rules together."""
    market = _market(random)
    n, mean, variances = len(market.assets), market.mean.to_numpy(), np.diag(market.cov)
    chances = {
        "min_weight": (0.8, float(np.round(random.uniform(0.02, 0.12), 2))),
        "max_weight": (0.4, float(np.round(random.uniform(0.15, 0.5), 2))),
        "max_assets": (0.6, int(random.integers(4, 13))),
    }
    if random.random() < 0.35:
        chances |= {
            "holdings": (1, _holdings(random, n)),
            "min_trade": (0.5, 0.03),
            "max_trades": (0.4, int(random.integers(4, 12))),
            "max_turnover": (0.4, random.uniform(0.4, 1)),
            "linear_cost": (0.5, 0.1),
            "fixed_cost": (0.4, 0.005),
        }
    rules = {name: value for name, (chance, value) in chances.items() if random.random() < chance}
    goal = random.choice(["min_risk", "min_risk", "max_return", "max_utility"])
    if goal == "min_risk":
        return _trial(
            pb.min_risk(market, min_return=np.quantile(mean, random.uniform(0.2, 0.8)), **rules)
        )
    if goal == "max_return":
        limit = float(np.median(variances) * random.uniform(0.2, 0.7))
        return _trial(pb.max_return(market, max_variance=limit, **rules))
    return _trial(pb.max_utility(market, random.uniform(0.1, 1), **rules))


def _utility(random, market):
    model = with_threshold(len(market.assets), float(random.choice([0.02, 0.05, 0.1])))
    y = list(model.y.values())
    risk = quadratic_form(market.cov.to_numpy(), y)
    model.objective = pyo.Objective(
        expr=risk - random.choice([0, 2, 5]).item() * linear_form(market.mean, y)
    )
    return model, y, list(model.z.values())


def mid_logic(random):
    """By hand: sectors that open at a price, and assets that exclude or need each other."""
    model, y, z = _utility(random, _market(random))
    n, sectors = len(y), int(random.integers(2, 8))
    model.s = s = pyo.Var(range(sectors), domain=pyo.Binary)
    way = random.choice(["weights", "binaries", "sums", "none"])
    for k in range(sectors if way != "none" else 0):
        for member in {"weights": y[k::sectors], "binaries": z[k::sectors]}.get(
            way, [sum(y[k::sectors])]
        ):
            model.rows.add(member <= s[k])
    model.rows.add(sum(s.values()) <= int(random.integers(1, sectors)))
    model.objective.expr += random.choice([0, 0.05]).item() * sum(s.values())
    for _ in range(random.integers(1, n) if way == "none" or random.random() < 0.4 else 0):
        i, j = random.choice(n, 2, replace=False)
        model.rows.add(z[i] + z[j] <= 1 if random.random() < 0.7 else z[i] <= z[j])
    if random.random() < 0.4:
        model.rows.add(sum(z) <= int(random.integers(4, 10)))
    return _trial(model)


def mid_cones(random):
    """By hand: market impact as two cones an asset, or limits on the risks of many groups."""
    market = _market(random)
    (model, y, _), cov = _utility(random, market), market.cov.to_numpy()
    n = len(y)
    if random.random() < 0.3:  # no integers at all
        model.z.domain = pyo.UnitInterval
    if random.random() < 0.5:
        model.parts = pyo.Var(range(n), range(3), domain=pyo.NonNegativeReals)
        for i, held in enumerate(_holdings(random, n).tolist()):
            size, cost, root = model.parts[i, :]
            for row in (
                size >= y[i] - held,
                size >= held - y[i],
                size**2 <= cost * root,
                root**2 <= size,
            ):
                model.rows.add(row)
        model.objective.expr += random.uniform(0.5, 3) * sum(model.parts[:, 1])
    else:
        for _ in range(random.integers(3, 25)):
            own = random.choice(n, random.integers(3, 9), replace=False)
            limit = float(
                cov[np.ix_(own, own)].mean() * (len(own) / n) ** 2 * random.uniform(0.7, 4)
            )
            model.rows.add(quadratic_form(cov[np.ix_(own, own)], [y[i] for i in own]) <= limit)
    return _trial(model)
