"""Convex models with no portfolio structure, from MINLPLib."""

import resource
import runpy
import sys

from tests.benchmarks.pages import record, seconds, table
from tests.benchmarks.runners import GAP, best_cplex, ours
from tests.support import PUBLIC_DATA

LIMIT = 10.0
OPTIMA = {
    "fac3": 31982309.85,
    "slay04h": 9859.6597,
    "slay07m": 64748.825,
    "squfl010-025": 214.11095,
    "ex4": -8.064136,
    "clay0203m": 41573.26,
    "pedigree_sp_top4_350tr": None,
    "unitcommit_50_20_2_mod_8": None,
}


def _model(path):
    """Its sums are nested too deeply for Python's usual limit."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(100 * usual)
    try:
        return runpy.run_path(str(path))["m"]
    finally:
        sys.setrecursionlimit(usual)


def minlplib(docs):
    folder, runs, rows = PUBLIC_DATA / "minlplib", {"buyin.bnb": {}, "CPLEX": {}}, []
    if missing := [name for name in OPTIMA if not (folder / f"{name}.py").exists()]:
        raise SystemExit(f"{folder} lacks the Pyomo files of {', '.join(missing)}.")
    for name, best in OPTIMA.items():
        model = _model(folder / f"{name}.py")
        runs["buyin.bnb"][name] = run = ours(model, LIMIT)
        runs["CPLEX"][name] = peer = best_cplex({"plain": model}, LIMIT)
        assert best is None or abs(run.objective / best - 1) <= GAP, name
        sizes = f"{model.nvariables():,}", f"{model.nconstraints():,}"
        value = f"{run.objective:,.7g}" if run.objective == run.objective else "none"
        rows.append([f"`{name}`", *sizes, value, seconds(run), seconds(peer), f"{run.whole:.1f}"])
    record(docs, "minlplib", runs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    header = "Instance", "Variables", "Rows", "Our value", "buyin.bnb, s", "CPLEX, s", "Our call, s"
    return [table(header, rows), f"The process's peak memory was {peak:.2f} GB."]
