"""Limits on the scenario risks, and how they scale."""

import math
import tracemalloc

import numpy as np

import pyomo_buyin as pb
from tests.benchmarks import instances
from tests.benchmarks.pages import geometric_mean, record, seconds, table
from tests.benchmarks.runners import GAP, cplex, ours
from tests.benchmarks.tracking import LIMIT, RULES, THEIR_RISKS, fitted, time_to
from tests.support import PUBLIC_DATA, solve, weights


def _measured(market, risk, model):
    """At a portfolio that a few nodes find, which is the same on any machine."""
    from skfolio import Portfolio

    solve(model, node_limit=200)
    return getattr(Portfolio(market.returns, weights(model)), THEIR_RISKS[risk].lower())


def cases(market, risk):
    """The goal, its model and the limit. That lies halfway between the least risk and the goal's
    own, or for the most return a fifth of the way, which is far from a single asset.
    """
    least = _measured(market, risk, pb.min_risk(market, risk=risk, **RULES))
    for goal, build, share in (("return", pb.max_return, 0.2), ("variance", pb.min_risk, 0.5)):
        limit = least + share * (_measured(market, risk, build(market, **RULES)) - least)
        yield goal, build(market, **RULES, **{f"max_{risk}": limit}), limit


def _skfolio(market, goal, risk, limit):
    from skfolio.optimization import ObjectiveFunction

    aim = ObjectiveFunction.MAXIMIZE_RETURN if goal == "return" else ObjectiveFunction.MINIMIZE_RISK
    rules = {f"max_{THEIR_RISKS[risk].lower()}": limit, "objective_function": aim}
    for solver in ["SCIP"] + ["HIGHS"] * (goal == "return" and risk != "semivariance"):
        run, found = fitted(market.returns, solver, **rules)
        if found is not None:
            earned = market.returns.to_numpy() @ found
            run.objective = earned.mean() if goal == "return" else earned.var(ddof=1)
            yield run


def _best(runs, sense):
    known = [run for run in runs if run is not None and not math.isnan(run.objective)]
    return min(
        known, key=lambda r: (0, r.seconds) if r.proved else (1, sense * r.objective), default=None
    )


def _cell(run):
    return "none" if run is None else f"{run.objective:.4f} in {seconds(run)}"


def _lead(own, peer, sense):
    """In time to a proof; or, if the peer has none, in time to its value."""
    if peer.proved:
        return peer.seconds / own.seconds
    return time_to(peer, peer.objective, sense) / max(time_to(own, peer.objective, sense), 1e-4)


def limits(docs):
    runs, rows = {"buyin.bnb": {}, "CPLEX": {}, "skfolio": {}}, []
    for risk in THEIR_RISKS:
        leads, proofs, behind = [], np.zeros(3, int), np.zeros(2, int)
        for number in instances.TRACKED:
            market = instances.tracked(number)
            for goal, model, limit in cases(market, risk):
                sense, own = int(model.objective.sense), ours(model, LIMIT)
                strategies = (1, 2) if risk == "semivariance" else (0,)
                peer = _best([cplex(model, LIMIT, way, True) for way in strategies], sense)
                other = _best(_skfolio(market, goal, risk, limit), sense)
                for name, run in zip(runs, (own, peer, other), strict=True):
                    runs[name][f"{goal} under {risk}, indtrack{number}"] = run
                leads += [_lead(own, peer, sense)] if peer else []
                proofs += [bool(run and run.proved) for run in (own, peer, other)]
                behind += [_is_behind(own, run, sense) for run in (peer, other)]
                print(risk, number, goal, *map(_cell, (own, peer, other)), sep=" | ", flush=True)
        rows.append([f"`max_{risk}`", *proofs, *behind, f"{geometric_mean(leads):.0f}", len(leads)])
    record(docs, "limits", runs)
    header = ["Limit", "We prove", "CPLEX proves", "skfolio proves", "Behind CPLEX"]
    return [table([*header, "Behind skfolio", "Lead over CPLEX", "Over cases"], rows)]


def _is_behind(own, peer, sense):
    """With a worse value, or without a proof that the peer has."""
    if peer is None:
        return False
    is_worse = not sense * (own.objective - peer.objective) <= GAP * abs(peer.objective)
    return is_worse or (peer.proved and not own.proved)


def drawn(assets, periods):
    """Returns with three factors and fat tails. A longer history starts with a shorter one."""
    random = np.random.default_rng(0)
    loadings, mean = random.normal(0.5, 0.4, (3, assets)), random.uniform(0, 0.4, assets)
    noise = random.uniform(1, 3, assets)
    shocks = random.standard_t(5, (periods, 3 + assets))
    return pb.Market.from_returns(mean + shocks[:, :3] @ loadings + shocks[:, 3:] * noise)


def under_cvar(market, held):
    """The most return, with no more CVaR than equal weights have."""
    losses = np.sort(-market.returns.to_numpy().mean(axis=1))
    limit = losses[-len(losses) // 20 :].mean()
    return pb.max_return(market, max_cvar=limit, max_assets=held, min_weight=0.01)


def large_limits(_):
    wide = pb.read_market(PUBLIC_DATA / "cesarone/NASDAQ2196_prices.csv", quiet=True)
    rows = []
    for market, held in ((drawn(60, 5000), 8), (wide, 20)):
        run = ours(under_cvar(market, held), LIMIT)
        first = run.history[0][0]
        rows.append(
            [*market.returns.shape[::-1], held, f"{first:.2f}", seconds(run), f"{run.gap:.2%}"]
        )
    header = ["Assets", "Scenarios", "Held", "First portfolio, s", "Seconds", "Gap"]
    roots = []
    for periods in (5000, 15_000, 50_000):
        model = under_cvar(drawn(60, periods), 8)
        run = ours(model, node_limit=1, local_search=False)
        tracemalloc.start()
        ours(model, node_limit=1, local_search=False)
        roots.append(
            [
                f"{periods:,}",
                f"{run.seconds:.2f}",
                f"{run.whole:.1f}",
                f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}",
            ]
        )
        tracemalloc.stop()
    return [
        table(header, rows),
        table(["Scenarios", "Root, s", "Whole call, s", "Peak memory, MB"], roots),
    ]
