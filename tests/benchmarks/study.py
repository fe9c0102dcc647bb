"""The comparison of methods that section 5 of the paper proposes."""

import numpy as np
import pandas as pd

import pyomo_buyin as pb
from tests.benchmarks import instances
from tests.benchmarks.pages import geometric_mean, percent, table
from tests.support import solve, weights

LIMIT = 10.0
SHARES = (0.1, 0.3, 0.5)
PROOF = {"Branch-and-bound": "buyin.bnb"}
PENALTIES = {
    "Squared penalty": "buyin.penalty",
    "Exact penalty": ("buyin.penalty", {"penalty": "exact"}),
}


def _cases():
    """Size, market and target. Returns are in percent, and prices are seeded."""
    seeded = [pb.examples.synthetic(n) for n in (10, 20)]
    markets = [pb.examples.five_assets(), *(pb.Market(100 * m.mean, 1e4 * m.cov) for m in seeded)]
    markets += [instances.orlib_market(name, percent=True) for name in ("port1", "port2", "port5")]
    for plain in markets:
        prices = np.round(np.random.default_rng(0).uniform(10, 500, len(plain.assets)), 2)
        market = pb.Market(plain.mean, plain.cov, prices=prices)
        for share in SHARES:
            yield f"{len(market.assets)}/{share}", market, instances.middle_return(market, share)


def _measured(build, solvers):
    """Each solver's excess over each model's optimum, alone and after the last stage."""
    study = pb.compare(
        {name: build(market, target) for name, market, target in _cases()}, solvers | PROOF, LIMIT
    )
    rows = study.table.set_index(["model", "solver"])
    assert (rows.xs("Branch-and-bound", level="solver")["status"] == "optimal").all()
    best = rows["objective"].groupby("model").transform("min")
    stages = study.stages[study.stages["feasible"] & (study.stages["name"] != "local_search")]
    alone = stages.groupby(["model", "solver"])["objective"].min().reindex(rows.index)
    first = stages.groupby(["model", "solver"])["name"].first().reindex(rows.index)
    found = pd.DataFrame(
        {
            "alone": alone / best - 1,
            "last": rows["objective"] / best - 1,
            "seconds": rows["seconds"],
        }
    )
    found = found.assign(repaired=first != "polish").fillna(np.inf).reset_index()
    return found.assign(size=found["model"].str.split("/").str[0].astype(int))


def _by_size(found, solvers):
    sizes, rows = sorted(found["size"].unique()), []
    for solver in solvers:
        own = found[found["solver"] == solver]
        groups = [own[own["size"] == size] for size in sizes]
        for label, column in ((", alone", "alone"), (", with the last stage", "last")):
            if np.isfinite(own[column]).any():
                repaired = f"{own['repaired'].sum()} of {len(own)}" if column == "alone" else ""
                rows.append(
                    [
                        solver + label * (solver not in PROOF),
                        *(percent(group[column].mean()) for group in groups),
                        repaired,
                    ]
                )
        rows.append(
            [
                f"{solver}, seconds",
                *(f"{geometric_mean(group['seconds']):.2g}" for group in groups),
                "",
            ]
        )
    return table(["Method", *(f"n = {size}" for size in sizes), "Needed repair"], rows)


def thresholds(_):
    solvers = PENALTIES | {"Multistart": "buyin.multistart"}
    found = _measured(
        lambda market, target: pb.min_risk(market, target_return=target, min_weight=0.05), solvers
    )
    return [_by_size(found, solvers | PROOF)]


def formulations(_):
    parts, labels = [], []
    for name, form in (("(36)-(37)", "nlp"), ("(38)-(39)", "miqp")):
        solvers = {
            f"{name}, {box} box": ("buyin.direct", {"box": option})
            for box, option in (("whole", "bounds"), ("paper's", "paper"))
        }
        rules = {"min_weight": 0.05, "max_cash": 1, "form": form}
        parts.append(
            _measured(
                lambda market, target, rules=rules: pb.min_risk(market, min_return=target, **rules),
                solvers,
            )
        )
        labels += solvers
    return [_by_size(pd.concat(parts), labels)]


def roundlots(_):
    solvers = PENALTIES | {
        "Constrained DIRECT": ("buyin.direct", {"box": "paper"}),
        "Multistart": "buyin.multistart",
    }
    found = _measured(
        lambda market, target: pb.min_risk(
            market, min_return=target, lots=pb.Lots(100_000, size=10)
        ),
        solvers,
    )
    return [_by_size(found, solvers | PROOF)]


def assumptions(_):
    rows = []
    for threshold in (0.01, 0.02, 0.05, 0.1, 0.2):
        failures = []
        for _, market, target in _cases():
            models = [
                pb.min_risk(market, target_return=target, min_weight=threshold, form=form)
                for form in ("qp", "miqp")
            ]
            if all(solve(model, rel_gap=1e-6).incumbent_objective is not None for model in models):
                relaxed, best = map(weights, models)
                failures.append(
                    [
                        ((relaxed == 0) & (best > 0)).any(),
                        (np.abs(best - relaxed)[relaxed > 0] > threshold).any(),
                    ]
                )
        rows.append([threshold, len(failures), *np.sum(failures, axis=0)])
    return [table(["Threshold", "Cases", "(a) fails", "(b) fails"], rows)]
