"""A broker's view of orders, in exact fractions, and the best orders by trying them all."""

import itertools
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

import pyomo_buyin as pb


def exact(number):
    return Fraction(str(number))


@dataclass
class Broker:
    """Each list has an entry for each asset. `fees` holds (rate, fixed, minimum)."""

    shares: list
    cash: float
    prices: list
    lot_size: list
    fees: list
    min_order: float = 0
    min_position: float = 0
    buy_only: object = False  # for all, or a list
    rules: dict = field(default_factory=dict)
    sell_only: object = False
    min_cash: float = 0

    def account(self):
        names = "prices", "lot_size", "min_order", "min_position", "buy_only"
        names += "sell_only", "min_cash"
        fees = pb.Fees(*zip(*self.fees, strict=True))
        return pb.Account(self.shares, self.cash, fees=fees, **{n: getattr(self, n) for n in names})

    @property
    def capital(self):
        worth = (exact(n) * exact(p) for n, p in zip(self.shares, self.prices, strict=True))
        return exact(self.cash) + sum(worth)

    def fee(self, i, order):
        """None if the order is not taken."""
        held, price, lot = (exact(own[i]) for own in (self.shares, self.prices, self.lot_size))
        left, amount = held + order, abs(order) * price
        if left < 0 or 0 < left * price < exact(self.min_position):
            return None
        barred = self.buy_only if order < 0 else self.sell_only
        if order and (barred[i] if isinstance(barred, list) else barred):
            return None
        if order and left and (amount < exact(self.min_order) or (lot and order % lot)):
            return None
        rate, fixed, minimum = map(exact, self.fees[i])
        return max(minimum, fixed + rate * amount) if order else Fraction(0)

    def settle(self, orders):
        """The fees and the cash left; None if an order is not taken."""
        fees = [self.fee(i, order) for i, order in enumerate(orders)]
        if None in fees:
            return None
        spent = sum(order * exact(price) for order, price in zip(orders, self.prices, strict=True))
        return fees, exact(self.cash) - spent - sum(fees)

    def choices(self, i):
        held, price, lot = (exact(own[i]) for own in (self.shares, self.prices, self.lot_size))
        counts = range(-int(held / lot), int((self.capital / price - held) / lot) + 1)
        return [o for o in {-held, *(k * lot for k in counts)} if self.fee(i, o) is not None]

    def outcomes(self):
        """The weights and the fees' share of the capital, for all orders that meet the rules."""
        tables = []
        for i, (held, price) in enumerate(zip(self.shares, self.prices, strict=True)):
            own = [
                ((exact(held) + o) * exact(price), self.fee(i, o), o != 0) for o in self.choices(i)
            ]
            tables.append(np.array(own, float).reshape(-1, 3))
        chosen = np.array(list(itertools.product(*tables))).reshape(-1, len(tables), 3)
        capital, get = float(self.capital), self.rules.get
        y, fees = chosen[..., 0] / capital, chosen[..., 1].sum(axis=1) / capital
        cash = 1 - y.sum(axis=1) - fees
        allowed = (cash > self.min_cash / capital - 1e-12) & (cash < get("max_cash", 1) + 1e-12)
        allowed &= chosen[..., 2].sum(axis=1) <= get("max_trades", np.inf)
        allowed &= (y > 0).sum(axis=1) <= get("max_assets", np.inf)
        return y[allowed], fees[allowed]

    def confirms(self, portfolio):
        """Whether it takes the orders, and comes to the same fees, shares and cash."""
        table = portfolio.orders.reindex(portfolio.weights.index, fill_value=0)
        orders = [exact(order) for order in table["shares"]]
        settled = self.settle(orders)
        if settled is None or settled[1] < exact(self.min_cash):
            return False
        after = [
            float(exact(held) + order) for held, order in zip(self.shares, orders, strict=True)
        ]
        found = table["fee"].tolist(), portfolio.account.shares.tolist(), portfolio.account.cash
        return found == ([float(fee) for fee in settled[0]], after, float(settled[1]))
