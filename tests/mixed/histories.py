"""The weekly returns from which a request draws its market."""

import functools

import numpy as np
import pandas as pd

from tests.benchmarks.instances import index_returns
from tests.support import PUBLIC_DATA

SOURCES = "indtrack2", "indtrack4", "indtrack5", "indtrack6", "FTSE100", "NASDAQ2196"
FEWEST_STOCKS, MOST_STOCKS = 30, 60
WEEKS = 104, 156, 260


@functools.cache
def _public_history(source):
    """Return the stocks' returns and the index's. Equal weights stand in for a missing index."""
    if source.startswith("indtrack"):
        index, stocks = index_returns(source[-1], periods=290)
        return stocks / 100, index / 100
    if source == "FTSE100":
        table = pd.read_csv(PUBLIC_DATA / "bruni" / "FTSE100_timeseries.csv", index_col=0)
    else:
        prices = pd.read_csv(PUBLIC_DATA / "cesarone" / "NASDAQ2196_prices.csv", index_col=0)
        table = prices.pct_change().iloc[1:]
    return table.to_numpy(), table.mean(axis=1).to_numpy()


def real_history(random):
    """Return the returns of some real stocks over a run of weeks, and those of their index."""
    stocks, index = _public_history(SOURCES[random.integers(len(SOURCES))])
    size = random.integers(FEWEST_STOCKS, MOST_STOCKS + 1)
    chosen = random.choice(stocks.shape[1], size, replace=False)
    length = random.choice(WEEKS)
    first = random.integers(len(index) - length + 1)
    weeks = slice(first, first + length)
    return stocks[weeks, chosen], index[weeks]


def made_up_history(random):
    """Return seeded returns with three factors and fat tails, for where the data is absent."""
    size = random.integers(FEWEST_STOCKS, MOST_STOCKS + 1)
    length = random.choice(WEEKS)
    factors = random.standard_t(5, (length, 3)) * [0.018, 0.008, 0.006]
    loadings = random.normal([1, 0, 0], [0.3, 1, 1], (size, 3))
    specific = random.standard_t(5, (length, size)) * random.uniform(0.015, 0.04, size)
    returns = 0.002 + factors @ loadings.T + specific
    return returns, 0.002 + factors[:, 0] + np.mean(specific, axis=1)
