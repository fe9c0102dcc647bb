"""Targets and benchmark weights, from people's sheets and funds' downloads."""

import pytest

import pyomo_buyin as pb
from tests.files.samples import STATEMENTS


def read(text, folder, *column):
    (folder / "weights.csv").write_text(text, encoding="utf-8")
    return pb.read_weights(folder / "weights.csv", *column).to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "expected"),
    [("wrong_column", {"ALFA": 0.7, "GAMA": 0.3}), ("invesco", {"ALFA": 0.6, "GAMA": 0.4})],
)
def test_a_sample(name, expected):
    found = pb.read_weights(STATEMENTS / f"targets_{name}.csv")
    assert found.to_dict() == pytest.approx(expected, abs=1e-5) and found.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "rest", "left"),
    [
        ("ishares", {"GAMA": 0.398, "Cash": 0.002}, "'USD' .0.20%"),
        ("ark", {"GAMA": 0.39}, "ACME GOVT"),
    ],
)
def test_a_funds_other_rows_are_named(name, rest, left):
    with pytest.warns(pb.DataWarning, match=left):
        found = pb.read_weights(STATEMENTS / f"targets_{name}.csv")
    assert found.to_dict() == {"ALFA": 0.6} | rest


@pytest.mark.parametrize(
    "text",
    [
        "A,0.6\nB,0.3\nC,0.1\n",
        "A,60\nB,30\nC,10\n",
        "A,B,C\n60%,30%,10%\n",
        "My plan\n\nTicker;Osuus\nA;60,0\nB;30,0\nC;10,0\nTotal;100,0\n",
        "Symbol,Current %,Allocation,Price\nA,10,60,5\nB,10,30,5\nC,80,10,90\n",
        "Symbol,Class,Target\nA,Stocks,60%\nB,Managed futures,30%\nC,Cash,10%\n,,100%\n",
        "Fund Ticker,Holding Ticker,Weight\nZ,A,60\nz,B,30\nZ.,C,10\n",
        "Tunnus,Arvo,Paino\nA,6000,0.6\nB,3000,0.3\nC,1000,0.1\n",
    ],
)
def test_a_sheet(text, tmp_path):
    assert read(text, tmp_path) == {"A": 0.6, "B": 0.3, "C": 0.1}


def test_two_columns_of_weights_need_a_choice(tmp_path):
    text = "Symbol,Weight,Toive\nA,10%,70%\nB,90%,30%\n"
    with pytest.raises(pb.DataError, match=r"Weight, Toive.*column="):
        read(text, tmp_path)
    assert read(text, tmp_path, "toive") == read(text, tmp_path, 3) == {"A": 0.7, "B": 0.3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A,3\nB,2\nC,1\n", "add up to 6,"),
        ("Symbol,Target\nA,\nB,0.5\n", "line 2: A has no value"),
        ("Symbol,Target\nA,half\nB,0.5\n", "'half' is not a number"),
        ("Symbol,Target\nA,0.5\nA,0.5\n", "repeats the label A"),
        ("Symbol,Quantity\nA,60\nB,40\n", "no column of weights"),
    ],
)
def test_a_sheet_in_doubt_is_refused(text, cause, tmp_path):
    with pytest.raises(pb.DataError, match=cause):
        read(text, tmp_path)


def test_a_world_fund_keeps_two_companies_with_one_ticker_apart(tmp_path):
    rows = [f'T{k},Firma {k},Aktien,"0,03"' for k in range(3000)]
    rows += ['MRK,Eins,Aktien,"6,00"', 'MRK,Zwei,Aktien,"3,90"', 'ESH6,Index,Futures,"0,00"']
    text = 'Stand,"1.Juli2026"\n\nEmittententicker,Name,Klasse,Gewichtung (%)\n' + "\n".join(rows)
    with pytest.warns(pb.DataWarning, match="share the symbols MRK|'ESH6'"):
        found = read(text, tmp_path)
    assert (len(found), found["MRK (Eins)"], found["T7"]) == (3002, 0.06, 0.0003)
