"""The builders' keywords, checked and laid out by asset."""

from __future__ import annotations

import difflib
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from pyomo_buyin.errors import RuleError
from pyomo_buyin.market.labels import Array, by_asset, distinct, positions, require
from pyomo_buyin.market.market import Market

FORMS = ("miqp", "nlp", "qp", "perspective")


@dataclass(frozen=True)
class Lots:
    """Whole lots of `size` shares, bought with `capital`. `prices` defaults to the market's."""

    capital: float
    prices: Any = None
    size: Any = 1


@dataclass(frozen=True)
class Group:
    """Limits on the total weight of some assets, and on how many of them are held."""

    assets: Sequence[Hashable]
    min_weight: float | None = None
    max_weight: float | None = None
    max_assets: int | None = None
    name: Hashable | None = None


class Rules(TypedDict, total=False):
    """The keywords that every builder takes. None means the default."""

    form: str
    min_weight: Any
    max_weight: Any
    max_assets: int | None
    min_assets: int | None
    allow_short: bool
    max_short: float | None
    max_cash: float | None
    lots: Lots | None
    groups: Iterable[Group] | None
    holdings: Any
    min_trade: Any
    max_trades: int | None
    max_turnover: float | None
    linear_cost: Any
    fixed_cost: Any


@dataclass(frozen=True)
class LotSizes:
    capital: float
    prices: Array
    size: Array

    @property
    def weight(self) -> Array:
        """Of one lot."""
        return self.prices * self.size / self.capital


@dataclass
class Mandate:
    assets: list[Hashable]
    form: str
    min_weight: Array
    max_weight: Array
    max_assets: int | None
    min_assets: int | None
    allow_short: bool
    max_short: float | None
    max_cash: float
    lots: LotSizes | None
    holdings: Array | None
    min_trade: Array
    max_trades: int | None
    max_turnover: float | None
    linear_cost: Array
    fixed_cost: Array
    groups: dict[Hashable, Group] = field(default_factory=dict)

    @property
    def has_binaries(self) -> bool:
        return self.form in ("miqp", "perspective")

    @property
    def has_costs(self) -> bool:
        return bool(self.linear_cost.any() or self.fixed_cost.any())

    @property
    def smallest(self) -> Array:
        """The size of the smallest position in each asset."""
        return (
            self.min_weight if self.lots is None else np.maximum(self.min_weight, self.lots.weight)
        )


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise RuleError(f"{name} must be a finite number; got {value!r}.")
    if not least <= float(value) <= most:
        allowed = f"at least {least:g}" if math.isinf(most) else f"between {least:g} and {most:g}"
        raise RuleError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def _optional(name: str, value: Any, least: float = 0.0) -> float | None:
    return None if value is None else number(name, value, least)


def _count(name: str, value: Any) -> int | None:
    if value is not None and number(name, value, 0) % 1:
        raise RuleError(f"{name} must be a whole number; got {value!r}.")
    return None if value is None else int(value)


def sizes(name: str, value: Any, assets: list[Hashable], default: float) -> Array:
    """Per-asset values that are not negative, and but for a cap are finite."""
    found = by_asset(default if value is None else value, assets, name, RuleError, default)
    require(found >= 0, assets, f"{name} is negative", RuleError)
    require(np.isfinite(found) | (name == "max_weight"), assets, f"{name} is infinite", RuleError)
    return found


def read_mandate(market: Market, rules: Mapping[str, Any]) -> Mandate:
    if not isinstance(market, Market):
        raise RuleError(f"The first argument must be a Market; got {type(market).__name__}.")
    for name in rules.keys() - Rules.__annotations__.keys():
        close = difflib.get_close_matches(name, Rules.__annotations__, 1)
        hint = (
            f"Did you mean {close[0]}?" if close else f"Rules: {', '.join(Rules.__annotations__)}."
        )
        raise RuleError(f"This builder has no keyword {name}. {hint}")
    assets, get, form = market.assets, rules.get, rules.get("form") or "miqp"
    if form not in FORMS:
        raise RuleError(f"form must be one of {', '.join(FORMS)}; got {form!r}.")
    lots = _lot_sizes(get("lots"), market)
    usual_cash = float(lots is not None and form != "qp")
    mandate = Mandate(
        assets=assets,
        form=form,
        min_weight=sizes("min_weight", get("min_weight"), assets, 0.0),
        max_weight=sizes("max_weight", get("max_weight"), assets, 1.0),
        max_assets=_count("max_assets", get("max_assets")),
        min_assets=_count("min_assets", get("min_assets")) or None,
        allow_short=bool(get("allow_short")),
        max_short=_optional("max_short", get("max_short")),
        max_cash=usual_cash
        if get("max_cash") is None
        else number("max_cash", get("max_cash"), 0, 1),
        lots=lots,
        holdings=_holdings(get("holdings"), assets),
        min_trade=sizes("min_trade", get("min_trade"), assets, 0.0),
        max_trades=_count("max_trades", get("max_trades")),
        max_turnover=_optional("max_turnover", get("max_turnover")),
        linear_cost=sizes("linear_cost", get("linear_cost"), assets, 0.0),
        fixed_cost=sizes("fixed_cost", get("fixed_cost"), assets, 0.0),
        groups=_groups(get("groups"), assets),
    )
    _check_together(mandate)
    return _without_discrete_rules(mandate) if form == "qp" else mandate


