"""Helpers that many tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_buyin as pb

ROOT = Path(__file__).parent.parent
PUBLIC_DATA = ROOT.parent / "shared" / "data"
HEURISTICS = ["buyin.penalty", "buyin.direct", "buyin.multistart"]
SOLVERS = ["buyin.bnb", *HEURISTICS]


def solve(model, solver="buyin.bnb", **options):
    """Load the answer if there is one, and never raise for the lack of one."""
    results = SolverFactory(solver).solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    return results


def weights(model):
    return np.array([weight.value for weight in model.y.values()], float)


def values(model):
    return [variable.value for variable in model.component_data_objects(pyo.Var)]


def abc(scale=1.0):
    return pb.Market([0.05, 0.08, 0.12], scale * np.diag([0.01, 0.04, 0.16]), assets="ABC")


def stage(results, name):
    return next(entry for entry in results.extra_info.stages if entry["name"] == name)


def point(entry):
    return list(entry["point"].values())


def worst_violation(model):
    """By Pyomo's own arithmetic."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max((max(-row.lslack(), -row.uslack()) for row in rows), default=0)


def hard_model(n):
    """Nearly equal, weakly related assets: many supports are almost the best."""
    random = np.random.default_rng(n)
    returns = random.normal(size=(int(1.2 * n), n))
    market = pb.Market(random.uniform(size=n), np.cov(returns.T))
    return pb.min_risk(market, min_weight=0.05, max_assets=8)


def run(*command, **more):
    """In a new Python process."""
    return subprocess.run(
        [sys.executable, *map(str, command)], capture_output=True, text=True, timeout=300, **more
    )
