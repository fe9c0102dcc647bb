"""A known account, written in many ways: it comes back, or an error names the option that helps."""

import csv
import random
import re
import warnings

import pytest

import pyomo_buyin as pb

ENGLISH = {
    "symbol": "Symbol",
    "name": "Description",
    "quantity": "Quantity",
    "price": "Last Price",
    "value": "Market Value",
    "paid": "Average Price",
    "cost": "Cost Basis",
    "gain": "Gain/Loss",
    "share": "% of Account",
}


def known_account(rng):
    has_fractions, are_round = rng.random() < 0.3, rng.random() < 0.2
    return {
        symbol: (
            round(rng.uniform(1, 400), rng.choice([1, 2, 3]) if has_fractions else 0),
            round(rng.uniform(2, 1500), 0 if are_round else 2),
        )
        for symbol in rng.sample(
            ["AAA", "BB", "CCCC", "DD.B", "EE", "FFF", "NA"], rng.randint(1, 7)
        )
    }, rng.choice([0, round(rng.uniform(1, 9000), 2)])


def rows_of(rng, positions, cash):
    unit, has_lots, has_subtotals = rng.choice([1, 1, 100]), rng.random() < 0.3, rng.random() < 0.3
    whole = sum(count * price for count, price in positions.values()) + cash
    rows, since = [], []
    for symbol, (count, price) in positions.items():
        first = rng.randint(1, int(count) - 1) if has_lots and count >= 2 else count
        for lot in filter(None, (first, round(count - first, 3))):
            paid, value = round(price * rng.uniform(0.5, 1.6), 2), round(lot * price, 2)
            cost = round(lot * paid, 2)
            since.append(value)
            rows.append(
                {"symbol": symbol, "name": f"Total {symbol.title()} Fund", "quantity": lot}
                | {"price": price * unit, "value": value, "paid": paid * unit, "cost": cost}
                | {"gain": value - cost, "share": 100 * value / whole}
            )
        if has_subtotals and rng.random() < 0.5:
            rows.append({"symbol": rng.choice(["Subtotal", ""]), "value": sum(since)})
            since = []
    rows += [{"symbol": "Cash", "value": cash}] if cash else []
    total = sum(row["value"] for row in rows if "quantity" in row) + cash
    return rows + [{"symbol": rng.choice(["Total", ""]), "value": total}] * rng.randint(0, 1)


def disguised(rng, path, positions, cash):
    """Writes the file, and returns where each column is."""
    extras = [["name"], ["paid", "cost"], ["paid"], ["cost"], ["gain"], ["share"]]
    columns = ["symbol", "quantity", "price", "value"]
    columns = list(dict.fromkeys(sum(rng.sample(extras, rng.randint(0, 4)), columns)))
    rng.shuffle(columns)
    known, has_comma, is_grouped = (
        rng.choice([0, 0, 0.5, 1]),
        rng.random() < 0.5,
        rng.random() < 0.5,
    )

    def written(column, cell):
        if isinstance(cell, str):
            return cell
        text = format(cell, "," * is_grouped + (".10g" if column == "quantity" else ".2f"))
        return text.translate(str.maketrans(",.", ".,")) if has_comma else text

    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=";" if has_comma else ",")
        writer.writerow(
            ENGLISH[own] if rng.random() < known else f"Sarake {'abcdefghi'[place]}"
            for place, own in enumerate(columns)
        )
        for row in rows_of(rng, positions, cash):
            writer.writerow(written(own, row.get(own, "")) for own in columns)
    return {f"{own}_column": place for place, own in enumerate(columns, 1)}


def options_needed(seed, path):
    rng = random.Random(seed)
    positions, cash = known_account(rng)
    places, options = disguised(rng, path, positions, cash), {}
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                account = pb.read_account(path, **options)
            break
        except pb.DataError as error:
            named = [own for own in re.findall(r"(\w+_column)=", str(error)) if own not in options]
            assert named, f"{error}\n{path.read_text()}"
            options[named[0]] = places[named[0]]
    counts, prices = ({k: own[slot] for k, own in positions.items()} for slot in (0, 1))
    assert account.shares.to_dict() == pytest.approx(counts), path.read_text()
    assert account.prices.to_dict() == pytest.approx(prices, rel=1e-3), path.read_text()
    assert account.cash == cash, path.read_text()
    return options


def test_it_is_that_account_or_an_error_that_leads_to_it(tmp_path):
    needed = [options_needed(seed, tmp_path / "positions.csv") for seed in range(400)]
    assert 0.4 * len(needed) < needed.count({}) < len(needed)
