"""Three uncorrelated assets, where each answer can be worked out by hand."""

import numpy as np
import pytest
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pytest import approx

import pyomo_buyin as pb
from tests.support import HEURISTICS, SOLVERS, abc, solve, weights

HOLDINGS = (0.7, 0.2, 0.1)


def assert_solves(model, expected, objective, solver="buyin.bnb"):
    results = solve(model, solver)
    assert weights(model) == approx(expected, abs=1e-7)
    assert (weights(model) == 0).tolist() == [weight == 0 for weight in expected]
    assert results.incumbent_objective == approx(objective, rel=1e-6)


def explanation(model):
    results = solve(model)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    return results.extra_info.message


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1, 1e-6, 1e4])
@pytest.mark.parametrize(
    ("threshold", "expected", "variance"),
    [(0.1, (0.8, 0.2, 0), 0.008), (0.09, (0.728, 0.182, 0.09), 0.0079208)],
)
def test_a_small_weight_is_dropped_or_raised_in_any_units(
    solver, scale, threshold, expected, variance
):
    assert_solves(pb.min_risk(abc(scale), min_weight=threshold), expected, scale * variance, solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tie_is_broken_the_same_way_on_every_run(solver):
    answers = set()
    for _ in range(4):
        model = pb.min_risk(abc(), min_weight=0.4)
        assert solve(model, solver).incumbent_objective == approx(0.01)
        answers.add(tuple(weights(model)))
    assert len(answers) == 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_max_assets(solver):
    model = pb.min_risk(abc(), min_weight=0.1, max_weight=0.6, max_assets=2)
    assert_solves(model, (0.6, 0.4, 0), 0.01, solver)


def test_too_few_assets_for_the_cap_is_explained():
    message = explanation(pb.min_risk(abc(), min_weight=0.1, max_weight=0.4, max_assets=2))
    assert "max_assets=2" in message and "the most attainable is 0.8" in message


@pytest.mark.parametrize("solver", SOLVERS)
def test_min_assets(solver):
    model = pb.min_risk(abc(), min_weight=0.1, min_assets=3)
    assert_solves(model, (0.72, 0.18, 0.1), 0.00808, solver)


def test_min_assets_needs_a_threshold():
    with pytest.raises(pb.RuleError, match="min_assets needs a threshold"):
        pb.min_risk(abc(), min_assets=3)


def test_a_feasible_relaxation_does_not_hide_infeasibility():
    rules = {"min_weight": 0.4, "max_weight": 0.45}
    assert solve(pb.min_risk(abc(), form="qp", **rules)).solution_status == SolutionStatus.optimal
    assert "min_weight" in explanation(pb.min_risk(abc(), **rules))


@pytest.mark.parametrize("solver", HEURISTICS)
def test_a_heuristic_says_only_that_it_found_nothing(solver):
    results = solve(pb.min_risk(abc(), min_weight=0.4, max_weight=0.45), solver)
    assert results.solution_status == SolutionStatus.noSolution
    assert results.termination_condition == TerminationCondition.unknown
    assert "proves nothing" in results.extra_info.message


def test_a_target_out_of_reach_names_the_nearest():
    model = pb.min_risk(abc(), target_return=0.104, min_weight=0.1, max_weight=0.6)
    assert_solves(model, (0, 0.4, 0.6), 0.064)
    model.target_return = 0.11
    assert "the most attainable is 0.104" in explanation(model)
    assert weights(model) == approx((0, 0.4, 0.6))


def test_a_target_in_a_gap_names_both_neighbours():
    message = explanation(pb.min_risk(abc(), target_return=0.06, max_assets=1))
    assert "the nearest attainable are 0.05 and 0.08" in message


def test_a_variance_out_of_reach_names_the_least():
    message = explanation(pb.max_return(abc(), max_variance=0.007, min_weight=0.1))
    assert "the least attainable is 0.008" in message


def test_conflicting_groups_are_named_and_others_are_not():
    groups = [
        pb.Group(["A"], min_weight=0.7, name="bonds"),
        pb.Group(["B"], max_weight=0.9, name="banks"),
        pb.Group(["C"], min_weight=0.4, name="tech"),
    ]
    message = explanation(pb.min_risk(abc(), groups=groups))
    assert "bonds" in message and "tech" in message and "banks" not in message


@pytest.mark.parametrize("solver", SOLVERS)
def test_lots_never_overspend(solver):
    model = pb.min_risk(abc(), lots=pb.Lots(10_000, (30, 20, 15), 100), max_cash=0.05)
    solve(model, solver)
    portfolio = pb.Portfolio.from_model(model)
    assert portfolio.lots.tolist() == [2, 1, 1]
    assert portfolio.shares.tolist() == [200, 100, 100]
    assert portfolio.cash == 500


@pytest.mark.parametrize("solver", SOLVERS)
def test_max_sharpe_with_two_assets(solver):
    assert_solves(pb.max_sharpe(abc(), max_assets=2), (5 / 7, 2 / 7, 0), 0.41**0.5, solver)


def test_max_sharpe_is_refused_when_nothing_beats_the_risk_free_rate():
    with pytest.raises(pb.UnsupportedModelError, match="risk-free"):
        solve(pb.max_sharpe(abc(), risk_free=0.2))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", ["miqp", "nlp"])
@pytest.mark.parametrize(
    ("least", "expected", "variance"),
    [(0.08, (0.78, 0.2, 0.02), 0.007748), (0.15, HOLDINGS, 0.0081)],
)
def test_min_trade(solver, form, least, expected, variance):
    model = pb.min_risk(abc(), holdings=HOLDINGS, min_trade=least, form=form)
    assert_solves(model, expected, variance, solver)


def test_the_portfolio_lists_the_trades_and_their_costs():
    model = pb.min_risk(
        abc(), holdings=HOLDINGS, min_trade=0.08, linear_cost=0.01, fixed_cost=0.001
    )
    solve(model)
    portfolio = pb.Portfolio.from_model(model)
    assert portfolio.trades["buy"].to_dict() == approx({"A": 0.08, "C": 0})
    assert portfolio.trades["sell"].to_dict() == approx({"A": 0, "C": 0.08})
    assert portfolio.costs == approx(0.16 * 0.01 + 2 * 0.001)
    assert portfolio.expected_return == approx(0.039 + 0.016 + 0.0024 - portfolio.costs)


def test_with_lots_costs_are_paid_from_cash():
    lots = pb.Lots(1000, prices=100)
    model = pb.max_return(abc(), lots=lots, linear_cost=0.01, holdings={"A": 0.2})
    solve(model)
    portfolio = pb.Portfolio.from_model(model)
    assert portfolio.lots.tolist() == [0, 0, 9]
    assert portfolio.trades["shares"].to_dict() == {"A": -2, "C": 9}
    assert (portfolio.costs, portfolio.cash) == approx((11, 89))


def test_shorts_obey_the_threshold_and_the_total():
    model = pb.max_return(abc(), allow_short=True, min_weight=0.3, max_weight=2, max_short=0.25)
    assert_solves(model, (0, 0, 1), 0.12)
    model = pb.max_return(abc(), allow_short=True, min_weight=0.3, max_weight=2, max_short=0.4)
    assert_solves(model, (-0.4, 0, 1.4), 0.148)


def test_per_asset_values_are_matched_by_label():
    model = pb.min_risk(abc(), min_weight={"C": 0.09, "A": 0.1})
    assert_solves(model, (0.728, 0.182, 0.09), 0.0079208)
    assert np.isclose(pb.Portfolio.from_model(model).weights["C"], 0.09)
