"""Bands, classes and cash on the command line, and the reasons that it gives."""

from pathlib import Path

import pytest

import pyomo_buyin as pb

REBALANCE = "rebalance held.csv --targets targets.csv"


@pytest.fixture(autouse=True)
def files(cli):
    Path("held.csv").write_text("Symbol,Quantity,Price\nA,56,100\nB,27,100\nC,17,100\n")
    Path("targets.csv").write_text("Symbol,Target\nA,50\nB,30\nC,20\n")


def orders(done):
    return {asset: own["shares"] for asset, own in done.json["orders"].items()}


def lines(done):
    return [" ".join(line.split()) for line in done.out.splitlines()]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"A": -6, "B": 3, "C": 3}),
        ("--band 2%", {"A": -4, "B": 2, "C": 2}),
        ("--lazy --deposit -300", {"A": -3}),
        ("--never-buy B,C --never-sell C", {"A": -6}),
        ("--sell-only --min-cash 700", {"A": -7}),
        ("--fee-fixed 50", {}),
        ("--fee-fixed 50 --deposit 150 --max-fee-share none", {"A": -6, "B": 3, "C": 3}),
    ],
)
def test_the_flags(cli, flags, expected):
    assert orders(cli(f"{REBALANCE} {flags} --json")) == expected


def test_the_targets_may_hold_bands_and_cash_and_other_rules_are_named(cli):
    Path("targets.csv").write_text(
        "Symbol,Target,Band,Max\nA,45%,9%,1\nB,27%,,1\nC,17%,,1\ncash,11%,8%,1\n"
    )
    done = cli(REBALANCE)
    assert {"A 53 56.00% 53.00% 45.00% 9.00%", "cash 0.00% 3.00% 11.00% 8.00%"} <= set(lines(done))
    assert "Did not use the columns Max" in done.err and "Left out" not in done.err


@pytest.mark.parametrize(
    "classes",
    ["A,Stocks\nB,Bonds\nC,Stocks\n", "Symbol,Stocks,Bonds\nA,100%,\nB,0%,100%\nC,100%,0%\n"],
)
def test_classes_stand_beside_their_targets(cli, classes):
    Path("classes.csv").write_text(classes)
    Path("targets.csv").write_text("Class,Target\nStocks,60%\nBonds,40%\n")
    found = lines(cli(f"{REBALANCE} --classes classes.csv"))
    assert {"Stocks 73.00% 60.00% 60.00%", "Buy B 13 100.00 1,300.00 0.00"} <= set(found)


@pytest.mark.parametrize(
    ("flags", "code", "reason"),
    [
        ("--band 10%", 0, "Nothing is traded, since every weight is within its band"),
        ("--buy-only", 0, "Nothing is traded, since A is above its target, but may not be sold"),
        (
            "--lazy --deposit 60",
            0,
            "60.00 of the cash stays idle, since B is 318.00 below its target, "
            "and one share of B costs 100.00",
        ),
        ("--lazy --deposit 150 --min-order 500", 0, "the smallest order is 500.00"),
        ("--deposit 150 --fee-fixed 50", 0, "150.00 in B is not worth its fee of 50.00"),
        (
            "--deposit -5000 --never-sell A",
            1,
            "rise by 5,000.00, but sales can raise only 4,400.00 after fees: A may",
        ),
        (
            "--band 2% --never-sell A",
            1,
            "A is worth 5,600.00, and its band is from 4,800.00 to 5,200.00, but A may not be sold",
        ),
        ("--band 0.1% --deposit 130", 1, "A moves in steps of 100.00"),
    ],
)
def test_it_says_why(cli, flags, code, reason):
    done = cli(f"{REBALANCE} {flags}")
    assert done.code == code and reason in done.out


def test_a_withdrawal_out_of_reach_is_not_blamed_on_a_band(cli):
    done = cli(f"{REBALANCE} --band 2% --deposit -10000 --fee-fixed 1 --json")
    reason = "The cash must rise by 10,000.00, but sales can raise only 9,997.00 after fees."
    assert done.json["reasons"] == [reason]


def test_the_saved_account_keeps_the_new_settings(cli):
    cli(f"{REBALANCE} --min-cash 250 --never-sell B --save-account new.csv")
    saved = pb.read_account("new.csv")
    assert (saved.min_cash, saved.buy_only.to_dict(), saved.cash) == (250, {"B": True}, 300)


def test_the_help_leads_with_what_matters_and_hides_what_cannot_apply(cli):
    text = cli("rebalance --help").out
    assert text.index("--deposit") < text.index("--estimator") and "--allow-short" not in text
    assert "--allow-short" in cli("solve --help").out
