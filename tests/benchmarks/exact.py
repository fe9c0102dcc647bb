"""Branch-and-bound against the peers."""

import resource
import time

import numpy as np

import pyomo_buyin as pb
from pyomo_buyin.plugins.reader.flat import flatten
from pyomo_buyin.plugins.reader.structure import read
from pyomo_buyin.studies import plots
from tests.benchmarks import instances
from tests.benchmarks.pages import fill, geometric_mean, percent, seconds, table
from tests.benchmarks.runners import GAP, better_form, cplex, ours, scip
from tests.support import solve, weights

LIMIT = 20.0


def _agrees(run, instance, tolerance=GAP):
    return run.proved and abs(run.objective / instance.known - 1) <= tolerance


def orlib(docs):
    runs, right = {"buyin.bnb": [], "CPLEX": [], "SCIP": []}, 0
    for instance in instances.orlib(percent=True):
        runs["buyin.bnb"].append(ours(instance.model(), LIMIT))
        runs["CPLEX"].append(better_form(cplex, instance, LIMIT))
        runs["SCIP"].append(scip(instance.model(), LIMIT))
        right += _agrees(runs["buyin.bnb"][-1], instance)
    times = {name: np.array([run.seconds for run in found]) for name, found in runs.items()}
    whole = sum(run.whole for run in runs["buyin.bnb"])
    rows = [
        [
            name,
            sum(run.proved for run in runs[name]),
            f"{spent.sum():.3g}{'' if all(run.proved for run in runs[name]) else '*'}",
            f"{geometric_mean(spent):.3g}",
            f"{geometric_mean(spent / times['buyin.bnb']):.1f}",
        ]
        for name, spent in times.items()
    ]
    solved = {
        name: [r.seconds if r.proved else np.inf for r in found] for name, found in runs.items()
    }
    plots.profile(solved, "Time to a proof, on the 50 OR-Library cases").savefig(
        docs / "profile.png"
    )
    headline = table(["Solver", "Proved", "Total, s", "Geometric mean, s", "Ratio to ours"], rows)
    fill(docs.parent / "README.md", "headline", headline)
    return [
        headline,
        f"{right} of our 50 answers agree with `optima.csv` to 1e-4. Whole `solve()` calls, "
        f"reading the model included, add up to {whole:.2f} s: "
        f"{times['CPLEX'].sum() / whole:.0f} times less than CPLEX's total.",
    ]


def frangioni_gentile(_):
    rows = []
    for instance in instances.frangioni_gentile():
        run = ours(instance.model(), 120)
        peer = better_form(cplex, instance, 20 * run.seconds)
        agrees = "yes" if _agrees(run, instance) else "no"
        rows.append(
            [
                instance.name,
                seconds(run),
                f"{run.nodes:,}",
                agrees,
                seconds(peer),
                percent(peer.gap),
            ]
        )
    return [table(["Case", "Ours, s", "Nodes", "Agrees", "CPLEX, s", "CPLEX's gap"], rows)]


def cesarone(_):
    rows = []
    for count in (5, 10):
        cases = [case for case in instances.cesarone() if case.rules["max_assets"] == count]
        runs = [ours(case.model(), 30) for case in cases]
        known = np.array([case.known for case in cases])
        excess = np.array([run.objective for run in runs]) / known - 1
        refuted = np.array([run.bound for run in runs]) > known
        rows.append(
            {
                "Assets": count,
                "No worse than published": f"{(excess <= GAP).sum()} of {len(runs)}",
                "Worse, but our bound rules the published value out": refuted[excess > GAP].sum(),
                "Largest excess": f"{excess.max():+.1e}",
                "Proved": sum(run.proved for run in runs),
                "Widest gap": percent(max(run.gap for run in runs)),
                "Longest solve, s": f"{max(run.whole for run in runs):.1f}",
            }
        )
    return [table(rows[0], [row.values() for row in rows])]


def _build_and_read(market, **rules):
    started = time.perf_counter()
    read(flatten(pb.min_risk(market, **rules)))
    return time.perf_counter() - started


