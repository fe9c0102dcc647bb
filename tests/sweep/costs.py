"""Tax lots, fee schedules, impact, and piecewise fees."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_buyin as pb
from tests.oracles.conic import Option, Sum, Truth, root_of
from tests.support import weights
from tests.sweep.mandates import market
from tests.sweep.trial import Trial

FLOOR = 1e-9


def _lots(random, held, prices):
    """A basis and a rate for each share. Some lots have neither a gain nor a loss."""
    rows = []
    for i, (count, price) in enumerate(zip(held, prices, strict=True)):
        cuts = np.sort(random.integers(0, count + 1, random.integers(0, 7)))
        for shares in np.diff([0, *cuts, count]):
            basis = price * (1 if random.random() < 0.15 else round(random.uniform(0.3, 1.6), 2))
            rows += [(i, shares, basis, random.choice([0, 0.15, 0.15, 0.37]))] * bool(shares)
    return pd.DataFrame(rows, columns=["asset", "shares", "basis", "rate"])


def taxes(random):
    """Three assets in whole shares. The oracle tries every count."""
    mean, cov = market(random, 3)
    prices, held = random.integers(40, 130, 3).astype(float), random.integers(0, 11, 3)
    cash, lots = float(random.choice([100, 150, 400])), _lots(random, held, prices)
    capital, impact = cash + held @ prices, random.choice([0, 0, 0.03, 0.2])
    rate, fixed, least, most, duty = (
        random.choice(own) for own in ([0, 0.01], [0, 1], [0, 2], [np.inf, 2, 3.5], [0, 0.005])
    )
    smallest, aversion = random.choice([0, 150]), random.choice([0, 0.5, 4])
    shares = np.array(list(itertools.product(*(range(int(capital / p) + 1) for p in prices))))

    def figures(shares):
        amounts, tax = (shares - held) * prices, 0.0
        fees = np.minimum(np.maximum(least, fixed + rate * abs(amounts)), most) * (amounts != 0)
        fees = (fees + duty * np.maximum(amounts, 0)).sum(axis=-1)
        for i, own in ((i, lots[lots["asset"] == i]) for i in range(3)):
            each = np.repeat(own["rate"] * (prices[i] - own["basis"]), own["shares"].astype(int))
            sold = np.maximum(held[i] - shares[..., i], 0)
            tax = tax + np.append(0, np.sort(each.to_numpy(float)).cumsum())[sold]
        y = shares * prices / capital
        net = y @ mean - (fees + tax) / capital - impact * (abs(amounts / capital) ** 1.5).sum(-1)
        is_allowed = ((abs(amounts) >= smallest) | (amounts == 0) | (shares == 0)).all(axis=-1)
        return (
            net,
            ((y @ cov) * y).sum(-1),
            tax,
            is_allowed & (amounts.sum(-1) + fees <= cash + 1e-9),
        )

    tax = figures(shares)[2]
    rules = (
        {"max_tax": round(np.quantile(tax, random.random()) - 0.5, 1) + 0.0137}
        if random.random() < 0.5
        else {}
    )
    rules |= (
        {"min_return": round(random.uniform(0.3, 1) * mean.max(), 3)}
        if random.random() < 0.4
        else {}
    )

    def loss(shares):
        net, variance, tax, is_allowed = figures(shares)
        is_allowed &= (tax <= rules.get("max_tax", np.inf)) & (
            net >= rules.get("min_return", -9) - 1e-10
        )
        return np.where(is_allowed, aversion * variance - net, np.inf)

    fees = pb.Fees(rate, fixed, least, most, duty)
    account = pb.Account(
        dict(enumerate(held)), cash, prices=prices, min_order=smallest, fees=fees, tax_lots=lots
    )
    model = pb.max_utility(
        pb.Market(mean, cov, assets=range(3)),
        aversion,
        account=account,
        impact_cost=impact,
        **rules,
    )

    def loaded():
        return float(loss(np.round(weights(model) * capital / prices).astype(int)))

    return Trial(model, lambda: loss(shares).min(), loaded, lambda value: -value, FLOOR)


def impact(random):
    """In the goal or under a floor on the return. The oracle solves each pattern of trades."""
    n = int(random.integers(2, 5))
    (mean, cov), held = market(random, n), random.dirichlet(np.ones(n))
    rates, least = random.choice([0, 0.02, 0.3], n), random.choice([0, 0.03, 0.15])
    floor = (
        held @ mean + random.uniform(-0.3, 0.5) * np.ptp(mean) if random.random() < 0.5 else None
    )
    rules = {"holdings": held, "impact_cost": rates, "min_trade": least, "min_return": floor}
    data = pb.Market(mean, cov)
    model = pb.max_utility(data, 2, **rules) if floor is None else pb.min_risk(data, **rules)

    def net(y):
        return y @ mean - rates @ abs(y - held) ** 1.5

    def loss(y, slack):
        trades = abs(y - held)
        is_allowed = (
            abs(y.sum() - 1) < slack and ((trades < slack) | (trades > least - slack)).all()
        )
        if not is_allowed or (floor is not None and net(y) < floor - slack):
            return np.inf
        return 2 * y @ cov @ y - net(y) if floor is None else y @ cov @ y

    def best():
        rows = [{"type": "eq", "fun": lambda y: y.sum() - 1}]
        rows += [{"type": "ineq", "fun": lambda y: net(y) - floor - 1e-11}] * (floor is not None)
        goal = (lambda y: 2 * y @ cov @ y - net(y)) if floor is None else lambda y: y @ cov @ y
        spans = [[(0, h - least), (h, h), (h + least, 1)] if least else [(0, 1)] for h in held]
        found = np.inf
        for box in itertools.product(*spans):
            low, high = np.transpose(box)
            if (low <= high).all() and low.sum() - 1e-12 <= 1 <= high.sum() + 1e-12:
                how = {"bounds": box, "constraints": rows, "method": "SLSQP", "tol": 1e-14}
                y = minimize(goal, np.clip(held, low, high), **how).x if (low < high).any() else low
                found = min(found, loss(y, 1e-11))
        return found

    sense = int(model.objective.sense)
    return Trial(
        model, best, lambda: loss(weights(model), 1e-8), lambda value: sense * value, FLOOR
    )


def schedules(random):
    """A fee of any shape, in any form of Pyomo's Piecewise, in the goal and perhaps in a row."""
    n, segments = int(random.integers(2, 4)), int(random.choice([2, 4, 4, 8]))
    (mean, cov), least = market(random, n), random.choice([0, 0.1, 0.3])
    points = np.array([0, *np.sort(random.choice(np.arange(1, 20), segments - 1, False)) / 20, 1])
    slopes = random.uniform(-0.02, 0.1, segments)
    slopes = [slopes, np.sort(slopes), -np.sort(-slopes)][random.integers(3)]
    fees = np.append(0, (slopes * np.diff(points)).cumsum())
    form = random.choice(["SOS2", "SOS2", "CC", "DCC", "MC", "INC", "LOG", "DLOG"])
    aversion = random.choice([0, 1, 5])
    model = pb.max_utility(pb.Market(mean, cov), aversion, min_weight=least)
    model.fee = pyo.Var(model.assets)
    model.schedule = pyo.Piecewise(
        model.assets,
        model.fee,
        model.y,
        pw_pts=points.tolist(),
        f_rule=fees.tolist(),
        pw_repn=str(form),
        pw_constr_type=str(random.choice(["EQ", "LB"])),
        warning_tol=-1.0,
    )
    model.objective.expr -= sum(model.fee.values())
    options = [Option(0, 0)] + [
        Option(max(low, least), high, {"fee": (slope, fee - slope * low)})
        for low, high, slope, fee in zip(points, points[1:], slopes, fees, strict=False)
        if high >= least
    ]
    paid, rows = {"fee": np.ones(n)}, [(Sum(np.ones(n)), 1, 1)]
    if random.random() < 0.4:
        most = round(fees[-1] * random.uniform(0.5, 1.2), 4) + 1.3e-5
        model.most = pyo.Constraint(expr=sum(model.fee.values()) <= most)
        rows.append((Sum(0 * mean, 0, paid), -np.inf, most))
    truth = Truth([options] * n, Sum(-mean, 0, paid, [aversion**0.5 * root_of(cov)]), rows)

    def loaded():
        """A fee that only has a floor may be left above it."""
        y = weights(model)
        extra = sum(own.value for own in model.fee.values()) - np.interp(y, points, fees).sum()
        return truth.loss(y, 1e-8) + extra if extra > -1e-9 else np.inf

    return Trial(model, truth.best, loaded, lambda value: -value, FLOOR)
