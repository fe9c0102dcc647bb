"""Helpers that many tests share."""

import _thread
import io
import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_buyin as pb

ROOT = Path(__file__).parent.parent
PUBLIC_DATA = Path(os.environ.get("BUYIN_DATA", ROOT.parent / "shared" / "data"))
HEURISTICS = ["buyin.penalty", "buyin.direct", "buyin.multistart"]
SOLVERS = ["buyin.bnb", *HEURISTICS]
S6_BENCHMARK = np.array([0.1, 0.15, 0.25, 0.2, 0.1, 0.2])
QUICK = {
    "buyin.penalty": {"max_iterations": 25, "kicks": 1},
    "buyin.direct": {"max_iterations": 40, "kicks": 1},
    "buyin.multistart": {"samples": 16, "max_local_searches": 3, "kicks": 1},
}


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


def q4():
    deviations = np.array([0.1, 0.15, 0.22, 0.3])
    return correlated([0.05, 0.08, 0.11, 0.14], deviations, 0.3)


def correlated(mean, deviations, correlation=0.0):
    """A market with one correlation for every pair."""
    correlations = np.where(np.eye(len(mean)), 1.0, correlation)
    return pb.Market(mean, correlations * np.outer(deviations, deviations))


def s6():
    """One factor; its benchmark is `S6_BENCHMARK`."""
    betas = np.array([[0.3, 0.7, 1, 1.2, 1.5, 0.9]]).T
    specific = np.array([0.08, 0.12, 0.15, 0.2, 0.3, 0.1]) ** 2
    cov = 0.15**2 * betas @ betas.T + np.diag(specific)
    return pb.Market([0.04, 0.06, 0.08, 0.10, 0.12, 0.07], cov, assets="ABCDEF")


def quadratic_form(matrix, variables):
    pairs = itertools.product(enumerate(variables), repeat=2)
    return sum(float(matrix[i][j]) * first * second for (i, first), (j, second) in pairs)


def linear_form(slope, variables):
    return sum(float(c) * variable for c, variable in zip(slope, variables, strict=True))


def assert_proved(model, expected, rel=1e-5, **options):
    """Optimal at the expected value, beside a bound on the right side of it."""
    results = solve(model, rel_gap=1e-6, time_limit=20, **options)
    assert results.solution_status.name == "optimal", results.extra_info.message
    assert results.incumbent_objective == pytest.approx(expected, rel=rel)
    assert results.objective_bound == pytest.approx(results.incumbent_objective, rel=1e-6)
    assert 0 <= results.extra_info.gap <= 1e-6
    return results


class CtrlC(io.StringIO):
    """Presses Ctrl-C once the log shows a portfolio."""

    def write(self, line):
        cells = line.split()
        if not self.tell() and len(cells) in (5, 6) and (cells[-1] == "yes" or "%" in cells[-1]):
            super().write(line)
            _thread.interrupt_main()


def model_of(*bounds):
    """A model with an empty list of `rows`, and then its variables."""
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(len(bounds))), pyo.ConstraintList()
    for x, ends in zip(model.x.values(), bounds, strict=True):
        x.bounds = ends
    return model, *model.x.values()


def with_threshold(size, least):
    """Weights `y` that add up to one, with no objective yet."""
    model = pyo.ConcreteModel()
    model.y, model.z = pyo.Var(range(size), bounds=(0, 1)), pyo.Var(range(size), domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    model.rows.add(sum(model.y.values()) == 1)
    for y, z in zip(model.y.values(), model.z.values(), strict=True):
        model.rows.add(least * z <= y)
        model.rows.add(y <= z)
    return model
