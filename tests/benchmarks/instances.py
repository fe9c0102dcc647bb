"""The public instances, as markets and rules."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

import pyomo_buyin as pb
from tests.support import PUBLIC_DATA, solve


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


def orlib(percent=False):
    unit = 100**percent
    for case in pd.read_csv(PUBLIC_DATA / "orlib" / "optima.csv").itertuples():
        rules = {"target_return": case.target_return * unit, "min_weight": case.min_weight}
        name = f"{case.market}, {case.min_weight:g}, return {case.target_return:g}"
        if not np.isnan(case.max_assets):
            rules["max_assets"] = int(case.max_assets)
            name += f", {rules['max_assets']} assets"
        yield Instance(name, orlib_market(case.market, percent), rules, case.variance * unit**2)


def frangioni_gentile():
    folder = PUBLIC_DATA / "frangioni_gentile"
    for case in pd.read_csv(folder / "best_known.csv").itertuples():
        stem = str(folder / case.instance)
        market = pb.Market(
            np.loadtxt(stem + ".txt", skiprows=1)[:, 0], np.loadtxt(stem + ".mat", skiprows=1)
        )
        least, most = np.loadtxt(stem + ".bds").T
        rho = float((folder / f"{case.instance}.rho").read_text().split()[0])
        yield Instance(
            case.instance,
            market,
            {"min_return": rho, "min_weight": least, "max_weight": most},
            case.best_ub,
        )


def cesarone():
    folder = PUBLIC_DATA / "cesarone"
    market = pb.read_market(folder / "MRet476.txt", folder / "Cov476.txt", quiet=True)
    for row in np.loadtxt(folder / "RetRisk476_SolVal.txt")[::25]:
        for count in (5, 10):
            rules = {"target_return": row[0], "min_weight": 0.01, "max_assets": count}
            yield Instance(f"{row[0]:.6f}, {count} assets", market, rules, row[count - 1])


def nasdaq():
    market = pb.read_market(PUBLIC_DATA / "cesarone" / "NASDAQ2196_prices.csv", quiet=True)
    for name, rules, known in [
        ("threshold 0.01", {"min_weight": 0.01}, 2.726e-5),
        ("threshold 0.02", {"min_weight": 0.02}, 4.09e-5),
        ("threshold 0.01, 20 assets", {"min_weight": 0.01, "max_assets": 20}, 5.32e-5),
    ]:
        yield Instance(name, market, {"target_return": 0.004, **rules}, known)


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
