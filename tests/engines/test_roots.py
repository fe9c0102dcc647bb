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
from tests.oracles.peer import peers_best
from tests.support import solve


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


LARGE_TOTAL = {"large_weight": 0.1, "max_large_total": 0.5, "min_weight": 0.01, "max_assets": 8}


@pytest.mark.parametrize("seed", range(6))
def test_a_total_of_large_weights_beside_a_cap_on_names(seed):
    solver = solved_root(pb.min_risk(market(seed), **LARGE_TOTAL))
    assert solver.is_root_finished and solver.work.iterations < 1000
    results = solve(pb.min_risk(market(seed), **LARGE_TOTAL), threads=1, node_limit=10_000)
    assert results.solution_status.name == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_elastic_rows_leave_the_optimum_as_the_peer_proves_it(seed):
    def model():
        returns = 100 * made_up_history(np.random.default_rng(seed))[0][:, :16]
        return pb.min_risk(pb.Market(returns.mean(axis=0), np.cov(returns.T)), **LARGE_TOTAL)

    best, is_proved = peers_best(model(), 60)
    assert is_proved and solve(model()).incumbent_objective == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_total_of_large_weights_under_a_ratio_whose_denominator_has_kinks(seed):
    own = market(seed)
    holdings = (np.arange(len(own.assets)) < 8) / 8
    model = pb.max_sharpe(own, holdings=holdings, linear_cost=0.005, **LARGE_TOTAL)
    solver = solved_root(model)
    assert solver.is_root_finished and solver.work.steps.elasticity[1:].sum() == 0
    assert solve(model, threads=1, node_limit=5000).solution_status.name == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_and_a_cap_on_names_that_are_equal(seed):
    model = pb.max_sharpe(market(seed), min_weight=0.01, min_assets=10, max_assets=10)
    assert solved_root(model).is_root_finished


@pytest.mark.parametrize("seed", range(4))
def test_cdar_with_shorts(seed):
    rules = {"risk": "cdar", "allow_short": True, "max_gross": 1.6}
    solver = solved_root(pb.min_risk(market(seed), min_weight=0.01, max_assets=8, **rules))
    assert solver.is_root_finished and solver.work.iterations < 5000
    best, is_proved = peers_best(pb.min_risk(market(seed), form="qp", **rules), 60)
    assert is_proved and solver.root_bound == pytest.approx(best, rel=1e-5)