def large(_):
    rows = []
    for instance in instances.nasdaq():
        run = ours(instance.model(), 60)
        rows.append(
            [
                instance.name,
                f"{run.objective:.4g}",
                f"{instance.known:.4g}",
                f"{run.bound:.4g}",
                percent(run.gap, 1),
                f"{run.whole:.1f}",
            ]
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    dense = pb.Market(instance.market.mean, instance.market.cov)
    factors = pb.examples.synthetic(5000, factors=20)
    markets = {
        "NASDAQ, from its prices": instance.market,
        "NASDAQ, as a dense matrix": dense,
        "5,000 assets, 20 factors": factors,
    }
    building = [
        [name, f"{_build_and_read(market, min_weight=0.01, target_return=0.004):.1f}"]
        for name, market in markets.items()
    ]
    return [
        table(["Rules", "Variance", "Value to beat", "Bound", "Gap", "solve(), s"], rows),
        f"The process peaked at {peak:.2f} GB.",
        table(["Market", "Building and reading the model, s"], building),
    ]


def _rounded(instance):
    """The QP's weights to the nearest lots: the change in risk, and the rules that this breaks."""
    model, market, lots = instance.model(form="qp"), instance.market, instance.rules["lots"]
    solve(model)
    step = market.prices.to_numpy() * lots.size / lots.capital
    y = np.round(weights(model) / step) * step
    faults = ["overspends"] * bool(y.sum() > 1) + ["misses the return"] * bool(
        y @ market.mean < instance.rules["min_return"]
    )
    return (
        y @ market.cov @ y / y.sum() ** 2,
        y @ market.mean / instance.rules["min_return"] - 1,
        1 - y.sum(),
        faults,
    )


def lots(_):
    rows = []
    for names, limit in ((["20 stocks", "port1"], LIMIT), (["port4", "port5"], 10.0)):
        for instance in instances.lots(names):
            run = ours(instance.model(), limit)
            peer = seconds(scip(instance.model(), limit)) if limit == LIMIT else "not run"
            risk, shortfall, cash, faults = _rounded(instance)
            rounding = [
                f"{risk / run.objective - 1:+.2%}",
                f"{shortfall:+.2%}",
                f"{cash:+.2%}",
                ", ".join(faults) or "nothing",
            ]
            rows.append([instance.name, seconds(run), f"{run.gap:.0e}", peer, *rounding])
    return [
        table(
            ["Case", "Ours, s", "Gap", "SCIP, s", "Rounding: risk", "return", "cash", "breaks"],
            rows,
        )
    ]


def mandates(_):
    rows, ratios = [], []
    for instance in instances.mandates():
        run, peer = ours(instance.model(), LIMIT), better_form(cplex, instance, LIMIT)
        if peer is not None:
            assert run.proved and run.objective <= peer.objective * (1 + 2 * GAP), instance.name
            ratios.append((peer.seconds / run.seconds, peer.seconds / run.whole))
        rows.append([instance.name, seconds(run), f"{run.whole:.3g}", seconds(peer)])
    engine, whole = (geometric_mean(column) for column in zip(*ratios, strict=True))
    return [
        table(["Case", "Ours, s", "Whole solve(), s", "CPLEX, s"], rows),
        f"By geometric mean, CPLEX takes {engine:.1f} times our engine's time, and "
        f"{whole:.1f} times that of the whole call.",
    ]


def threads(_):
    rows, ratios = [], []
    for instance in [*instances.frangioni_gentile(), *list(instances.cesarone())[8:16]]:
        one = ours(instance.model(), 12)
        if one.seconds > 1 and one.proved:
            again = ours(instance.model())
            two = min(
                (ours(instance.model(), threads=2) for _ in range(2)),
                key=lambda run: run.seconds,
            )
            same = (one.objective, one.nodes) == (again.objective, again.nodes)
            ratios.append(min(one.seconds, again.seconds) / two.seconds)
            rows.append(
                [
                    instance.name,
                    f"{min(one.seconds, again.seconds):.2f}",
                    f"{two.seconds:.2f}",
                    f"{ratios[-1]:.2f}",
                    "yes" if same else "no",
                ]
            )
    header = [
        "Case",
        "One thread, s",
        "Two, s",
        "Speed-up",
        "One thread repeats its nodes and answer",
    ]
    return [table(header, rows), f"Geometric mean: {geometric_mean(ratios):.2f}."]


def frontiers(docs):
    rows, rules = [], {"min_weight": 0.01, "max_assets": 10}
    for name in ("port1", "port2", "port3", "port4", "port5"):
        market = instances.orlib_market(name)
        ours(pb.min_risk(market, form="qp"))
        started = time.perf_counter()
        frontier = pb.frontier(market, 50, **rules)
        together = time.perf_counter() - started
        for target in frontier.table["target"]:
            model = pb.min_risk(market, target_return=target, **rules)
            if solve(model, explain=False).incumbent_objective is not None:
                pb.Portfolio.from_model(model)
        counts = frontier.table["status"].value_counts()
        apart = time.perf_counter() - started - together
        rows.append(
            [
                name,
                counts.get("optimal", 0),
                counts.get("infeasible", 0),
                f"{together:.2f}",
                f"{apart:.2f}",
            ]
        )
    pb.frontier(instances.orlib_market("port1"), 120, min_weight=0.1, max_assets=3).save(
        docs / "frontier.png"
    )
    return [
        table(
            ["Market", "Proved optimal", "Proved infeasible", "frontier(), s", "One by one, s"],
            rows,
        )
    ]
