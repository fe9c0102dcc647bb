"""A table in disguise gives the clean table's market, or names the option with which it does."""

import re

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from pytest import approx

import pyomo_buyin as pb

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_buyin.DataWarning")

LAYOUTS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y%m%d", "%d%m%Y", "%m%d%y", "%Y%m%d"]
LAYOUTS += ["%d-%b-%y", "%b %d, %Y", "%Y年%m月%d日", "%m/%d", "%d %b", "%b %d", "%Y.%m.%d 16:00"]
LAYOUTS += ["%d_%m_%Y", "%Y-%j", "%A %d %B %Y"]


def respelt(days, random):
    """The labels, and their format where there is one."""
    way = random.integers(len(LAYOUTS) + 6)
    if way < len(LAYOUTS):
        return [day.strftime(LAYOUTS[way]) for day in days], LAYOUTS[way]
    if way < len(LAYOUTS) + 3:
        unit = ["86400s", "1s", "1ms"][way - len(LAYOUTS)]
        return (days - pd.Timestamp("1899-12-30" if way == len(LAYOUTS) else 0)) // pd.Timedelta(
            unit
        ), None
    language = str(random.choice(["de", "fr", "es", "pt", "it", "nl", "pl", "ru", "tr", "sv"]))
    pattern = str(random.choice(["d MMM y", "dd-MMM-y", "d MMMM y"]))
    return [format_date(day, pattern, language) for day in days], None


def no_price(days, random):
    n = len(days)
    return [
        np.arange(n),
        np.arange(n, 0, -1),
        np.arange(n) + 5000,
        days.year,
        days.day_of_week + 1,
        days.day,
        days.strftime("%Y%m%d"),
        np.round(1e6 * random.lognormal(0, 0.4, n)),
        np.round(5e3 * random.lognormal(0, 0.6, n), 2),
        np.round(random.normal(0, 1.5, n), 2),
        random.integers(0, 2, n),
        np.full(n, 7),
        np.full(n, "USD"),
    ][random.integers(13)]


def prices_of(random, rows, assets):
    steps = random.normal(0, random.uniform(0.005, 0.03), (rows, assets + 1))
    start = 100 if random.random() < 0.3 else random.uniform(10, 300, assets)
    return np.round(start * np.exp((steps[:, 1:] + steps[:, :1]).cumsum(axis=0)), 2)


def bars_of(close, random):
    move = np.diff(np.log(close)).std()
    opening = np.append(close[0], close[:-1]) * np.exp(random.normal(0, move / 3, len(close)))
    reach = np.exp(np.abs(random.normal(0, move / 2, (2, len(close)))))
    ends = np.maximum(opening, close) * reach[0], np.minimum(opening, close) / reach[1]
    return np.round([opening, *ends], 2)


def disguised(random):
    """The table, the clean prices, and the value of each option."""
    rows, shape = int(random.choice([12, 30, 80, 260])), random.choice(["wide", "bars", "long"])
    days = pd.bdate_range(
        pd.Timestamp("2015") + pd.Timedelta(days=random.integers(3000)), periods=rows
    )
    prices = prices_of(random, rows, 1 if shape == "bars" else int(random.integers(2, 6)))
    labels, layout = respelt(days, random)
    names = ["".join(random.choice(list("bcdfgjkqxz"), 6)) for _ in range(8)]
    date, extra, value, ticker = names[:4]
    table = pd.DataFrame({date: labels})
    options = {"date_column": date, "date_format": layout, "drop": extra}
    if shape == "wide":
        table[names[2 : 2 + prices.shape[1]]] = prices
    elif shape == "bars":
        table[names[4:7]], table[value] = bars_of(prices[:, 0], random).T, prices
    table.insert(int(random.integers(table.shape[1] + 1)), extra, no_price(days, random))
    if shape == "long":
        parts = [table.assign(**{ticker: f"T{k}", value: own}) for k, own in enumerate(prices.T)]
        table = pd.concat(parts)[random.permutation(parts[0].columns)]
        table = table.sort_index(kind="stable") if random.random() < 0.5 else table
        options["ticker_column"] = ticker
    if shape != "wide":
        options["column"] = value
    return table[:: random.choice([1, -1])], prices, options


def outcome(seed, path):
    """How many options it took."""
    table, prices, options = disguised(np.random.default_rng([12, seed]))
    table.to_csv(path, index=False)
    given = {}
    while True:
        try:
            market = pb.read_market(path, quiet=True, **given)
            break
        except pb.DataError as error:
            named = [name for name in re.findall(r"(\w+)=", str(error)) if options.get(name)]
            assert set(named) - set(given), (seed, str(error))
            name = next(name for name in named if name not in given)
            given[name] = options[name]
    expected = (prices[1:] / prices[:-1] - 1).mean(axis=0)
    assert sorted(market.mean) == approx(sorted(expected)), (seed, given)
    return len(given)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_unknown_headings_reversed_rows_other_dates_and_a_stray_column(first, tmp_path):
    options = [outcome(seed, tmp_path / "in.csv") for seed in range(first, first + 100)]
    assert options.count(0) > 10


def test_assets_that_start_at_one_price_are_not_taken_for_one_stock(tmp_path):
    for seed in range(100):
        random = np.random.default_rng([13, seed])
        steps = random.normal(0, 0.01, (int(random.choice([30, 60, 250])), 7))
        prices = pd.DataFrame(100 * np.exp((steps[:, 1:] + steps[:, :1]).cumsum(axis=0)))
        prices.add_prefix("S").to_csv(tmp_path / "in.csv", index=False)
        assert len(pb.read_market(tmp_path / "in.csv", quiet=True).assets) == 6
