"""The estimator, inside skfolio's own machinery."""

import numpy as np
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.support import ROOT

skfolio = pytest.importorskip("skfolio")

from skfolio.model_selection import WalkForward, cross_val_predict  # noqa: E402
from skfolio.optimization import EqualWeighted, MeanRisk  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402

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
