"""From a solver's weights to orders, and the account after them, in exact decimals."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal, localcontext
from typing import NamedTuple

import pandas as pd

from pyomo_buyin.accounts.account import HALF_A_CENT, Account, Book
from pyomo_buyin.accounts.tax_lots import after_orders
from pyomo_buyin.errors import NoPortfolioError
from pyomo_buyin.labels import Array, exact

SMALLEST_FRACTION = Decimal("1e-9")  # of a share
NO_TRADE = 1e-9  # of the capital: a smaller change in a fractional holding is a solver's rounding


@dataclass
class _Order:
    held: Decimal
    price: Decimal
    lot_size: Decimal
    min_order: Decimal
    min_position: Decimal
    fee_rate: Decimal
    fee_fixed: Decimal
    fee_minimum: Decimal
    fee_maximum: Decimal
    fee_buy_rate: Decimal
    shares: Decimal = Decimal(0)

    @property
    def amount(self) -> Decimal:
        return self.shares * self.price

    @property
    def fee(self) -> Decimal:
        owed = max(self.fee_minimum, self.fee_fixed + self.fee_rate * abs(self.amount))
        duty = self.fee_buy_rate * max(self.amount, Decimal(0))
        return min(owed, self.fee_maximum) + duty if self.shares else Decimal(0)

    def aim_at(self, shares: Decimal, noise: Decimal) -> None:
        """The order that can be placed, nearest to holding so many."""
        change = shares - self.held
        if self.lot_size:
            change = round(change / self.lot_size) * self.lot_size
            is_closed = shares <= abs(self.held + change - shares) or self.held + change < 0
        else:
            least = (self.min_order / self.price).quantize(SMALLEST_FRACTION, ROUND_UP)
            size = max(abs(change).quantize(SMALLEST_FRACTION), least)
            change = size.copy_sign(change) if abs(change) > noise else Decimal(0)
            is_closed = bool(change) and min(shares, self.held + change) <= noise
            floor = (self.min_position / self.price).quantize(SMALLEST_FRACTION, ROUND_UP)
            change = max(change, floor - self.held) if change else change
        self.shares = -self.held if is_closed else change

    def spend_less(self, money: Decimal) -> None:
        """A fractional order gives way, if it has the room."""
        rate = self.fee_rate.copy_sign(self.shares)
        shares = self.shares - (money / self.price / (1 + min(rate, Decimal(0)))).quantize(
            SMALLEST_FRACTION, ROUND_UP
        )
        is_allowed = abs(shares) * self.price >= self.min_order and shares * self.shares > 0
        if (
            not self.lot_size
            and is_allowed
            and (self.held + shares) * self.price > self.min_position
        ):
            self.shares = shares


class Settlement(NamedTuple):
    orders: pd.DataFrame  # sales first
    account: Account
    lots_sold: pd.DataFrame | None = None
    tax: float | None = None


def settled(book: Book, weights: Array) -> Settlement:
    with localcontext(Context(prec=60)):
        columns = book.shares, book.prices, *book.settings.values()
        orders = [_Order(*map(exact, row)) for row in zip(*columns, strict=True)]
        for order, shares, price in zip(
            orders, weights * book.capital / book.prices, book.prices, strict=True
        ):
            order.aim_at(exact(shares), exact(NO_TRADE * book.capital / price))
        floor = exact(book.account.min_cash)
        cash = exact(book.account.cash) - floor - sum(order.amount + order.fee for order in orders)
        for order in sorted(orders, key=lambda order: -order.amount):
            if cash < 0:
                cash += order.amount + order.fee
                order.spend_less(order.amount + order.fee - cash)
                cash -= order.amount + order.fee
        if cash <= -HALF_A_CENT:
            raise NoPortfolioError(
                f"The orders for these weights overdraw the account by {-cash:.2f}."
            )
        table = pd.DataFrame(
            [(order.shares, order.price, order.amount, order.fee) for order in orders],
            pd.Index(book.assets, tupleize_cols=False),
            ["shares", "price", "amount", "fee"],
            dtype=float,
        )
        after = book.after(
            [float(order.held + order.shares) for order in orders], float(cash + floor)
        )
        sold = tax = None
        if after.tax_lots is not None:
            changes = [(order.held, order.shares) for order in orders]
            sold, after.tax_lots, tax = after_orders(
                after.tax_lots, book.assets, book.prices.tolist(), changes
            )
    table = pd.concat([table[table["shares"] < 0], table[table["shares"] > 0]])
    is_whole = (table["shares"] % 1 == 0).all()
    return Settlement(table.astype({"shares": int}) if is_whole else table, after, sold, tax)
