"""The rules of a mandate, checked directly on weights. `y` may be a batch, one portfolio a row."""

from dataclasses import dataclass, field

import numpy as np

TOLERANCE = 1e-8


@dataclass
class Case:
    builder: str
    mean: np.ndarray
    cov: np.ndarray
    rules: dict = field(default_factory=dict)

    def per_asset(self, name, default=0.0):
        return np.broadcast_to(self.rules.get(name, default), len(self.mean)).astype(float)

    @property
    def lot_weight(self):
        lots = self.rules.get("lots")
        return lots and np.asarray(lots.prices) * lots.size / lots.capital

    @property
    def max_cash(self):
        return self.rules.get("max_cash", float("lots" in self.rules))


def costs(case, y):
    trades = np.abs(y - case.per_asset("holdings"))
    return trades @ case.per_asset("linear_cost") + (trades > 1e-10) @ case.per_asset("fixed_cost")


def net_return(case, y):
    return y @ case.mean - costs(case, y)


def variance(case, y):
    return ((y @ case.cov) * y).sum(axis=-1)


def risk(case, y):
    with np.errstate(all="ignore"):
        return variance(case, y) / y.sum(axis=-1) ** 2


def loss(case, y):
    """The objective, to be minimised."""
    if case.builder == "min_risk":
        return risk(case, y)
    if case.builder == "max_return":
        return -net_return(case, y)
    excess = net_return(case, y) - case.rules.get("risk_free", 0.0) * y.sum(axis=-1)
    with np.errstate(all="ignore"):
        return -excess / np.sqrt(variance(case, y))


def obeys(case, y, tolerance=TOLERANCE):
    get, size, trades = case.rules.get, np.abs(y), np.abs(y - case.per_asset("holdings"))
    held, traded = size > 0, trades > 1e-10
    spent = y.sum(axis=-1) + (costs(case, y) if get("lots") else 0)
    returned = net_return(case, y)
    excesses = [
        (size - case.per_asset("max_weight", 1.0)).max(axis=-1),
        (held * (case.per_asset("min_weight") - size)).max(axis=-1),
        (traded * (case.per_asset("min_trade") - trades)).max(axis=-1),
        held.sum(axis=-1) - get("max_assets", np.inf),
        get("min_assets", 0) - held.sum(axis=-1),
        traded.sum(axis=-1) - get("max_trades", np.inf),
        trades.sum(axis=-1) - get("max_turnover", np.inf),
        np.maximum(-y, 0).sum(axis=-1) - get("max_short", np.inf if get("allow_short") else 0),
        spent - 1,
        1 - case.max_cash - spent,
        1e-3 - y.sum(axis=-1),
        get("min_return", -np.inf) - returned,
        np.abs(returned - get("target_return", returned)),
        np.fmin(risk(case, y), 1e9) / get("max_variance", np.inf) - 1,
    ]
    for group in get("groups", ()):
        weight, count = y[..., group.assets].sum(axis=-1), held[..., group.assets].sum(axis=-1)
        excesses += [] if group.min_weight is None else [group.min_weight - weight]
        excesses += [] if group.max_weight is None else [weight - group.max_weight]
        excesses += [] if group.max_assets is None else [count - group.max_assets]
    if get("lots"):
        excesses.append(np.abs(y / case.lot_weight - np.round(y / case.lot_weight)).max(axis=-1))
    return np.max(excesses, axis=0) <= tolerance
