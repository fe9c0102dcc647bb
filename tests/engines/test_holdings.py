"""Where the present holdings meet the rules, a solve ends with a portfolio whatever stops it."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_buyin as pb
from tests.engines.test_choice import plan
from tests.engines.test_roots import market
from tests.support import quadratic_form, solve, weights, with_threshold, worst_violation

MARKET = market(0)
SIZE = len(MARKET.assets)
HELD = np.zeros(SIZE)
HELD[[1, 4, 9, 16, 25]] = 0.3, 0.1, 0.15, 0.2, 0.25
GOALS = {
    "variance": pb.min_risk,
    "cdar": lambda *given, **rules: pb.min_risk(*given, risk="cdar", **rules),
    "return": pb.max_return,
    "return under cvar": lambda *given, **rules: pb.max_return(*given, max_cvar=0.2, **rules),
    "sharpe": pb.max_sharpe,
    "utility": lambda given, **rules: pb.max_utility(given, 2, **rules),
}
RULES = (
    {"max_trades": 3},
    {"max_turnover": 0.1, "allow_short": True},
    {"min_trade": 0.05, "fixed_cost": 0.001, "linear_cost": 0.01},
    {"impact_cost": 0.02, "large_weight": 0.2, "max_large_total": 0.55},
)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("rules", RULES)
def test_a_search_with_no_nodes_gives_the_holdings(goal, rules):
    model = GOALS[goal](MARKET, holdings=HELD, min_weight=0.05, max_assets=5, **rules)
    results = solve(model, node_limit=0)
    assert results.solution_status.name == "feasible" and worst_violation(model) < 1e-9
    assert weights(model) == pytest.approx(HELD, abs=1e-12)


def test_an_account_within_its_bands_keeps_its_shares():
    prices, shares = np.linspace(31, 290, 30).round(2), np.arange(100, 130)
    rows = [(k, count, 20.0 + k, 0.25) for k in range(30) for count in (40, 50, shares[k] - 90)]
    account = pb.Account(
        dict(enumerate(shares)),
        5000,
        prices=dict(enumerate(prices)),
        fees=pb.Fees(0.001, minimum=2),
        tax_lots=pd.DataFrame(rows, columns=["asset", "shares", "basis", "rate"]),
    )
    targets = dict(enumerate(prices * shares / (prices @ shares)))
    model = pb.nearest(targets, account=account, band=0.002, max_tax=0)
    assert solve(model, node_limit=0).solution_status.name == "feasible"
    assert pb.Portfolio.from_model(model).orders.empty


def test_a_plan_keeps_its_holdings_through_all_periods():
    model = plan(3)
    assert solve(model, node_limit=0).solution_status.name == "feasible"
    assert [own.value for own in model.y[2, :]] == [0.25] * 4 + [0] * 8


@pytest.mark.parametrize("form", ["abs", "two rows", "binary"])
def test_trades_that_are_written_by_hand(form):
    model = with_threshold(SIZE, 0.05)
    model.trade = pyo.Var(range(SIZE), domain=pyo.Binary if form == "binary" else pyo.Reals)
    moves = [y - held for y, held in zip(model.y.values(), HELD.tolist(), strict=True)]
    for move, trade in zip(moves, model.trade.values(), strict=True) if form != "abs" else ():
        model.rows.add(trade >= move)
        model.rows.add(trade >= -move)
    model.rows.add(sum(map(abs, moves) if form == "abs" else model.trade.values()) <= 0.5)
    model.objective = pyo.Objective(expr=quadratic_form(MARKET.cov.to_numpy(), model.y.values()))
    assert solve(model, node_limit=0).solution_status.name in ("feasible", "optimal")
    assert weights(model) == pytest.approx(HELD, abs=1e-9)


def test_holdings_that_break_a_rule_are_not_loaded():
    model = pb.min_risk(MARKET, holdings=HELD, min_weight=0.12, max_trades=4)
    assert solve(model, node_limit=0).incumbent_objective is None
