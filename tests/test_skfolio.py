"""The estimator, inside skfolio's own machinery."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.support import ROOT

skfolio = pytest.importorskip("skfolio")

import sklearn  # noqa: E402
from skfolio.model_selection import WalkForward, cross_val_predict  # noqa: E402
from skfolio.optimization import EqualWeighted, MeanRisk  # noqa: E402
from skfolio.pre_selection import SelectKExtremes  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402

from pyomo_buyin.skfolio import BuyinOptimization  # noqa: E402

X = pb.read_market(ROOT / "models" / "data" / "prices.csv", quiet=True).returns
QUARTERS = WalkForward(train_size=52, test_size=13)


@pytest.mark.parametrize(
    ("risk", "theirs"),
    [
        ("variance", "VARIANCE"),
        ("semivariance", "SEMI_VARIANCE"),
        ("mad", "MEAN_ABSOLUTE_DEVIATION"),
        ("cvar", "CVAR"),
        ("drawdown", "MAX_DRAWDOWN"),
        ("cdar", "CDAR"),
    ],
)
def test_without_discrete_rules_it_finds_skfolios_portfolio(risk, theirs):
    expected = MeanRisk(risk_measure=skfolio.RiskMeasure[theirs]).fit(X).weights_
    assert BuyinOptimization(rules={"risk": risk}).fit(X).weights_ == approx(expected, abs=1e-3)


def test_holdings_pass_from_one_period_to_the_next():
    rules = {"min_trade": 0.04, "max_trades": 2, "min_weight": 0.05, "linear_cost": 1e-4}
    path = list(cross_val_predict(BuyinOptimization(rules=rules), X, cv=QUARTERS))
    trades = np.abs(np.diff([quarter.weights for quarter in path], axis=0))
    made = trades > 1e-9
    assert made.any() and made.sum(axis=1).max() <= 2 and trades[made].min() >= 0.04 - 1e-9
    assert [quarter.total_cost for quarter in path[1:]] == approx(1e-4 * trades.sum(axis=1))


@pytest.mark.parametrize("as_arrays", [False, True])
def test_y_is_the_benchmark(as_arrays):
    given = X, X[["OIL", "FOOD"]] @ [0.3, 0.7]
    estimator = BuyinOptimization(rules={"risk": "tracking_error", "max_assets": 2})
    found = estimator.fit(*(map(np.asarray, given) if as_arrays else given)).weights_
    assert found[X.columns.get_indexer(["OIL", "FOOD"])] == approx([0.3, 0.7])


def test_a_grid_search_clones_it():
    grid = {"rules": [{"max_assets": 1}, {"max_assets": 6}]}
    search = GridSearchCV(
        BuyinOptimization(), grid, cv=QUARTERS, scoring=lambda own, X: -own.predict(X).variance
    )
    assert search.fit(X).best_params_ == {"rules": {"max_assets": 6}}


def test_a_failure_is_explained_or_falls_back():
    with pytest.raises(pb.NoPortfolioError, match="min_return"):
        BuyinOptimization(rules={"min_return": 1}).fit(X)
    estimator = BuyinOptimization(rules={"min_return": 1}, fallback=EqualWeighted())
    assert estimator.fit(X).weights_ == approx(1 / 12)


@pytest.mark.parametrize("limit", [{"max_turnover": 0.5}, {"max_trades": 1}])
def test_a_limit_on_trades_is_not_lost_when_all_that_is_held_is_dropped(limit):
    estimator = BuyinOptimization(rules=limit, previous_weights={"OIL": 0.5, "FOOD": 0.5})
    with pytest.raises(pb.NoPortfolioError, match="OIL, FOOD"):
        estimator.fit(X.drop(columns=["OIL", "FOOD"]))


@pytest.mark.parametrize("limit", [{"max_turnover": 0.3}, {"max_trades": 3}])
def test_the_sale_of_a_dropped_asset_counts_toward_the_limit(limit):
    held = dict.fromkeys([name for name in X.columns if name != "OIL"][:3], 0.3) | {"OIL": 0.1}
    estimator = BuyinOptimization(rules=limit, previous_weights=held).fit(X.drop(columns="OIL"))
    trades = estimator.portfolio_.weights.sub(pd.Series(held), fill_value=0).abs()
    used = {"max_turnover": trades.sum(), "max_trades": (trades > 1e-9).sum()}
    assert {name: used[name] for name in limit} == approx(limit)


def test_a_refit_that_fails_leaves_nothing_of_the_last():
    estimator = BuyinOptimization(fallback=EqualWeighted()).fit(X)
    assert estimator.status_ == "optimal"
    estimator.set_params(rules={"min_return": 1}).fit(X)
    assert (estimator.status_, estimator.portfolio_) == (None, None)


def test_the_risk_free_rate_reaches_the_score():
    how = {"rules": {"risk_free": 0.026}, "market_options": {"periods_per_year": 52}}
    estimator = BuyinOptimization("max_sharpe", **how).fit(X)
    returns = X @ estimator.weights_
    assert estimator.score(X) == approx((returns.mean() - 0.0005) / returns.std())


def test_costs_by_label_survive_a_pre_selection():
    costs = dict.fromkeys(X.columns, 1e-4)
    steps = SelectKExtremes(k=5), BuyinOptimization(rules={"linear_cost": costs})
    with sklearn.config_context(transform_output="pandas"):
        path = list(cross_val_predict(make_pipeline(*steps), X, cv=QUARTERS))
    assert path[0].total_cost == approx(1e-4) and all(len(own.weights) == 5 for own in path)


def test_a_grid_may_name_one_rule():
    rules = {"min_weight": 0.05}
    search = GridSearchCV(
        BuyinOptimization(rules=rules),
        {"rules__max_assets": [1, 6]},
        cv=QUARTERS,
        scoring=lambda own, X: -own.predict(X).variance,
    )
    assert search.fit(X).best_estimator_.rules == {"min_weight": 0.05, "max_assets": 6}
    assert rules == {"min_weight": 0.05}
