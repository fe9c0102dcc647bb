"""Tax lots and market impact, on factor models."""

import resource

import numpy as np
import pandas as pd

import pyomo_buyin as pb
from tests.benchmarks.pages import seconds, table
from tests.benchmarks.runners import cplex, ours

LIMIT, TAX_GAP = 30.0, 1e-3


def _index(size, seed):
    """A yearly factor model, the index's weights, and holdings that have drifted from them."""
    random = np.random.default_rng(seed)
    loadings = np.column_stack([random.normal(1, 0.3, size), random.normal(0, 0.5, (size, 4))])
    specific = random.uniform(0.15, 0.4, size) ** 2
    index = random.lognormal(0, 1, size)
    held = index * random.lognormal(0, 0.4, size) * (random.random(size) < 0.8)
    factors = np.diag([0.16, 0.08, 0.06, 0.05, 0.04]) ** 2
    return random, (loadings, factors, specific), index / index.sum(), held / held.sum()


def taxable(size, lots, seed=0):
    """The least of 100 times the squared tracking error, the fees and the tax. No return counts."""
    random, risk, index, held = _index(size, seed)
    prices, capital = random.uniform(20, 200, size).round(2), 20_000 * size
    shares = np.round(held * capital / prices).astype(int)
    rows = [
        (i, count, round(prices[i] * random.lognormal(-0.15, 0.25), 2), random.choice([0.2, 0.37]))
        for i in range(size)
        for count in random.multinomial(shares[i], np.full(lots, 1 / lots))
        if count
    ]
    table = pd.DataFrame(rows, columns=["asset", "shares", "basis", "rate"])
    account = pb.Account(
        dict(enumerate(shares)), prices=prices, min_order=1000, fees=pb.Fees(0.0005), tax_lots=table
    )
    market = pb.Market.from_factors(pd.Series(np.zeros(size)), *risk)
    rules = {"account": account, "benchmark_weights": index, "max_cash": 0.005}
    return pb.max_utility(market, 100, "tracking_error", **rules)


def trading(size, has_impact, seed=0):
    """Utility, with a linear cost that equals the impact at a trade of an even weight."""
    random, risk, _, held = _index(size, seed)
    market = pb.Market.from_factors(random.normal(0.06, 0.01, size), *risk)
    cost = {"impact_cost": 0.005 * size**0.5} if has_impact else {"linear_cost": 0.005}
    return pb.max_utility(market, 3, holdings=held, min_trade=0.2 / size, **cost)


def tax_lots(_):
    rows = []
    for size in (500, 1000):
        few, many = (ours(taxable(size, lots), LIMIT, rel_gap=TAX_GAP) for lots in (3, 24))
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        ratio = f"{many.seconds / few.seconds:.1f}"
        rows.append(
            [size, seconds(few), seconds(many), ratio, f"{many.whole:.1f}", f"{memory:.2f}"]
        )
    header = ["Assets", "3 lots, s", "24 lots, s", "Ratio", "Whole call, s", "Peak memory, GB"]
    small = []
    for size, lots in ((30, 24), (50, 12), (100, 3)):
        model = taxable(size, lots)
        own, peer = ours(model, LIMIT), cplex(model, LIMIT)
        small.append([size, lots, seconds(own), seconds(peer), f"{peer.seconds / own.seconds:.1f}"])
    return [table(header, rows), table(["Assets", "Lots", "Ours, s", "CPLEX, s", "Lead"], small)]


def impact(_):
    rows = []
    for size in (100, 1000):
        linear, curved = (ours(trading(size, has_impact), LIMIT) for has_impact in (False, True))
        ratio = f"{curved.seconds / linear.seconds:.1f}"
        rows.append([size, seconds(linear), seconds(curved), ratio, f"{curved.whole:.1f}"])
    return [table(["Assets", "Linear, s", "Impact, s", "Ratio", "Whole call, s"], rows)]
