"""The public instances, as markets and rules."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_buyin as pb
from pyomo_buyin.formulations.expressions import dense_form, linear
from tests.support import PUBLIC_DATA, solve, weights

ORLIB_RULES = {"min_weight": 0.05}, {"min_weight": 0.01, "max_assets": 10}


@dataclass
class Instance:
    name: str
    market: pb.Market
    rules: dict
    known: float | None = None  # the published or reference optimum

    def model(self, **changes):
        return pb.min_risk(self.market, **self.rules | changes)


@functools.cache
def orlib_market(name, percent=False):
    """In percent, variances are near 1, which suits the peers' absolute tolerances."""
    market, unit = pb.read_market(PUBLIC_DATA / "orlib" / f"{name}.txt", quiet=True), 100**percent
    return pb.Market(market.mean * unit, market.cov * unit**2)


def _reference(path, keys, column):
    """Tables of optima are optional."""
    return pd.read_csv(path).fillna(0).set_index(keys)[column].to_dict() if path.exists() else {}


def orlib(percent=False):
    """Five returns along each published frontier, with a threshold, or with 10 assets."""
    unit, folder = 100**percent, PUBLIC_DATA / "orlib"
    known = _reference(folder / "optima.csv", ["market", "min_weight", "target_return"], "variance")
    for number in range(1, 6):
        returns, market = np.loadtxt(folder / f"portef{number}.txt")[:, 0], f"port{number}"
        targets = (returns.min() + np.ptp(returns) * np.array([0.05, 0.2, 0.4, 0.6, 0.8])).round(6)
        for rules, target in itertools.product(ORLIB_RULES, targets.tolist()):
            best = known.get((market, rules["min_weight"], target))
            yield Instance(
                f"{market} {' '.join(map(str, rules.values()))} {target:g}",
                orlib_market(market, percent),
                {"target_return": target * unit, **rules},
                best and best * unit**2,
            )


def frangioni_gentile():
    folder = PUBLIC_DATA / "frangioni_gentile"
    known = _reference(folder / "best_known.csv", "instance", "best_ub")
    for path in sorted(folder.glob("*.mat")):
        mean = np.loadtxt(path.with_suffix(".txt"), skiprows=1)[:, 0]
        least, most = np.loadtxt(path.with_suffix(".bds")).T
        rho = float(path.with_suffix(".rho").read_text().split()[0])
        rules = {"min_return": rho, "min_weight": least, "max_weight": most}
        market = pb.Market(mean, np.loadtxt(path, skiprows=1))
        yield Instance(path.stem, market, rules, known.get(path.stem))


def cesarone():
    folder = PUBLIC_DATA / "cesarone"
    market = pb.read_market(folder / "MRet476.txt", folder / "Cov476.txt", quiet=True)
    for row in np.loadtxt(folder / "RetRisk476_SolVal.txt")[::25]:
        for count in (5, 10):
            rules = {"target_return": row[0], "min_weight": 0.01, "max_assets": count}
            yield Instance(f"{row[0]:.6f}, {count} assets", market, rules, row[count - 1])


def nasdaq():
    market = pb.read_market(PUBLIC_DATA / "cesarone" / "NASDAQ2196_prices.csv", quiet=True)
    for name, rules in [
        ("threshold 0.01", {"min_weight": 0.01}),
        ("threshold 0.02", {"min_weight": 0.02}),
        ("threshold 0.01, 20 assets", {"min_weight": 0.01, "max_assets": 20}),
    ]:
        yield Instance(name, market, {"target_return": 0.004, **rules})


def middle_return(market, share=0.3):
    """A share of the way from the least-risk portfolio's return to the greatest mean."""
    model = pb.min_risk(market, form="qp")
    solve(model)
    least = pb.Portfolio.from_model(model).expected_return
    return least + share * (market.mean.max() - least)


