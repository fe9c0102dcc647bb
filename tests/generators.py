"""Seeded small problems."""

import numpy as np

import pyomo_buyin as pb
from tests.oracles.rules import Case


def model_of(case, **changes):
    return getattr(pb, case.builder)(pb.Market(case.mean, case.cov), **case.rules | changes)


def _market(random, n, awkward):
    rank = random.integers(1, n) if awkward and random.random() < 0.35 else n + 2
    root = random.normal(size=(n, rank)) + random.random()
    mean = np.round(random.uniform(-0.1, 0.6, n), 2)
    if awkward and random.random() < 0.2:  # twins make ties
        root[1], mean[1] = root[0], mean[0]
    if awkward and random.random() < 0.1:
        root[-1] = 0
    return mean, root @ root.T / rank


def _sometimes(random, chance, **rules):
    return {name: value for name, value in rules.items() if random.random() < chance}


def _level(random, low, high, n=None):
    return np.round(random.uniform(low, high, n if random.random() < 0.4 else None), 2)


def buyin_case(seed):
    random = np.random.default_rng([1, seed])
    n = int(random.integers(2, 6))
    mean, cov = _market(random, n, awkward=True)
    rules = {"min_weight": _level(random, 0.02, 0.35, n)}
    rules |= _sometimes(
        random, 0.4, max_weight=_level(random, 0.36, 0.8, n), max_assets=random.integers(1, n + 1)
    )
    rules |= _sometimes(random, 0.15, min_assets=random.integers(1, n + 1))
    target = random.choice(["target_return", "min_return", ""], p=[0.5, 0.3, 0.2])
    if target:
        rules[str(target)] = float(np.round(random.uniform(mean.min(), mean.max() + 0.02), 2))
    return Case("min_risk", mean, cov, rules)


def _goal(random, mean, cov, equality):
    builder = str(random.choice(["min_risk", "max_return", "max_sharpe"], p=[0.55, 0.25, 0.2]))
    if builder == "max_return":
        return builder, {"max_variance": float(cov.diagonal().mean() * random.uniform(0.3, 1.0))}
    if builder == "max_sharpe":
        return builder, {"risk_free": float(random.choice([0.0, 0.02]))}
    name = "target_return" if equality and random.random() < 0.35 else "min_return"
    return builder, _sometimes(
        random, 0.75, **{name: float(np.quantile(mean, random.uniform(0.1, 0.7)))}
    )


def lots_case(seed):
    random = np.random.default_rng([2, seed])
    n = int(random.integers(2, 5))
    mean, cov = _market(random, n, awkward=False)
    builder, rules = _goal(random, mean, cov, equality=False)
    size = random.choice([1, 10, 25], n)
    rules["lots"] = pb.Lots(10_000, np.round(random.uniform(600, 3000, n) / size, 2), size)
    rules |= _sometimes(
        random,
        0.35,
        max_cash=_level(random, 0.02, 0.3),
        min_weight=_level(random, 0.05, 0.3, n),
        max_weight=_level(random, 0.4, 0.9, n),
        max_assets=random.integers(1, n + 1),
    )
    return Case(builder, mean, cov, rules)


def mandate_case(seed):
    random = np.random.default_rng([3, seed])
    has_lots = random.random() < 0.4
    n = int(random.integers(3, 5 if has_lots else 7))
    mean, cov = _market(random, n, awkward=False)
    builder, rules = _goal(random, mean, cov, equality=not has_lots)
    rules |= _sometimes(random, 0.7, min_weight=_level(random, 0.03, 0.2, n))
    rules |= _sometimes(
        random,
        0.25,
        max_weight=_level(random, 0.4, 0.9, n),
        max_assets=random.integers(2, n + 1),
        max_cash=_level(random, 0.05, 0.4),
        allow_short=True,
        linear_cost=_level(random, 0.0, 0.05, n),
        fixed_cost=_level(random, 0.0, 0.02, n),
    )
    if "min_weight" in rules:
        rules |= _sometimes(random, 0.15, min_assets=random.integers(2, n + 1))
    if "allow_short" in rules:
        rules |= _sometimes(random, 0.6, max_short=_level(random, 0.05, 0.4))
    if random.random() < 0.35:
        limits = {
            "min_weight": _level(random, 0.1, 0.4),
            "max_weight": _level(random, 0.4, 0.7),
            "max_assets": 1,
        }
        rules["groups"] = [
            pb.Group(list(range(k, n, 2)), **_sometimes(random, 0.4, **limits)) for k in (0, 1)
        ]
    holdings = np.round(random.dirichlet(np.ones(n)) * (random.random(n) < 0.8), 2)
    if has_lots:
        rules["lots"] = pb.Lots(1000, np.round(random.uniform(90, 250, n)))
        holdings = np.floor(holdings * 1000 / rules["lots"].prices) * rules["lots"].prices / 1000
    if random.random() < 0.65:
        rules["holdings"] = holdings / max(holdings.sum(), 1) if not has_lots else holdings
        limits = {"max_trades": random.integers(1, n + 1), "max_turnover": _level(random, 0.2, 1.2)}
        rules |= _sometimes(random, 0.4, min_trade=_level(random, 0.02, 0.2, n), **limits)
    return Case(builder, mean, cov, rules)
