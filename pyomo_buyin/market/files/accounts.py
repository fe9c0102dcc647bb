"""`read_account`: a broker's export of positions, or a file of our own."""

from __future__ import annotations

import os
import re
import warnings
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_buyin.errors import DataError, DataWarning, OptionError
from pyomo_buyin.market.account import Account, relabelled
from pyomo_buyin.market.files import vocabulary
from pyomo_buyin.market.files.cells import (
    NUMBER,
    TEXT,
    currency_of,
    kinds_of,
    numbers_in,
    proved_mark,
)
from pyomo_buyin.market.files.opening import read_books
from pyomo_buyin.market.files.saved_accounts import is_saved_account, saved_settings
from pyomo_buyin.market.files.sheet import Dialect, Sheet
from pyomo_buyin.market.files.vocabulary import CASH, TOTALS, key
from pyomo_buyin.market.labels import labels_of, listed
from pyomo_buyin.market.ledger import exact

SETTINGS = "cash", "prices", "lot_size", "min_order", "min_position", "fees", "buy_only"
DIALECT = "encoding", "separator", "decimal"
HEADINGS = {  # best first
    "symbol": vocabulary.SYMBOL,
    "quantity": vocabulary.QUANTITY,
    "price": ["lastprice", "currentprice", "marketprice", "shareprice", *vocabulary.PRICE],
    "value": [
        "currentvalue",
        "marketvalue",
        "mktval",
        "totalvalue",
        "positionvalue",
        "value",
        "wert",
    ],
    "currency": ["currency", "ccy", "wahrung", "devise", "valuta", "moneda"],
}
OF_TRADES = {"tradedate", "datetime", "transactiontype", "settlementdate", "action", "buysell"}
CURRENCIES = {"usd", "eur", "gbp", "chf", "jpy", "cad", "aud", "sek", "nok", "dkk", "pln"}
SAME_VALUE = 0.03  # shares times price, against the stated value


def read_account(path: str | os.PathLike[str], **settings: Any) -> Account:
    """A table with a symbol and a quantity column, or a file from `Account.save`.

    `settings` are those of `Account`, and replace the file's; `prices` does so asset by asset.
    `encoding`, `separator` and `decimal` settle a doubt.
    """
    if unknown := settings.keys() - {*SETTINGS, *DIALECT}:
        raise OptionError(
            f"read_account has no setting {listed(unknown)}. "
            f"It has {', '.join(SETTINGS + DIALECT)}."
        )
    dialect = Dialect(**{name: settings.pop(name, None) for name in DIALECT})
    sheets = [sheet for book in read_books(Path(path), dialect) for sheet in book]
    is_ours = is_saved_account(sheets[0])
    given = {name: own for name, own in settings.items() if own is not None}
    if is_ours:
        found = saved_settings(sheets[0], dialect.decimal)
    else:
        found = _exported(sheets, dialect, needs_cash="cash" not in given)
    old = labels_of(found["prices"]) or [] if is_ours else []
    if labels_of(given.get("prices")) is not None and labels_of(found["prices"]) is not None:
        fresh = relabelled(pd.Series(given["prices"]).dropna(), list(found["prices"].index))
        given["prices"] = {**found["prices"], **fresh}
        old = [label for label in old if label not in fresh.index]
    elif "prices" in given:
        old = []
    account = Account(**found | given)
    account._old_prices = old
    return account


def _exported(sheets: list[Sheet], dialect: Dialect, needs_cash: bool) -> dict[str, Any]:
    tables = [table for sheet in sheets for table in _tables(sheet)]
    if not tables:
        raise DataError(
            f"{sheets[0].path} holds no positions: it needs a column headed Symbol or Ticker, and "
            "one headed Quantity or Shares. A list of trades will not do."
        )
    positions = _Positions(sheets[0].path)
    for table in tables:
        positions.add(table, dialect.decimal)
    if needs_cash and not positions.has_cash:
        positions.add_cash_beside(sheets, tables, dialect.decimal)
    if needs_cash and not (positions.shares or positions.has_cash):
        raise DataError(f"{sheets[0].path} has headings, but no position and no cash (--cash).")
    return positions.settings()


