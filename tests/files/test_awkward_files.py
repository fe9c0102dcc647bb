"""Made-up numbers in the layouts of sites, brokers and spreadsheets."""

import bz2
import datetime
import gzip
import lzma
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import pyomo_buyin as pb
from pyomo_buyin.files.sheets import opening, text
from tests.files.samples import AWKWARD, CLEAN, PRICES, write
from tests.files.test_files import assert_estimates

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_buyin.DataWarning")
ONE, TWO = [-0.00021], [-0.00021, -0.00059]


def read(name, **options):
    (path,) = (path for path in AWKWARD.iterdir() if name in (path.name, path.stem))
    return pb.read_market(path, quiet=True, **options)


def correlation(market):
    cov = market.cov.to_numpy()
    return cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])


MEANS = {
    **dict.fromkeys(["nasdaq_nordic", "bse_500325", "quantmod_plus_indicator"], ONE),
    **dict.fromkeys(["investing_br", "binance_klines", "metastock", "yahoo_japan"], ONE),
    **dict.fromkeys(["yahoo_page_dividend_row", "mt4_headerless", "date_and_time_columns"], ONE),
    **dict.fromkeys(["epoch_unrecognised_heading_newest_first", "finam_ddmmyy"], ONE),
    **dict.fromkeys(["twse_roc_dates", "months_fr_newest_first", "months_de_newest_first"], TWO),
    **dict.fromkeys(
        [
            "dates_no_year_newest_first",
            "dates_ddmmyyyy",
            "cjk_dates",
            "year_and_month",
            "dst_fall_back",
        ],
        TWO,
    ),
    **dict.fromkeys(["closing_times", "long_compustat", "prices.csv.gz", "prices_csv"], TWO),
    **dict.fromkeys(["date_price_pairs", "bdh_repeated_dates"], (-0.00271, -0.00264)),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_means(name):
    assert read(name).mean.tolist()[:2] == approx(MEANS[name], abs=6e-6)
    assert len(read(name).assets) == len(MEANS[name]) or name.startswith("prices")


@pytest.mark.parametrize(
    ("name", "assets", "periods"),
    [
        ("long_price_first", ["BANK", "INSURE", "BROKER"], 7),
        ("file_per_day", ["A", "B", "C"], 4),
        ("long_compustat", ["AAA", "BBB"], 29),
        ("tickers_LOW_NAV", ["HD", "LOW", "NAV"], 29),
        ("tickers_DAY", ["DAY", "HD", "KO"], 29),
        ("r_write_table", ["AAA", "BBB", "CCC"], 29),
        ("holiday_row_all_missing", ["AAA", "BBB"], 28),
        ("intraday_zones", ["AAA", "BBB"], 29),
        ("bdh_repeated_dates", ["AAA US Equity", "BBB LN Equity"], None),
    ],
)
def test_the_assets_and_periods(name, assets, periods):
    market = read(name)
    assert market.assets == assets and periods in (None, market.periods)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("date_price_pairs", 0.93), ("bdh_repeated_dates", 0.93), ("intraday_zones", 0.95)],
)
def test_series_are_joined_by_time(name, expected):
    assert correlation(read(name)) == approx(expected, abs=0.006)


def test_parquet():
    expected = pd.read_parquet(AWKWARD / "prices.parquet").select_dtypes("number")
    assert_estimates(read("prices.parquet"), expected.pct_change().iloc[1:])


def test_crsps_letter_codes():
    assert read("crsp_letter_code", kind="returns").mean.tolist() == approx(TWO, abs=6e-6)


