"""Rules on the way from the holdings h to the new weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_buyin.formulations.expressions import linear
from pyomo_buyin.formulations.mandate import Mandate
from pyomo_buyin.formulations.positions import keyed
from pyomo_buyin.formulations.thresholds import add_rows, phi
from pyomo_buyin.market.labels import Array


def _holdings(mandate: Mandate) -> Array:
    """Those that are whole lots but for rounding are made exactly so, or they could not be kept."""
    held = np.zeros(len(mandate.assets)) if mandate.holdings is None else mandate.holdings
    if mandate.lots is None:
        return held
    whole = np.round(held / mandate.lots.weight) * mandate.lots.weight
    return np.where(np.abs(whole - held) <= 1e-6 * mandate.lots.weight + 1e-9, whole, held)


def _smallest_trade(mandate: Mandate) -> Array:
    """A fee needs a trade: paying it for nothing could otherwise serve to meet max_cash."""
    if mandate.lots is None:
        return mandate.min_trade
    lots = _holdings(mandate) / mandate.lots.weight
    is_whole = np.abs(lots - np.round(lots)) < 1e-9
    return np.maximum(mandate.min_trade, mandate.lots.weight * is_whole * (mandate.fixed_cost > 0))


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
    rooms = mandate.max_weight - held, held + (mandate.max_weight if mandate.allow_short else 0)
    model.buy, model.sell = (
        pyo.Var(
            model.assets, bounds={i: (0.0, max(b, 0.0)) for i, b in keyed(mandate, room).items()}
        )
        for room in rooms
    )
    rows = {
        i: model.y[i] == h + model.buy[i] - model.sell[i] for i, h in keyed(mandate, held).items()
    }
    add_rows(model, "trades", rows, "holdings")


def add_trade_switches(model: Any, mandate: Mandate) -> None:
    """buy <= room * bought,  sell <= room * sold,  bought + sold <= 1."""
    if not _needs_switches(mandate):
        return
    model.bought, model.sold = (pyo.Var(model.assets, domain=pyo.Binary) for _ in range(2))
    for name, amount, switch in (
        ("buys", model.buy, model.bought),
        ("sells", model.sell, model.sold),
    ):
        add_rows(
            model, name, {i: amount[i] <= amount[i].ub * switch[i] for i in amount}, "holdings"
        )
    one_way = {i: model.bought[i] + model.sold[i] <= 1 for i in model.assets}
    add_rows(model, "one_way", one_way, "holdings")


def add_min_trade(model: Any, mandate: Mandate) -> None:
    """buy >= t * bought and sell >= t * sold. Without binaries, phi(y - h) >= 0 on both sides."""
    held, rows = keyed(mandate, _holdings(mandate)), {}
    for i, least in keyed(mandate, _smallest_trade(mandate)).items():
        if least and mandate.has_binaries:
            rows["buy", i] = model.buy[i] >= least * model.bought[i]
            rows["sell", i] = model.sell[i] >= least * model.sold[i]
        elif least:
            rows["buy", i] = phi(model.y[i] - held[i], least) >= 0
            rows["sell", i] = phi(model.y[i] - held[i], -least) >= 0
    add_rows(model, "min_trade", rows)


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
