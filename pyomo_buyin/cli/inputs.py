"""From flags to a market, rules, a model and solvers."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path
from typing import Any

from pyomo_buyin.cli.flags import DataFlags, GoalFlags, RuleFlags, SolverFlags
from pyomo_buyin.errors import DataError, OptionError
from pyomo_buyin.formulations.builders import max_return, max_sharpe, min_risk
from pyomo_buyin.formulations.mandate import Group, Lots
from pyomo_buyin.market import examples
from pyomo_buyin.market.files.moments import read_columns, read_vector
from pyomo_buyin.market.files.reader import files_of, read_market
from pyomo_buyin.market.files.sheet import Dialect, read_sheets
from pyomo_buyin.market.market import Market
from pyomo_buyin.plugins.registry import SOLVERS

PER_ASSET = (
    "min_weight",
    "max_weight",
    "lot_size",
    "prices",
    "holdings",
    "min_trade",
    "linear_cost",
    "fixed_cost",
)
GROUP_LIMITS = ("min_weight", "max_weight", "max_assets")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(flags: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(flags).items()
        if value is not None and value is not False
    }


class Request:
    """With no file and no rule, it is the paper's first example."""

    def __init__(self, data: DataFlags, rules: RuleFlags, goal: GoalFlags) -> None:
        self.data, self.flags, self.goal = data, _given(rules), _given(goal)
        self.dialect = Dialect(encoding=data.encoding)
        if not (data.files or self.goal or self.flags.keys() - {"form"}):
            self.flags["min_weight"], self.goal["target_return"] = "0.05", 0.25

    def paths(self) -> list[Path]:
        """Every file that is read."""
        side = [Path(value) for name, value in self.flags.items() if name in (*PER_ASSET, "groups")]
        return (files_of(tuple(self.data.files)) if self.data.files else []) + [
            p for p in side if os.path.exists(p)
        ]

    def market(self) -> Market:
        if not self.data.files:
            print("No file given: using the paper's five assets.", file=sys.stderr)
            return examples.five_assets()
        return read_market(
            *self.data.files, **{k: v for k, v in vars(self.data).items() if k != "files"}
        )

    def rules(self, market: Market) -> dict[str, Any]:
        labels, rules = {str(asset): asset for asset in market.assets}, dict(self.flags)
        for name in rules.keys() & PER_ASSET:
            rules[name] = self._per_asset(name, rules[name], labels)
        if "groups" in rules:
            rules["groups"] = self._groups(rules["groups"], labels)
        size, prices = rules.pop("lot_size", None), rules.pop("prices", None)
        if "capital" in rules:
            rules["lots"] = Lots(rules.pop("capital"), prices, 1 if size is None else size)
        elif size is not None or prices is not None:
            raise OptionError("--lot-size and --prices need --capital.")
        return rules

    def model(self) -> Any:
        goal = dict(self.goal)
        is_sharpe = goal.pop("max_sharpe", False) or "risk_free" in goal
        if len(goal.keys() - {"risk_free"}) + is_sharpe > 1:
            raise OptionError(f"Give one goal, not {' and '.join(map(_flag, self.goal))}.")
        market = self.market()
        build: Any = max_return if any("variance" in name for name in goal) else min_risk
        build = max_sharpe if is_sharpe else build
        return build(market, **goal, **self.rules(market))

    def _per_asset(self, name: str, value: str, labels: dict[str, Any]) -> Any:
        try:
            return float(value)
        except ValueError:
            if not os.path.exists(value):
                raise OptionError(
                    f"{_flag(name)} takes a number or a file, and {value!r} is neither."
                ) from None
        found = read_vector(read_sheets(Path(value), self.dialect)[0], self.dialect)
        return (
            found.rename(lambda label: labels.get(label, label))
            if hasattr(found, "index")
            else found
        )

    def _groups(self, path: Path, labels: dict[str, Any]) -> list[Group]:
        columns = read_columns(path, self.dialect, set(GROUP_LIMITS))
        if not {"group", "asset"} <= columns.keys() <= {"group", "asset", *GROUP_LIMITS}:
            wanted = f"group, asset, and any of {', '.join(GROUP_LIMITS)}"
            raise DataError(f"{path} must have the columns {wanted}; it has {', '.join(columns)}.")
        groups = []
        for name in dict.fromkeys(columns["group"]):
            rows, limits = [k for k, own in enumerate(columns["group"]) if own == name], {}
            for limit in columns.keys() & GROUP_LIMITS:
                stated = {columns[limit][k] for k in rows if not math.isnan(columns[limit][k])}
                if len(stated) > 1:
                    raise DataError(f"{path} gives the group {name} more than one {limit}.")
                limits[limit] = next(iter(stated), None)
            assets = [labels.get(asset, asset) for k in rows if (asset := columns["asset"][k])]
            groups.append(Group(assets, name=name, **limits))
        return groups


def solvers_of(flags: SolverFlags, usual: list[str]) -> list[tuple[str, dict[str, Any]]]:
    """Each solver with those of the options that it has. An option that none has is an error."""
    names = [name.strip() for given in flags.solver or usual for name in given.split(",")]
    options = {
        k: v for k, v in _given(flags).items() if k not in ("solver", "option", "time_limit")
    }
    passed = {}
    for setting in flags.option or ():
        name, sign, value = setting.partition("=")
        if not sign:
            raise OptionError(f"--option takes NAME=VALUE; got {setting!r}.")
        passed[name.strip()] = _typed(value)
    options |= passed
    ours = {
        name: {k: v for k, v in options.items() if k in SOLVERS[name].CONFIG}
        for name in names
        if name in SOLVERS
    }
    unused = {k: v for k, v in options.items() if not any(k in own for own in ours.values())}
    if unused and len(ours) == len(names):
        SOLVERS[names[0]](**unused)
    return [(name, ours.get(name, unused)) for name in names]


def _typed(value: str) -> Any:
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    return value