def lots(names):
    for name in names:
        if name == "20 stocks":
            read = pb.read_market(
                PUBLIC_DATA / "downloads" / "pyportfolioopt_stock_prices.csv", quiet=True
            )
            market = pb.Market(read.mean * 100, read.cov * 1e4, prices=read.prices)
        else:
            plain = orlib_market(name, percent=True)
            prices = np.round(np.random.default_rng(0).uniform(10, 500, len(plain.assets)), 2)
            market = pb.Market(plain.mean, plain.cov, prices=prices)
        target = middle_return(market)
        for capital in (100_000, 1_000_000):
            for size in (1, 100):
                rules = {"min_return": target, "lots": pb.Lots(capital, size=size)}
                yield Instance(f"{name}, {capital:,}, lots of {size}", market, rules)


def mandates():
    """Ten sectors by position, 20 seeded holdings, and three turnover limits for each market."""
    for name in ("port2", "port3", "port4", "port5"):
        market, random = orlib_market(name, percent=True), np.random.default_rng(0)
        groups = [pb.Group(market.assets[k::10], 0.03, 0.2) for k in range(10)]
        held = [
            asset for group in groups for asset in random.choice(group.assets, 2, replace=False)
        ]
        holdings = dict(zip(held, 0.02 + 0.6 * random.dirichlet(np.full(20, 5.0)), strict=True))
        earned = sum(market.mean[asset] * weight for asset, weight in holdings.items())
        for turnover in (0.3, 0.6, 1.0):
            rules = {
                "min_return": earned,
                "min_weight": 0.02,
                "groups": groups,
                "holdings": holdings,
            }
            rules |= {"min_trade": 0.01, "max_turnover": turnover}
            yield Instance(f"{name}, turnover {turnover:g}", market, rules)


def factor_markets():
    """Ten factors and 30 held; then the same in whole shares, with 1% of cash."""
    for size, seed in itertools.product((500, 3000), range(3)):
        market = pb.examples.synthetic(size, seed, factors=10)
        rules = {"min_return": middle_return(market), "max_assets": 30, "min_weight": 0.01}
        yield Instance(f"{size} assets, seed {seed}", market, rules)


def index_returns(number, periods=145):
    """The index's returns, and the stocks' with a row for each period."""
    prices = np.array((PUBLIC_DATA / "indtrack" / f"indtrack{number}.txt").read_text().split())
    prices = prices[2:].astype(float).reshape(int(prices[0]) + 1, -1).T[: periods + 1]
    returns = 100 * (prices[1:] / prices[:-1] - 1)
    return returns[:, 0], returns[:, 1:]


def concentration(number, form="miqp"):
    """Least variance with at most 20 held, and at least 18 effective assets."""
    market = pb.Market.from_returns(pd.DataFrame(index_returns(number)[1]))
    model = pb.min_risk(market, max_assets=20, min_weight=0.01, form=form)
    squares = model.square.values() if form == "perspective" else (y**2 for y in model.y.values())
    model.spread = pyo.Constraint(expr=sum(squares) <= 1 / 18)
    return model


def tight_tracking(number, form="miqp"):
    """Least variance with 10 held, at half the squared tracking error that this has by itself."""
    index, stocks = index_returns(number)
    market = pb.Market.from_returns(pd.DataFrame(stocks))
    plain, model = (
        pb.min_risk(market, max_assets=10, min_weight=0.01, form=own) for own in ("miqp", form)
    )
    solve(plain)
    limit = np.square(stocks @ weights(plain) - index).mean() / 2
    y, periods = list(model.y.values()), len(index)
    error = dense_form(stocks.T @ stocks / periods, y) - linear(2 * index @ stocks / periods, y)
    model.tracking = pyo.Constraint(expr=error <= limit - index @ index / periods)
    return model


def vielma_cases():
    """Kind, file and published optimum. The robust model alone was solved with 200 assets."""
    known = _reference(PUBLIC_DATA / "vielma" / "published.csv", ["model", "file"], "objective")
    for size, number in itertools.product((30, 60, 100, 200), range(3)):
        for kind in ("classical", "shortfall", "robust")[2 * (size == 200) :]:
            name = f"{'robust' * (kind == 'robust')}portfolio_{size}_{number}.por"
            yield kind, name, known.get((kind, name))


