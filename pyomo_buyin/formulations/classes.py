"""Within a class, trade as little as possible."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_buyin.formulations.expressions import linear
from pyomo_buyin.formulations.mandate import Mandate
from pyomo_buyin.formulations.targets import Aim
from pyomo_buyin.formulations.thresholds import add_rows

CHURN_PRICE = 1 / 8  # of a lot's weight: above what swapping two lots of a class can gain
CHURN_RANGE = 1e-5, 2e-3
FINE_LOT = 0.01  # of the capital: what one fund's lots leave over is not worth a second order


def add_class_weights(model: Any, aim: Aim) -> list[Any]:
    """Each class's weight is the sum of its assets' shares in it."""
    y = list(model.y.values())
    if not aim.has_classes:
        return y
    rows = (aim.members_of(place) for place in range(len(aim.names)))
    sums = [linear(fractions, [y[k] for k in assets]) for assets, fractions in rows]
    model.classes = pyo.Set(initialize=aim.names, dimen=None)
    model.class_weight = pyo.Expression(
        model.classes, initialize=dict(zip(aim.names, sums, strict=True))
    )
    return list(model.class_weight.values())


def churn_price(model: Any, aim: Aim, mandate: Mandate) -> Any:
    """A small price on turnover, so that no class is both bought and sold."""
    if not aim.has_classes:
        return 0
    lots = mandate.lot_weight
    finest = np.array([lots[aim.members_of(place)[0]].min() for place in range(len(aim.names))])
    prices = np.clip(CHURN_PRICE * (aim.members.T @ finest), *CHURN_RANGE)
    return linear(np.tile(prices, 2), [*model.buy.values(), *model.sell.values()])


def add_leading_funds(model: Any, aim: Aim, mandate: Mandate, forcing: list[str]) -> None:
    """A class with fine lots is bought through one fund, and sold through as few as will do.

    Else the nearest answer mixes them all, to meet an amount to the cent. Rules on single assets
    may need any of them, and so turn this off.
    """
    book, lots = mandate.book, mandate.lot_weight
    is_ruled = bool(set(forcing) - {"the withdrawal", "min_cash", "band"}) or mandate.max_cash < 1
    is_ruled |= bool(mandate.min_weight.any() or (mandate.max_weight < 1).any())
    is_ruled |= any(own is not None for own in (mandate.max_assets, mandate.max_trades))
    if book is None or not aim.has_classes or is_ruled or aim.members.nnz > len(aim.assets):
        return
    held, steps, rows = book.weights, np.maximum(lots, mandate.min_trade), dict[Any, Any]()
    fees = list(
        zip(np.maximum(mandate.fixed_cost, mandate.minimum_fee), mandate.linear_cost, strict=True)
    )
    owed = max(book.account.min_cash - book.account.cash, 0) / book.capital + (aim.cash or 0.0)
    for place, target in enumerate(aim.targets.tolist()):
        funds = sorted(aim.members_of(place)[0], key=lambda k: (fees[k], lots[k]))
        band = min(aim.bands[place], aim.cash_band)
        buys = [k for k in funds if not book.sell_only[k]]
        sales = [k for k in funds if held[k] and not book.buy_only[k]]
        most = held[funds].sum() - target + owed + FINE_LOT
        enough = 1 + int(np.searchsorted(np.cumsum(held[sales]), most))
        for way, trade, own, count in (
            ("buy", model.buy, buys, 1),
            ("sell", model.sell, sales, enough),
        ):
            if all(lots[k] <= FINE_LOT and steps[k] <= band / 2 for k in own[:count]):
                rows |= {(way, aim.assets[k]): trade[aim.assets[k]] <= 0 for k in own[count:]}
    add_rows(model, "leading_funds", rows, "the leading funds of the classes")