@pytest.mark.parametrize(
    ("name", "options", "means"),
    [
        ("dates_day_of_year", {"date_format": "%Y_%j"}, TWO),
        ("dates_day_of_year", {"order": "newest_first"}, TWO),
        ("dot_thousands_whole_prices", {"decimal": ","}, [-0.0002]),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(name, options, means):
    with pytest.raises(pb.DataError, match=f"{next(iter(options))}="):
        read(name)
    assert read(name, **options).mean.tolist() == approx(means, abs=3e-5)


@pytest.mark.parametrize(
    ("name", "options", "words", "assets"),
    [
        ("volume_among_prices", {}, "Volume", 2),
        ("rownum_after_date", {}, "No seems to hold a counter", 2),
        ("unadjusted_split", {}, r"split.*AAA by -7\d% on 2024-01", 2),
        ("gross_returns", {}, "AAA, BBB.*gross returns", 2),
        ("returns_with_change_column", {"kind": "returns"}, "Change.*changes in price", 1),
        ("seven_day_calendar", {}, "missing='common_dates'", 2),
    ],
)
def test_a_warning_names_the_cause(name, options, words, assets):
    with pytest.warns(pb.DataWarning, match=words):
        assert len(read(name, **options).assets) == assets


@pytest.mark.parametrize("name", ["nasdaq_nordic", "bse_500325", "closing_times", "tickers_DAY"])
def test_an_ordinary_file_gives_no_warning(name):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        read(name)
    assert [str(warning.message) for warning in said] == []


def test_common_dates_keep_the_weekends_return():
    folder = AWKWARD / "seven_day_calendar"
    both = pd.DataFrame({p.stem: pd.read_csv(p, index_col=0)["Close"] for p in folder.iterdir()})
    market = read("seven_day_calendar", missing="common_dates")
    assert market.periods == 29
    assert_estimates(market, both.sort_index().dropna().pct_change().iloc[1:])


@pytest.mark.parametrize("cell", ["Z1048576", "CA1048576"])
def test_a_stray_cell_is_named(cell):
    with pytest.raises(pb.DataError, match=cell):
        read(f"stray_{cell}")


def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        (PRICES**2).to_excel(book, sheet_name="Old")
        PRICES.to_excel(book, sheet_name="New")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    book["Old"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "book.xlsx")
    assert_estimates(pb.read_market(tmp_path / "book.xlsx"))
    hidden = pb.read_market(tmp_path / "book.xlsx", table="Old")
    assert_estimates(hidden, (PRICES**2).pct_change().iloc[1:])


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_compressed_file_whole_cut_short_and_too_large(library, tmp_path, monkeypatch):
    packed = library.compress(CLEAN.encode() + b"\n" * 5000)
    assert_estimates(pb.read_market(write(tmp_path / "in.csv.gz", packed)))
    with pytest.raises(pb.DataError, match="cannot be unpacked"):
        pb.read_market(write(tmp_path / "cut.gz", packed[:-20]))
    monkeypatch.setattr(opening, "MOST_BYTES", 2000)
    with pytest.raises(pb.DataError, match="larger than the limit"):
        pb.read_market(tmp_path / "in.csv.gz")


def test_an_archive_of_one_file_a_ticker(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for ticker, prices in PRICES.items():
            archive.writestr(f"daily/{ticker}.csv", prices.rename("Close").to_csv())
    assert_estimates(pb.read_market(tmp_path / "all.zip"))


def test_files_of_one_day_each_with_the_date_in_their_names(tmp_path):
    for day, prices in PRICES.iterrows():
        prices.rename("Close").rename_axis("Symbol").to_csv(tmp_path / f"eod_{day:%Y-%m-%d}.csv")
    assert_estimates(pb.read_market(tmp_path))


@pytest.mark.parametrize("how", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}, {"sep": " "}])
@pytest.mark.parametrize("is_long", [False, True])
def test_a_large_file_is_read_in_batches_as_a_small_one_is(how, is_long, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    prices = pd.DataFrame(
        np.round(90 * np.exp(random.normal(0, 0.01, (400, 3)).cumsum(axis=0)), 3),
        pd.bdate_range("2020-01-01", periods=400, name="Date"),
        ["2330", "0050", "NA"],
    )
    prices.iloc[[100, 250], [0, 1]] = np.nan
    table = prices.melt(ignore_index=False, var_name="Code", value_name="Px") if is_long else prices
    content = table.to_csv(na_rep="#VALUE!" if is_long else "NA", **how) + "Source: made up\n"
    for name, value in (("SMALL_FILE", 1000), ("BATCH_BYTES", 2000), ("BATCH_LINES", 10)):
        monkeypatch.setattr(text, name, value)
    path = write(tmp_path / "in.csv", content)
    assert (opening.read_books(path, text.Dialect())[0][0].codes == 1).sum() > 500
    assert_estimates(pb.read_market(path), prices.pct_change(fill_method=None).dropna())


@pytest.mark.parametrize(
    "label",
    [
        lambda day: day.date(),
        lambda day: day.to_pydatetime().replace(tzinfo=datetime.timezone.utc),
        lambda day: f"{day:%Y-%m-%d}",
        lambda day: f"{day:%d %b %Y}",
        lambda day: f"{day:%m/%d}",
        lambda day: int(f"{day:%Y%m%d}"),
    ],
)
def test_a_frame_that_is_newest_first(label):
    frame = PRICES[::-1].set_axis(
        pd.Index([label(day) for day in PRICES.index[::-1]], dtype=object)
    )
    for own in (frame, frame.set_axis(frame.index.infer_objects())):
        market = pb.Market.from_prices(own)
        assert_estimates(market)
        assert market.prices.tolist() == PRICES.iloc[-1].tolist()


def test_a_frame_gets_the_care_of_a_file():
    with pytest.raises(pb.DataError, match="to_datetime"):
        pb.Market.from_prices(PRICES.set_axis(PRICES.index.strftime("%Y_%j")))
    bars = pd.read_csv(AWKWARD / "bse_500325.csv", index_col=0)
    with pytest.raises(pb.DataError, match="one stock's high, low and close"):
        pb.Market.from_prices(bars)
    with pytest.warns(pb.DataWarning, match="Volume seems to hold a volume"):
        pb.Market.from_prices(pd.read_csv(AWKWARD / "volume_among_prices.csv", index_col=0))
    with pytest.raises(pb.DataError, match="unstack"):
        pb.Market.from_prices(PRICES.stack().to_frame())


def test_a_singular_covariance_is_warned_of_with_its_cure():
    returns = np.random.default_rng(0).normal(0, 0.02, (6, 10))
    with pytest.warns(pb.DataWarning, match="6 periods are too few for 10 assets.*ledoit_wolf"):
        pb.Market.from_returns(returns)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pb.Market.from_returns(returns, estimator="ledoit_wolf").periods == 6


def test_keep_and_drop_take_headings_numbers_and_assets(tmp_path):
    wide = write(tmp_path / "wide.csv", CLEAN)
    long = PRICES.melt(ignore_index=False, var_name="Ticker", value_name="Price").to_csv()
    for path in (wide, write(tmp_path / "long.csv", long)):
        assert pb.read_market(path, keep=["NA", "0050"]).assets == ["NA", "0050"]
        assert pb.read_market(path, drop="NA").assets == ["0050", "Nestlé"]
        with pytest.raises(pb.DataError, match=re.escape("names Nowhere, not among NA")):
            pb.read_market(path, drop="Nowhere")
    assert pb.read_market(wide, drop=4).assets == ["NA", "0050"]
