"""Roots that must finish, although the dual has a kink or a ridge at its maximum."""

import numpy as np
import pytest

import pyomo_buyin as pb
from pyomo_buyin.engines.node.solver import NodeSolver
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.reader.model.flat import flatten
from pyomo_buyin.reader.reading import read
from tests.mixed.building import market_of
from tests.mixed.histories import made_up_history


def market(seed):
    returns, index = made_up_history(np.random.default_rng(seed))
    return market_of({"returns": returns, "index": index})


def solved_root(model):
    solver = NodeSolver(read(flatten(model)).problem, Clock())
    assert np.isfinite(solver.root_bound)
    return solver


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "goal", [pb.max_sharpe, lambda *a, **k: pb.min_risk(*a, max_cash=0.02, **k)]
)
def test_a_ratio_under_a_cap_that_the_relaxation_does_not_feel(seed, goal):
    solver = solved_root(goal(market(seed), min_weight=0.01, max_assets=5))
    assert solver.is_root_finished and not solver.root.count_duals.any()
