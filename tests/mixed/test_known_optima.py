"""Ordinary requests on OR-Library's markets, with the optima that release 019ea2f proves."""

import pytest

import pyomo_buyin as pb
from tests.benchmarks.instances import orlib_market
from tests.support import solve

pytestmark = pytest.mark.public_data

TEN_NAMES = {"max_assets": 10, "min_weight": 0.01}


def _optimum(model):
    results = solve(model, threads=1, node_limit=3000)
    assert results.solution_status.name == "optimal"
    return results.incumbent_objective


@pytest.mark.parametrize(("name", "ratio"), [("port2", 0.3635926), ("port4", 0.3140326)])
def test_the_best_sharpe_ratio_with_ten_names(name, ratio):
    model = pb.max_sharpe(orlib_market(name), **TEN_NAMES)
    assert _optimum(model) == pytest.approx(ratio, rel=1e-4)


def test_the_least_risk_with_ten_names_and_some_cash():
    model = pb.min_risk(orlib_market("port2"), min_return=0.005, max_cash=0.02, **TEN_NAMES)
    assert _optimum(model) == pytest.approx(0.00021312, rel=1e-4)
