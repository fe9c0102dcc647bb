"""Benchmarks, the history that a market keeps, and the factor estimator."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.decomposition import PCA

import pyomo_buyin as pb
from tests.support import ROOT, abc

PATH = ROOT / "models" / "data" / "prices.csv"
PRICES = pd.read_csv(PATH, index_col=0, parse_dates=True)
RETURNS = PRICES.pct_change()[1:]


def from_two_files(folder):
    PRICES["OIL"][::-1].to_csv(folder / "index.csv")
    return pb.read_market(PATH, drop="OIL", benchmark=folder / "index.csv")


@pytest.mark.parametrize(
    "make",
    [
        lambda _: pb.Market.from_prices(PRICES, benchmark="OIL"),
        lambda _: pb.Market.from_prices(PRICES.drop(columns="OIL"), benchmark=PRICES["OIL"][::-1]),
        lambda _: pb.Market.from_returns(RETURNS, benchmark="OIL", periods_per_year=52),
        lambda _: pb.read_market(PATH, benchmark="OIL"),
        lambda _: pb.read_market(PATH, benchmark="OIL", keep=list(PRICES.columns.drop("OIL"))),
        from_two_files,
    ],
)
def test_a_benchmark_is_kept_in_returns_and_is_no_asset(make, tmp_path):
    market = make(tmp_path)
    assert market.benchmark.tolist() == approx(RETURNS["OIL"].tolist())
    assert market.returns.to_numpy() == approx(RETURNS.drop(columns="OIL").to_numpy())
    assert "OIL" not in market.assets and abc().returns is None and abc().benchmark is None


@pytest.mark.parametrize("missing", ["drop_rows", "drop_assets"])
def test_a_gap_in_the_benchmark_costs_its_rows(missing):
    index = PRICES.sum(axis=1).drop(PRICES.index[10])
    with pytest.warns(pb.DataWarning, match="the benchmark"):
        market = pb.Market.from_prices(PRICES, benchmark=index, missing=missing)
    assert market.returns.shape == (102, 12) and market.returns.index.equals(market.benchmark.index)


@pytest.mark.parametrize(
    ("benchmark", "cause"),
    [
        ("SPX", "no file, nor one of the columns"),
        (PRICES["OIL"].shift(freq="1D"), "shares no row"),
        (PRICES["OIL"].to_numpy(), "same index"),
        (PRICES[["OIL", "GRID"]], "one series"),
    ],
)
def test_a_benchmark_that_does_not_fit_is_refused(benchmark, cause):
    with pytest.raises(pb.DataError, match=cause):
        pb.Market.from_prices(PRICES, benchmark=benchmark)


@pytest.mark.parametrize("kind", ["indtrack", None])
def test_an_index_tracking_file(kind, tmp_path):
    path = tmp_path / "track.txt"
    path.write_text("2 \n3 \n 100 110 99 99 \n 10 11 \n 12.1 11 20 \n 21 20 22\n")
    market = pb.read_market(path, kind=kind)
    assert market.benchmark.tolist() == approx([0.1, -0.1, 0])
    assert market.prices.to_dict() == {1: 11, 2: 22}
    path.write_text(path.read_text()[:-4])
    with pytest.raises(pb.DataError, match="index-tracking file"):
        pb.read_market(path, kind=kind)


def test_the_factor_estimator_is_principal_components_with_the_sample_variances():
    market = pb.Market.from_prices(PRICES, estimator="factor", factors=3, periods_per_year=52)
    found = PCA(3).fit(RETURNS)
    expected = found.components_.T * found.explained_variance_ @ found.components_
    np.fill_diagonal(expected, RETURNS.var())
    assert market.cov.to_numpy() == approx(52 * expected)
    assert pb.min_risk(market).variance.expr.nargs() == 3 + 12  # the structure is kept


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimator": "factor", "factors": 12}, "at most 11"),
        ({"estimator": "factor", "factors": 0}, "at least 1"),
        ({"factors": 3}, "needs estimator='factor'"),
    ],
)
def test_a_bad_number_of_factors_is_named(options, cause):
    with pytest.raises(pb.OptionError, match=cause):
        pb.Market.from_prices(PRICES, **options)