def _holdings(holdings: Any, assets: list[Hashable]) -> Array | None:
    if holdings is None:
        return None
    found = by_asset(holdings, assets, "holdings", RuleError, 0.0)
    require(np.isfinite(found), assets, "holdings is infinite", RuleError)
    if found.sum() > 1.01:
        raise RuleError(f"holdings are weights, shares of capital, but add up to {found.sum():g}.")
    return found


def _lot_sizes(lots: Lots | None, market: Market) -> LotSizes | None:
    if lots is None:
        return None
    if not isinstance(lots, Lots):
        raise RuleError(f"lots must be a Lots(capital, prices, size); got {lots!r}.")
    prices, assets = market.prices if lots.prices is None else lots.prices, market.assets
    if prices is None:
        raise RuleError("lots need prices, and this market has none: pass prices (--prices).")
    if number("capital", lots.capital) <= 0:
        raise RuleError(f"capital must be positive; got {lots.capital!r}.")
    prices = by_asset(prices, assets, "prices", RuleError)
    size = sizes("size", lots.size, assets, 1)
    require((prices > 0) & np.isfinite(prices), assets, "The price is not positive", RuleError)
    require(size > 0, assets, "The lot size is zero", RuleError)
    return LotSizes(float(lots.capital), prices, size)


def _groups(groups: Iterable[Group] | None, assets: list[Hashable]) -> dict[Hashable, Group]:
    given = [groups] if isinstance(groups, Group) else list(groups or ())
    if not all(isinstance(group, Group) and not isinstance(group.assets, str) for group in given):
        raise RuleError("groups must be a list of Group, each with a list of assets.")
    names = [k if group.name is None else group.name for k, group in enumerate(given)]
    found = {}
    for name, group in zip(distinct(names, "groups", RuleError), given, strict=True):
        what = f"The group {name}"
        members = [assets[i] for i in positions(group.assets, assets, what, RuleError, False)]
        least = _optional(f"{what}: min_weight", group.min_weight, -math.inf)
        most = _optional(
            f"{what}: max_weight", group.max_weight, -math.inf if least is None else least
        )
        if not members:
            raise RuleError(f"{what} has no assets.")
        found[name] = Group(
            members, least, most, _count(f"{what}: max_assets", group.max_assets), name
        )
    return found


def _check_together(mandate: Mandate) -> None:
    assets, cap = mandate.assets, mandate.max_weight
    fits = (mandate.min_weight <= cap) | (cap == 0)
    require(fits, assets, "min_weight is above max_weight", RuleError)
    if mandate.min_assets:
        fault = "min_assets needs a threshold, or a speck would count as held: min_weight is 0"
        require((mandate.smallest > 0) | (cap == 0), assets, fault, RuleError)
    if mandate.max_short is not None and not mandate.allow_short:
        raise RuleError("max_short needs allow_short=True.")
    if not mandate.allow_short:
        mandate.max_weight = np.where(np.isinf(cap), 1.0, cap)
    elif mandate.form != "qp":
        fault = f"form='{mandate.form}' cannot express allow_short with an infinite max_weight"
        require(np.isfinite(cap), assets, fault, RuleError)
    counting = {
        "max_assets": mandate.max_assets is not None,
        "min_assets": mandate.min_assets is not None,
        "max_trades": mandate.max_trades is not None,
        "fixed_cost": mandate.fixed_cost.any(),
        "a group's max_assets": any(g.max_assets is not None for g in mandate.groups.values()),
    }
    for rule, is_used in counting.items():
        if is_used and mandate.form == "nlp":
            raise RuleError(f"form='nlp' cannot express {rule}, which needs binaries: use 'miqp'.")


def _without_discrete_rules(mandate: Mandate) -> Mandate:
    mandate.min_weight = mandate.min_trade = mandate.fixed_cost = np.zeros(len(mandate.assets))
    mandate.max_assets = mandate.min_assets = mandate.max_trades = mandate.lots = None
    return mandate
