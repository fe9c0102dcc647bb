"""Rule files as spreadsheets write them: each is honoured, or refused with its cause."""

import os
import stat

import pandas as pd
import pytest
from pytest import approx

from tests.files.samples import AWKWARD, write
from tests.support import ROOT

PRICES = ROOT / "models" / "data" / "prices.csv"
FINANCE = ["BANK", "INSURE", "BROKER"]


def finance(done):
    return sum(done.json["weights"].get(asset, 0) for asset in FINANCE)


@pytest.mark.parametrize(
    ("flag", "name", "cause"),
    [
        ("--groups", "groups_merged_cells", "line 3: BANK has no group"),
        ("--groups", "groups_percent", "could never bind"),
        ("--groups", "groups_header_only", "would limit nothing"),
        ("--holdings", "holdings_empty_cell", "BANK has no value"),
        ("--holdings", "holdings_headerless_na_first", "BANK has no value"),
        ("--capital 1e5 --prices", "prices_thousands", "--decimal"),
    ],
)
def test_a_rule_that_would_be_lost_is_refused(cli, flag, name, cause):
    done = cli(f"solve {flag}", AWKWARD / f"{name}.csv", PRICES)
    assert done.code == 2 and cause in done.err


@pytest.mark.parametrize(
    "content",
    [
        (AWKWARD / "groups_case.csv").read_text(),
        "group,asset,max_weight\nSanté,BANK,0.2\nsante\u0301.,INSURE,0.2\nSANTE,BROKER,0.2\n",
        "Sector;Ticker;Name;Max weight (%)\nf;BANK;a bank;20\nf;INSURE;;\nf;BROKER;;\n",
        "Limits\n\ngroup,asset,max_weight,beta\nf,BANK,20%,1.1\nf,INSURE,,1\nf,BROKER,,2\n",
        "group,asset,max_weight\nf,,0.2\nf,BANK,\nf,INSURE,\nf,BROKER,\n",
    ],
)
def test_a_sector_cap_is_honoured(cli, tmp_path, content):
    assert finance(cli("solve --json", PRICES)) > 0.3
    done = cli("solve --json --groups", write(tmp_path / "groups.csv", content), PRICES)
    assert finance(done) == approx(0.2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("group,asset,max_wieght\nf,BANK,0.2\n", "must have the columns"),
        ("group,asset,min_weight,maxw\nf,BANK,0.1,0.2\n", "must have the columns"),
        ("group,asset,max_weight\nf,BANK,\n", "no group a limit"),
        ("group,asset,max_weight\nf,BANK,0.2\nF,OIL,0.3\n", "more than one max_weight"),
        ("group,asset,max_weight\nf,BANK,0.2\ng,,0.3\n", "no asset to the group g"),
    ],
)
def test_a_faulty_groups_file(cli, tmp_path, content, cause):
    done = cli("solve --groups", write(tmp_path / "groups.csv", content), PRICES)
    assert done.code == 2 and cause in done.err


def test_a_heading_in_percent(cli):
    done = cli("solve --json --max-weight", AWKWARD / "maxw_percent.csv", PRICES)
    assert max(done.json["weights"].values()) == approx(0.1)


def test_one_file_serves_two_flags_by_its_headings(cli, tmp_path):
    write(
        tmp_path / "both.csv", "note,asset,max_weight,min_weight\nx,BANK,0.1,0.1\ny,OIL,0.5,0.4\n"
    )
    weights = cli("solve --json --min-weight both.csv --max-weight both.csv", PRICES).json[
        "weights"
    ]
    assert weights["BANK"] == approx(0.1) and not 0 < weights.get("OIL", 0) < 0.4


@pytest.mark.parametrize(("name", "row"), [("holdings_total", "Total"), ("holdings_cash", "Cash")])
def test_a_total_or_cash_is_left_out_with_a_note(cli, name, row):
    done = cli("solve --json --max-turnover 0.1 --holdings", AWKWARD / f"{name}.csv", PRICES)
    assert f"Left out the rows '{row}'" in done.err
    assert done.json["weights"]["BANK"] == approx(0.5, abs=0.1)


def test_decimal_settles_a_rule_file_too(cli):
    flags = "solve --json --capital 1e5 --max-cash 0.05 --decimal . --prices"
    done = cli(flags, AWKWARD / "prices_thousands.csv", PRICES)
    assert done.json["weights"]["BANK"] * 1e5 / done.json["shares"]["BANK"] == approx(1250)


@pytest.mark.parametrize("name", ["portfolio_one", "portfolio_lots", "portfolio_after_rebalance"])
def test_our_own_output_is_read_back(cli, name):
    path = AWKWARD / f"{name}.csv"
    done = cli("solve --json --max-trades 0 --max-cash 0.1 --holdings", path, AWKWARD / "odd.csv")
    saved = pd.read_csv(path, dtype={"asset": str})
    assert done.json["weights"] == approx(
        dict(zip(saved.asset.str.lstrip("'"), saved.weight, strict=True))
    )


def test_saving_keeps_a_files_mode(cli, tmp_path):
    write(tmp_path / "out.csv", "old").chmod(0o600)
    assert cli("solve -o out.csv").code == 0
    assert stat.S_IMODE(os.stat("out.csv").st_mode) == 0o600 and "weight" in pd.read_csv("out.csv")


@pytest.mark.parametrize("command", ["solve", "frontier --points 3"])
def test_a_locked_file_costs_neither_the_printed_result_nor_the_other_files(
    command, cli, tmp_path, monkeypatch
):
    def replace(draft, target, rename=os.replace):
        if target.suffix == ".csv":
            raise PermissionError(13, "Permission denied")
        rename(draft, target)

    monkeypatch.setattr(os, "replace", replace)
    write(tmp_path / "out.csv", "old")
    done = cli(f"{command} -o out.csv -o out.json")
    assert done.code == 2 and "optimal" in done.out and "Cannot write out.csv" in done.err
    assert (tmp_path / "out.csv").read_text() == "old" and (tmp_path / "out.json").exists()


def test_too_many_points_are_refused(cli):
    done = cli("frontier --points 100000000")
    assert done.code == 2 and "at most 100,000" in done.err


def test_the_flags_that_settle_a_file(cli):
    path = AWKWARD / "year_and_month.csv"
    assert list(cli("solve --json --date-column Year,Month --keep BBB", path).json["weights"]) == [
        "BBB"
    ]
    path = AWKWARD / "dates_day_of_year.csv"
    assert "--date-format" in cli("solve", path).err
    assert cli("solve --json --date-format %Y_%j --drop BBB", path).json[
        "expected_return"
    ] == approx(-0.00021, abs=6e-6)