class _Table:
    def __init__(self, sheet: Sheet, head: int, rows: list[int]) -> None:
        self.sheet, self.rows, keys = sheet, rows, list(map(key, sheet.row(head)))
        self.columns = {
            part: keys.index(word)
            for part, words in HEADINGS.items()
            if (word := next((word for word in words if word in keys), None))
        }
        self.is_of_positions = {
            "symbol",
            "quantity",
        } <= self.columns.keys() and OF_TRADES.isdisjoint(keys)
        if keys[1:2] == ["header"]:  # each row names its section, and tax lots repeat a position
            self.is_of_positions &= "position" in keys[0]
            kinds = ({*map(key, sheet.row(row)[1:3])} for row in rows)
            repeats = {"lot", "total", "subtotal", "notes"}
            self.rows = [
                row for row, own in zip(rows, kinds, strict=True) if own.isdisjoint(repeats)
            ]

    def cell(self, row: int, part: str) -> str:
        return self.sheet.row(row)[self.columns[part]] if part in self.columns else ""


def _tables(sheet: Sheet) -> list[_Table]:
    """Each begins at a row of words alone."""
    kinds = kinds_of(sheet)
    is_head = ((kinds == TEXT).sum(axis=1) > 1) & ~(kinds == NUMBER).any(axis=1)
    known = {word for words in HEADINGS.values() for word in words} | {"header", *OF_TRADES}
    heads = [row for row in np.flatnonzero(is_head).tolist() if known & {*map(key, sheet.row(row))}]
    ends = [*heads[1:], len(kinds)]
    tables = [
        _Table(sheet, head, list(range(head + 1, end)))
        for head, end in zip(heads, ends, strict=False)
    ]
    return [table for table in tables if table.is_of_positions]


