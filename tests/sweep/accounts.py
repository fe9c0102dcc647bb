"""Small accounts: odd lots, withdrawals, minimum fees, buying only."""

import numpy as np

import pyomo_buyin as pb
from tests.oracles.ledger import Broker
from tests.oracles.wishes import Wish
from tests.support import weights
from tests.sweep.mandates import market
from tests.sweep.trial import Trial


def broker_of(random):
    n = int(random.integers(2, 5))
    lots = random.choice([1, 1, 10, 100, 0.5], n)
    prices = (random.uniform(60, 400, n) / lots).round(2)
    shares = random.integers(0, 3, n) * lots + np.floor(random.uniform(0, lots) * 4) / 4 * (
        random.random(n) < 0.5
    )
    shares = shares if shares @ prices > 100 else shares + lots
    worth, scale = float(shares @ prices), int(random.choice([1, 1, 1000]))
    cash = random.choice(
        [0, random.uniform(0, 900), random.uniform(0, 900), -random.uniform(0, 0.7) * worth]
    )
    kinds = [
        (0, 0, 0),
        (0.01, 0, 0),
        (0, 5, 0),
        (0.01, 0, 3),
        (0.02, 1, 8),
        (0, 1, 4),
        (0.01, 4, 2),
    ]
    fees = [kinds[k] for k in random.integers(len(kinds), size=n if random.random() < 0.4 else 1)]
    chances = {"max_trades": (0.2, 2), "max_assets": (0.15, n - 1), "max_cash": (0.3, 0.15)}
    return Broker(
        shares.tolist(),
        round(scale * round(float(cash), 2), 2),
        (scale * prices).round(2).tolist(),
        lots.tolist(),
        [(rate, scale * fixed, scale * least) for rate, fixed, least in (fees * n)[:n]],
        min_order=scale * int(random.choice([0, 0, 150, 400])),
        min_position=scale * int(random.choice([0, 0, 0, 250])),
        buy_only=bool(random.random() < 0.2),
        rules={name: own for name, (chance, own) in chances.items() if random.random() < chance},
    )


def accounts(random):
    broker = broker_of(random)
    n, goal = len(broker.shares), int(random.integers(6))
    (mean, cov), targets = market(random, n), random.dirichlet(np.ones(n)).round(2) * 0.98
    if goal < 3:
        wish = Wish(broker, targets, cov=cov if goal == 2 else None)
        return _trial(broker, wish.model, wish.loss)
    if goal == 3:
        broker.rules["max_cash"] = 0.3
    rules, own = {"account": broker.account(), **broker.rules}, pb.Market(mean, cov)

    def square(y):
        return ((y @ cov) * y).sum(axis=-1)

    build, loss = [
        (lambda: pb.min_risk(own, **rules), lambda y, _: square(y) / y.sum(axis=-1) ** 2),
        (lambda: pb.max_utility(own, 2, **rules), lambda y, fees: 2 * square(y) - y @ mean + fees),
        (lambda: pb.max_utility(own, 0, **rules), lambda y, fees: fees - y @ mean),
    ][goal - 3]
    return _trial(broker, build(), loss)


def orders(random):
    """Bands, classes, a cash target, a floor on cash and one-way rules, mixed."""
    broker = broker_of(random)
    n, chance = len(broker.shares), random.random
    broker.buy_only, broker.sell_only = ((random.random(n) < 0.15).tolist() for _ in range(2))
    broker.min_cash = round(0.1 * float(broker.capital) * (chance() < 0.25), 2)
    members = None
    if chance() < 0.4:
        first = np.array([1, 0, *random.choice([0, 1, 0.8], n - 2)])
        members = np.array([first, 1 - first])
    size, has_cash = n if members is None else 2, chance() < 0.3
    targets = random.dirichlet(np.ones(size + has_cash) * 2) * (
        random.random(size + has_cash) > 0.1
    )
    targets = targets / targets.sum() if targets.any() else np.full(len(targets), 1 / len(targets))
    wish = Wish(
        broker,
        targets[:size],
        cov=market(random, n)[1] if chance() < 0.2 else None,
        members=members,
        cash=targets[-1] if has_cash else None,
        band=random.choice([0.1, 0.25]) if chance() < 0.35 else None,
        lazy=chance() < 0.3,
        share=[0.05, 0.05, 0.01, None][random.integers(4)],
    )
    return _trial(broker, wish.model, wish.loss)


def _trial(broker, model, loss):
    def loaded():
        portfolio = pb.Portfolio.from_model(model)
        y = portfolio.shares.to_numpy() * broker.prices / float(broker.capital)
        is_sound = broker.confirms(portfolio) and np.allclose(y, weights(model), 0, 1e-12)
        is_sound &= (np.abs(broker.outcomes()[0] - y).max(axis=1) < 1e-12).any()
        return loss(y, portfolio.costs / float(broker.capital)) if is_sound else np.inf

    def best():
        return loss(*broker.outcomes()).min(initial=np.inf)

    return Trial(model, best, loaded, lambda value: int(model.objective.sense) * value, 1e-12)
