"""Rules on the way from the holdings h to the new weights."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_buyin.formulations.expressions import linear
from pyomo_buyin.formulations.mandate import Mandate
from pyomo_buyin.formulations.positions import keyed
from pyomo_buyin.formulations.thresholds import add_rows, phi
from pyomo_buyin.labels import Array

SMALLEST_TRADE = 1e-6  # or a fee could be paid for no trade, to meet max_cash or a target


def _holdings(mandate: Mandate) -> Array:
    return np.zeros(len(mandate.assets)) if mandate.holdings is None else mandate.holdings


def _smallest_trades(mandate: Mandate) -> tuple[Array, Array]:
    """Of a buy and of a sale. A fee needs a trade, and an account may always sell out."""
    least, weight, held = mandate.min_trade, mandate.lot_weight, _holdings(mandate)
    has_fee = mandate.fixed_cost + mandate.minimum_fee > 0
    if mandate.book is not None:
        least = np.maximum(least, has_fee * np.where(weight > 0, weight, SMALLEST_TRADE))
        return least, np.where(held > 0, np.minimum(least, held), least)
    if mandate.lots is not None:
        is_whole = np.abs(held / weight - np.round(held / weight)) < 1e-9
        least = np.maximum(least, weight * is_whole * has_fee)
    return least, least


def _rooms(mandate: Mandate) -> list[dict[Hashable, float]]:
    """How much can be bought, and sold."""
    held = _holdings(mandate)
    rooms = mandate.max_weight - held, held + (mandate.max_weight if mandate.allow_short else 0)
    return [keyed(mandate, np.maximum(room, 0.0)) for room in rooms]


def _trade_rows(model: Any, mandate: Mandate) -> dict[Any, Any]:
    held = keyed(mandate, _holdings(mandate))
    return {i: model.y[i] == h + model.buy[i] - model.sell[i] for i, h in held.items()}


def _switch_rows(amount: Any, switch: Any) -> dict[Any, Any]:
    return {i: amount[i] <= amount[i].ub * switch[i] for i in amount}


def _min_trade_rows(model: Any, mandate: Mandate) -> dict[Any, Any]:
    held, rows = keyed(mandate, _holdings(mandate)), {}
    buys, sales = (keyed(mandate, least) for least in _smallest_trades(mandate))
    for i, least in buys.items():
        if least and mandate.has_binaries:
            rows["buy", i] = model.buy[i] >= least * model.bought[i]
            rows["sell", i] = model.sell[i] >= sales[i] * model.sold[i]
        elif least:
            rows["buy", i] = phi(model.y[i] - held[i], least) >= 0
            rows["sell", i] = phi(model.y[i] - held[i], -least) >= 0
    return rows


def _needs_switches(mandate: Mandate) -> bool:
    counted = mandate.min_trade.any() or mandate.max_trades is not None or mandate.has_costs
    return mandate.has_binaries and bool(counted)


def add_trades(model: Any, mandate: Mandate) -> None:
    """y = h + buy - sell."""
    held = _holdings(mandate)
    if mandate.holdings is not None:
        model.holdings = pyo.Param(model.assets, initialize=keyed(mandate, held))
    elif not (_needs_switches(mandate) or mandate.has_costs or mandate.max_turnover is not None):
        return
    model.buy, model.sell = (
        pyo.Var(model.assets, bounds={i: (0.0, b) for i, b in room.items()})
        for room in _rooms(mandate)
    )
    add_rows(model, "trades", _trade_rows(model, mandate), "holdings")
    if mandate.stated_holdings is not None:
        model._as_stated = replace(mandate, holdings=mandate.stated_holdings)


def add_trade_switches(model: Any, mandate: Mandate) -> None:
    """buy <= room * bought,  sell <= room * sold,  bought + sold <= 1."""
    if not _needs_switches(mandate):
        return
    model.bought, model.sold = (pyo.Var(model.assets, domain=pyo.Binary) for _ in range(2))
    add_rows(model, "buys", _switch_rows(model.buy, model.bought), "holdings")
    add_rows(model, "sells", _switch_rows(model.sell, model.sold), "holdings")
    one_way = {i: model.bought[i] + model.sold[i] <= 1 for i in model.assets}
    add_rows(model, "one_way", one_way, "holdings")


def add_min_trade(model: Any, mandate: Mandate) -> None:
    """buy >= t * bought and sell >= t * sold. Without binaries, phi(y - h) >= 0 on both sides."""
    doc = None if mandate.book is None else "min_order"
    add_rows(model, "min_trade", _min_trade_rows(model, mandate), doc)


def add_max_trades(model: Any, mandate: Mandate) -> None:
    """sum (bought + sold) <= max_trades."""
    if mandate.max_trades is not None:
        count = pyo.quicksum([*model.bought.values(), *model.sold.values()])
        model.max_trades = pyo.Constraint(
            expr=count <= mandate.max_trades, doc=f"max_trades={mandate.max_trades}"
        )


def add_turnover(model: Any, mandate: Mandate) -> None:
    """sum (buy + sell) <= max_turnover."""
    if mandate.max_turnover is not None:
        traded = pyo.quicksum([*model.buy.values(), *model.sell.values()])
        model.max_turnover = pyo.Constraint(expr=traded <= mandate.max_turnover)


def add_costs(model: Any, mandate: Mandate) -> None:
    """costs = sum linear_cost (buy + sell) + fixed_cost (bought + sold)."""
    if not mandate.has_costs:
        return
    costs = linear(np.tile(mandate.linear_cost, 2), [*model.buy.values(), *model.sell.values()])
    if mandate.fixed_cost.any():
        costs += linear(
            np.tile(mandate.fixed_cost, 2), [*model.bought.values(), *model.sold.values()]
        )
    model.costs = pyo.Expression(expr=costs)


def with_stated_holdings(model: Any) -> Any:
    """A copy whose holdings are not made whole shares. Results files of format 1 know it so."""
    if not hasattr(model, "_as_stated"):
        return model
    model, mandate = model.clone(), model._as_stated
    built = _rooms(replace(mandate, holdings=np.array(list(model.holdings.values()), float)))
    for amount, room, own in zip((model.buy, model.sell), _rooms(mandate), built, strict=True):
        for i in [i for i in room if amount[i].ub == own[i]]:
            amount[i].setub(room[i])
    rules = {"trades": _trade_rows(model, mandate), "min_trade": _min_trade_rows(model, mandate)}
    if _needs_switches(mandate):
        rules["buys"] = _switch_rows(model.buy, model.bought)
        rules["sells"] = _switch_rows(model.sell, model.sold)
    for name, rows in rules.items():
        for key, row in (model.component(name) or {}).items():
            if key in rows:
                row.set_value(rows[key])
            else:
                row.deactivate()
    model.del_component("holdings")
    model.holdings = pyo.Param(model.assets, initialize=keyed(mandate, _holdings(mandate)))
    return model