def _vielma_data(name):
    """The means, and one or two matrices."""
    words = (PUBLIC_DATA / "vielma" / name).read_text().split()
    n, matrices = int(words[0]), 1 + name.startswith("robust")
    numbers = np.array(words[1 : 1 + n + matrices * n * n], float)
    return numbers[:n], *numbers[n:].reshape(matrices, n, n)


def classical_perspective(name):
    mean, risk = _vielma_data(name)
    market = pb.Market(mean, risk.T @ risk)
    return pb.max_return(market, max_variance=0.2**2, max_assets=10, form="perspective")


def vielma(kind, name, with_helpers):
    """One of the three models of Vielma, Dunning, Huchette and Lubin (2017)."""
    mean, risk, *doubt = _vielma_data(name)
    n = len(mean)
    model, assets = pyo.ConcreteModel(), range(n + (kind == "shortfall"))
    model.y, model.z = pyo.Var(assets, bounds=(0, 1)), pyo.Var(assets, domain=pyo.Binary)
    model.helpers, model.rows, y = pyo.VarList(), pyo.ConstraintList(), list(model.y.values())
    for row in (sum(y) == 1, sum(model.z.values()) <= 10, *(y[i] <= model.z[i] for i in assets)):
        model.rows.add(row)

    def norm(matrix):
        images = [linear(row, y[:n]) for row in matrix]
        if not with_helpers:
            return pyo.sqrt(sum(image**2 for image in images))
        length, *named = (model.helpers.add() for _ in range(n + 1))
        length.setlb(0)
        for variable, image in zip(named, images, strict=True):
            model.rows.add(variable == image)
        model.rows.add(sum(variable**2 for variable in named) <= length**2)
        return length

    goal, deviation = linear(mean, y[:n]), norm(risk)
    if kind == "shortfall":
        goal = 1 + goal
        model.rows.add(0.841621 * deviation <= goal - 0.9)
        model.rows.add(1.88079 * deviation <= goal - 0.7)
    else:
        model.rows.add(deviation <= 0.2)
    goal = goal - 3 * norm(doubt[0]) if doubt else goal
    model.objective = pyo.Objective(expr=goal, sense=pyo.maximize)
    return model


TRACKED = (1, 2, 4, 5, 6)


def tracked(number, periods=145):
    """An index-tracking market, in percent, from its first returns."""
    index, stocks = index_returns(number, periods)
    return pb.Market.from_returns(pd.DataFrame(stocks), benchmark=index)


def account(size, capital, has_fees, seed=0):
    """Targets, and an account that has drifted from them, with a tenth of it in new cash."""
    random = np.random.default_rng([seed, size])
    targets, prices = random.dirichlet(np.full(size, 3.0)), random.uniform(10, 500, size).round(2)
    shares = np.floor(0.9 * capital * targets * random.uniform(0.6, 1.4, size) / prices)
    rules = {"min_order": 200, "fees": pb.Fees(0.001, minimum=1)} if has_fees else {}
    return targets, pb.Account(shares, round(capital - shares @ prices, 2), prices=prices, **rules)


def classes(capital, has_fees, seed=0):
    """Targets of five classes, the class of each of twenty funds, and a drifted account."""
    random = np.random.default_rng([seed, 20])
    targets = dict(zip("abcde", (0.35, 0.25, 0.2, 0.12, 0.08), strict=True))
    prices = dict(enumerate(random.uniform(20, 400, 20).round(2)))
    drift = np.tile(random.uniform(0.7, 1.3, 5), 4) * random.uniform(0.4, 1.6, 20)
    owner = {fund: "abcde"[fund % 5] for fund in prices}
    shares = {k: round(capital * targets[owner[k]] / 4 * drift[k] / prices[k]) for k in prices}
    fees = pb.Fees(0.001, minimum=1) if has_fees else None
    cash = capital * random.choice([0, 0.01, 0.05, -0.03])
    return targets, owner, pb.Account(shares, cash, prices=prices, fees=fees)
