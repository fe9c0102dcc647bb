"""Accounts on the command line."""

from pathlib import Path

import pandas as pd
import pytest

import pyomo_buyin as pb

FEES = "--min-order 200 --fee-rate 1% --fee-minimum 3"
REBALANCE = "rebalance held.csv --targets targets.csv"


@pytest.fixture(autouse=True)
def files(cli):
    Path("held.csv").write_text("Symbol,Quantity,Price\nA,10,130\nB,4,47\nC,1,210\nX,2,5\n")
    Path("targets.csv").write_text("Symbol,Target (%)\nA,50\nB,30\nC,20\n")


def test_the_terminal_shows_orders_weights_fees_and_cash(cli):
    done = cli(f"{REBALANCE} --deposit -600 {FEES}")
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    wanted = ["Sell A 6 130.00 780.00 7.80", "A 4 118.40% 47.70% 50.00%", "fees: 7.80"]
    wanted += ["cash left: 172.20", "kept, outside the capital: 2 X"]
    assert done.code == 0 and [line for line in wanted if line not in lines] == []


def test_the_orders_are_written_and_the_saved_account_serves_next_time(cli):
    first = cli(
        f"{REBALANCE} --deposit 700 --buy-only --json -o orders.csv --save-account new.csv"
    ).json
    assert first["orders"]["B"] == {"shares": 10, "price": 47, "amount": 470, "fee": 0}
    assert (first["cash"], first["kept"]) == (20, {"X": 2})
    assert pd.read_csv("orders.csv", index_col="asset").to_dict("index") == first["orders"]
    assert pb.read_account("new.csv").shares.to_dict() == {"A": 10, "B": 14, "C": 2, "X": 2}
    Path("now.csv").write_text("A,100\nB,47\nC,210\n")
    second = cli(
        "rebalance new.csv --targets targets.csv --prices now.csv --deposit 80 --json"
    ).json
    assert (second["orders"], second["cash"]) == (
        {"A": {"shares": 1, "price": 100, "amount": 100, "fee": 0}},
        0,
    )


def test_the_targets_may_give_the_price_of_a_new_asset(cli):
    Path("targets.csv").write_text("Name,Symbol,Price,Weight\nNew,N,85,1\nOld,A,1,0\n")
    orders = cli(f"{REBALANCE} --json").json["orders"]
    assert {asset: own["shares"] for asset, own in orders.items()} == {"A": -10, "N": 15}


def test_the_other_commands_take_an_account(cli):
    given = "mean.csv cov.csv --account held.csv --cash 700 --max-cash 0.05 --max-trades 1 --json"
    assert cli(f"solve {given}").json["orders"]["A"]["shares"] == 5
    best = cli(f"compare {given} --solver buyin.bnb").json["rows"][0]["objective"]
    assert cli(f"frontier {given} --points 2").json["rows"][0]["objective"] == pytest.approx(best)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{REBALANCE} --save-account held.csv", "is an input"),
        (f"{REBALANCE} --capital 5", "--deposit"),
        (f"{REBALANCE} --deposit -9000", "capital must be positive"),
        (f"{REBALANCE} --fee-rate 1", "0.01 for 1%"),
        ("solve --deposit 5", "needs --account"),
        ("solve mean.csv cov.csv --holdings held.csv", "shares of capital"),
        ("rebalance targets.csv --targets held.csv", "holds no positions"),
    ],
)
def test_bad_input_is_named(cli, line, cause):
    done = cli(line)
    assert done.code == 2 and cause in done.err
