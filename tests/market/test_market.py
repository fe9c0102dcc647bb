"""Markets from arrays, frames and factors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.support import abc, solve


def history(periods, size, seed=0):
    random = np.random.default_rng(seed)
    returns = random.normal(0.001, 0.02, (periods, size)) + random.normal(0, 0.01, (periods, 1))
    return pd.DataFrame(returns, columns=[f"S{k}" for k in range(size)])


def test_labelled_inputs_are_matched_by_label():
    market = pb.Market(pd.Series({"C": 0.12, "A": 0.05, "B": 0.08}), abc().cov)
    model = pb.min_risk(market, min_weight=0.1)
    solve(model)
    assert pb.Portfolio.from_model(model).weights.to_dict() == approx({"A": 0.8, "B": 0.2, "C": 0})


def test_default_labels_count_from_zero():
    assert pb.Market([1, 2], np.eye(2)).assets == [0, 1]


@pytest.mark.parametrize(
    ("labels", "cause"), [("ABD", r"no entry for D.*names 'C'"), ("ABB", "repeats the label B")]
)
def test_missing_and_repeated_labels_are_named(labels, cause):
    with pytest.raises(pb.DataError, match=cause):
        pb.Market(pd.Series([1, 2, 3], list(labels)), abc().cov)


def test_an_indefinite_covariance_gives_its_eigenvalue_and_the_way_to_repair_it():
    cov = [[0.04, 0.05], [0.05, 0.04]]
    with pytest.raises(pb.DataError, match=r"eigenvalue -0\.01\b.*repair=True"):
        pb.Market([0, 0], cov)
    with pytest.warns(pb.DataWarning, match="set to zero"):
        assert pb.Market([0, 0], cov, repair=True).cov.to_numpy() == approx(np.full((2, 2), 0.045))


def test_round_off_in_a_singular_covariance_is_accepted():
    rounded = history(5, 20).cov().round(10)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-11
    market = pb.Market(np.zeros(20), rounded)
    assert market.cov.to_numpy() == approx(rounded.to_numpy(), abs=1e-9)
    assert solve(pb.min_risk(market, min_weight=0.1)).solution_status.name == "optimal"


@pytest.mark.parametrize(("entry", "cause"), [(np.nan, "nan"), (0.001, "not symmetric")])
def test_a_bad_covariance_entry_names_the_pair(entry, cause):
    cov = abc().cov.copy()
    cov.loc["A", "C"] = entry
    with pytest.raises(pb.DataError, match=f"{cause}.* the pair A and C"):
        pb.Market(abc().mean, cov)


def test_the_inputs_are_copied():
    mean, cov = np.ones(2), np.eye(2)
    market = pb.Market(mean, cov)
    mean[0] = cov[0, 0] = 9
    assert market.mean[0] == market.cov.loc[0, 0] == 1


@pytest.mark.parametrize("shape", [(50, 4), (6, 30)], ids=["long", "wide"])
def test_estimates_from_prices_are_those_of_pandas(shape):
    prices = 100 * (1 + history(*shape)).cumprod()
    market, returns = pb.Market.from_prices(prices, periods_per_year=52), prices.pct_change()
    assert market.mean.to_numpy() == approx(52 * returns.mean().to_numpy())
    assert market.cov.to_numpy() == approx(52 * returns.cov().to_numpy())
    assert market.prices.tolist() == prices.iloc[-1].tolist()


@pytest.mark.parametrize("shape", [(50, 4), (6, 30)], ids=["long", "wide"])
def test_ledoit_wolf_is_that_of_scikit_learn(shape):
    oracle = pytest.importorskip("sklearn.covariance").ledoit_wolf
    market = pb.Market.from_returns(history(*shape), estimator="ledoit_wolf")
    assert market.cov.to_numpy() == approx(oracle(history(*shape))[0])


def test_a_factor_market_is_matched_by_label():
    loadings = pd.DataFrame({"f": [1, 2], "g": [0, 1]}, ["B", "A"])
    factor_cov = pd.DataFrame([[4, 1], [1, 2]], ["g", "f"], ["g", "f"])
    market = pb.Market.from_factors({"A": 0, "B": 0}, loadings, factor_cov, {"B": 1, "A": 3})
    assert market.cov.to_numpy() == approx(np.array([[19, 5], [5, 3]]))


def late_starter():
    prices = pd.DataFrame({"A": np.arange(10, 20.0), "B": np.arange(30, 40.0) ** 2})
    prices.loc[:5, "B"] = np.nan
    return prices


def test_a_gap_is_dropped_with_a_warning_and_never_filled():
    with pytest.warns(pb.DataWarning, match=r"B \(6\).*using 3 rows, from 7 to 9"):
        market = pb.Market.from_prices(late_starter())
    assert market.mean["A"] == approx((1 / 16 + 1 / 17 + 1 / 18) / 3)


def test_the_other_ways_with_a_gap():
    with pytest.warns(pb.DataWarning, match="B"):
        assert pb.Market.from_prices(late_starter(), missing="drop_assets").assets == ["A"]
    with pytest.raises(pb.DataError, match="missing for B"):
        pb.Market.from_prices(late_starter(), missing="error")


def test_returns_given_as_prices_are_refused():
    with pytest.raises(pb.DataError, match="If these are returns"):
        pb.Market.from_prices(pd.DataFrame({"A": [0.01, -0.02, 0.015]}))


def test_a_synthetic_market_follows_its_seed():
    first, again, other = (pb.examples.synthetic(8, seed).cov for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