class _Positions:
    def __init__(self, path: Path) -> None:
        self.path, self.cash, self.has_cash = path, Decimal(0), False
        self.shares: dict[str, Decimal] = defaultdict(Decimal)
        self.prices: dict[str, float] = {}
        self.currencies: set[str] = set()
        self.signs: set[str] = set()
        self.notes: list[str] = []

    def add(self, table: _Table, decimal: str | None) -> None:
        sheet, kinds = table.sheet, kinds_of(table.sheet)
        parts = [part for part in ("quantity", "price", "value") if part in table.columns]
        columns = [table.columns[part] for part in parts]
        rows = [row for row in table.rows if not self._is_passed_over(table, row, kinds[row])]
        mark = decimal or proved_mark(
            sheet, np.array(rows, int), np.flatnonzero((kinds == NUMBER).any(axis=0))
        )
        values = numbers_in(sheet, np.array(rows, int), columns, mark)[0]
        for row, own in zip(rows, values.tolist(), strict=True):
            self.currencies |= {table.cell(row, "currency").upper()} - {""}
            self.signs |= {currency_of(table.cell(row, part)) for part in parts} - {""}
            figures = {
                part: number
                for part, number in zip(parts, own, strict=True)
                if not np.isnan(number)
            }
            self._add_row(table, row, **figures)

    def add_cash_beside(
        self, sheets: list[Sheet], tables: list[_Table], decimal: str | None
    ) -> None:
        """A line such as "Cash balance, 120.50", above the table or under another one."""
        found = []
        for sheet in sheets:
            kinds = kinds_of(sheet)
            inside = {row for table in tables if table.sheet is sheet for row in table.rows}
            for row in set(np.flatnonzero((kinds == NUMBER).any(axis=1)).tolist()) - inside:
                words = [
                    cell
                    for cell, kind in zip(sheet.row(row), kinds[row], strict=True)
                    if kind == TEXT
                ]
                if "cash" in key(" ".join(words)):
                    is_plain = len(words) == 1 and key(words[0]) in CASH
                    found.append((sheet, row, np.flatnonzero(kinds[row] == NUMBER), is_plain))
        if len(found) == 1 and found[0][3] and len(found[0][2]) == 1:
            sheet, row, column, _ = found[0]
            self.cash, self.has_cash = (
                exact(numbers_in(sheet, np.array([row]), column, decimal)[0][0, 0]),
                True,
            )
            self.signs |= {currency_of(sheet.row(row)[column[0]])} - {""}
        elif found:
            self.notes.append(
                f"{self.path} speaks of cash outside its positions. Pass it as cash (--cash)."
            )

    def _is_passed_over(self, table: _Table, row: int, kinds: Any) -> bool:
        """Totals, and titles and footnotes. A ticker with no quantity is neither."""
        symbol, cells = table.cell(row, "symbol"), table.sheet.row(row)
        if symbol and kinds[table.columns["quantity"]] == NUMBER and table.cell(row, "price"):
            return key(symbol) in TOTALS and kinds[table.columns["price"]] != NUMBER
        label = symbol or " ".join(cells)
        is_total = not TOTALS.isdisjoint(map(key, label.split())) and not re.match(
            r"(?i)total cash", label
        )
        return is_total or (not (kinds == NUMBER).any() and (" " in symbol or not symbol))

    def _add_row(
        self,
        table: _Table,
        row: int,
        quantity: float | None = None,
        price: float | None = None,
        value: float | None = None,
    ) -> None:
        symbol, sheet = table.cell(row, "symbol"), table.sheet
        label = symbol or " ".join(filter(None, sheet.row(row)))
        words = set(map(key, label.split()))
        is_money = (
            key(symbol) in CASH | CURRENCIES or label.endswith("**") or not CASH.isdisjoint(words)
        )
        if is_money and (quantity is None or price in (None, 1)):
            amount = next((own for own in (value, quantity, price) if own is not None), None)
            if amount is None:
                raise sheet.fault(row, "the cash has no amount.")
            self.cash, self.has_cash = self.cash + exact(amount), True
            self.currencies |= {word.upper() for word in words & CURRENCIES}
        elif symbol and quantity is not None:
            self.shares[symbol] += exact(quantity)
            self._add_price(symbol, quantity, price, value)
        elif quantity is not None or (symbol and " " not in symbol):
            raise sheet.fault(
                row, f"{symbol} has no quantity." if symbol else "a quantity has no symbol."
            )
        else:
            self.notes.append(f"Left out the row {label!r} of {self.path}, which has no quantity.")

    def _add_price(
        self, symbol: str, quantity: float, price: float | None, value: float | None
    ) -> None:
        is_stated = price is not None
        if price is None and quantity and value is not None:
            price = float(f"{value / quantity:.12g}")
        if price is None:
            return
        if value is not None and abs(quantity * price - value) > SAME_VALUE * abs(value) + 0.01:
            self.notes.append(
                f"{self.path} values {symbol} at {value:g}, not {quantity:g} times {price:g}. "
                "Its price may be in another unit or currency, and is left out."
            )
        elif self.prices.setdefault(symbol, price) != price and is_stated:
            raise DataError(f"{self.path} has more than one price for {symbol}.")

    def settings(self) -> dict[str, Any]:
        for found in (self.currencies, self.signs):
            if len(found) > 1:
                raise DataError(
                    f"{self.path} has more than one currency: {listed(sorted(found))}. Export the "
                    "positions of one, or convert them."
                )
        for note in dict.fromkeys(self.notes):
            warnings.warn(note, DataWarning, stacklevel=4)
        shares = {symbol: float(count) for symbol, count in self.shares.items()}
        return {
            "shares": shares,
            "cash": float(self.cash),
            "prices": pd.Series(self.prices) if self.prices else None,
        }
