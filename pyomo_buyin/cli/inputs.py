"""From flags to a market, rules, a model and solvers."""

from __future__ import annotations

import csv
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pyomo_buyin.cli.flags import DataFlags, GoalFlags, RuleFlags, SolverFlags
from pyomo_buyin.errors import DataError, DataWarning, OptionError
from pyomo_buyin.formulations.builders import max_return, max_sharpe, max_utility, min_risk
from pyomo_buyin.formulations.mandate import RISKS, Exposure, Group, Lots
from pyomo_buyin.market import examples
from pyomo_buyin.market.files.opening import files_of
from pyomo_buyin.market.files.reader import read_market
from pyomo_buyin.market.files.rules import RuleFile
from pyomo_buyin.market.files.sheet import Dialect
from pyomo_buyin.market.labels import listed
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
    "benchmark_weights",
)
GOALS: dict[str, Any] = {
    "target_return": min_risk,
    "target_variance": max_return,
    "max_return": max_return,
    "max_sharpe": max_sharpe,
    "risk_free": max_sharpe,
    "risk_aversion": max_utility,
}
LARGEST_SHORTED = 4  # capitals: a higher cap beside shorts is more likely a percentage
OTHER_FILES = ("groups", "exposures", "benchmark")
LISTS = ("date_column", "keep", "drop")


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
        self.dialect = Dialect(encoding=data.encoding, decimal=data.decimal)
        if not (data.files or self.goal or self.flags.keys() - {"form"}):
            self.flags["min_weight"], self.goal["target_return"] = "0.05", 0.25

    def paths(self) -> list[Path]:
        """Every file that is read."""
        given = self.flags | _given(self.data)
        side = [Path(given[name]) for name in (*PER_ASSET, *OTHER_FILES) if name in given]
        return (files_of(tuple(self.data.files)) if self.data.files else []) + [
            p for p in side if os.path.exists(p)
        ]

    def market(self) -> Market:
        if not self.data.files:
            if self.data.benchmark or self.data.factors:
                raise OptionError("--benchmark and --factors need a file of prices or returns.")
            print("No file given: using the paper's five assets.", file=sys.stderr)
            return examples.five_assets()
        options = {k: v for k, v in vars(self.data).items() if k != "files"}
        if options.pop("factors") is not None:
            is_open = self.data.estimator == "sample"
            options |= {"factors": self.data.factors} | ({"estimator": "factor"} if is_open else {})
        for name in LISTS:
            options[name] = [
                part for own in options[name] or () for part in next(csv.reader([own]))
            ]
        return read_market(*self.data.files, **options)

    def rules(self, market: Market) -> dict[str, Any]:
        rules = dict(self.flags)
        for name in rules.keys() & PER_ASSET:
            rules[name] = self._per_asset(name, rules[name], market)
        if "groups" in rules:
            rules["groups"] = self._groups(rules["groups"], market)
        if "exposures" in rules:
            found = RuleFile(rules["exposures"], self.dialect, market.assets).exposures()
            rules["exposures"] = [Exposure(name=name, **own) for name, own in found.items()]
        size, prices = rules.pop("lot_size", None), rules.pop("prices", None)
        if "capital" in rules:
            rules["lots"] = Lots(rules.pop("capital"), prices, 1 if size is None else size)
        elif size is not None or prices is not None:
            raise OptionError("--lot-size and --prices need --capital.")
        return rules

    def model(self) -> Any:
        """With no goal named: the most return under limits on risk alone, else the least risk."""
        goal, flags = dict(self.goal), self.flags
        named = {GOALS[name]: name for name in goal if name in GOALS}
        if len(named) > 1:
            raise OptionError(f"Give one goal, not {' and '.join(map(_flag, named.values()))}.")
        is_limited = any(f"max_{risk}" in flags for risk in RISKS)
        is_return = is_limited and "risk" not in flags and "min_return" not in goal
        build: Any = next(iter(named), max_return if is_return else min_risk)
        if "risk" in flags and build in (max_return, max_sharpe):
            raise OptionError(
                f"--risk has no part in {_flag(named[build])}. Give a limit, such as --max-cvar."
            )
        market = self.market()
        arguments = {name: own for name, own in goal.items() if own is not True}
        return build(market, **arguments, **self.rules(market))

    def _per_asset(self, name: str, value: str, market: Market) -> Any:
        if (name, value) == ("benchmark_weights", "equal"):
            return 1 / len(market.assets)
        try:
            return float(value)
        except ValueError:
            if not os.path.exists(value):
                raise OptionError(
                    f"{_flag(name)} takes a number or a file, and {value!r} is neither."
                ) from None
        found = RuleFile(Path(value), self.dialect, market.assets).per_asset(name)
        if name == "max_weight":
            self._check_caps(value, dict(pd.Series(found, getattr(found, "index", None))))
        return found

    def _groups(self, path: Path, market: Market) -> list[Group]:
        groups = RuleFile(path, self.dialect, market.assets).groups()
        caps = {name: own["max_weight"] for name, own in groups.items() if "max_weight" in own}
        self._check_caps(path, caps, may_be_loose=False)
        return [Group(name=name, **own) for name, own in groups.items()]

    def _check_caps(self, path: Any, caps: dict[Any, float], may_be_loose: bool = True) -> None:
        """A cap of 20 was meant as 20%."""
        has_shorts = "allow_short" in self.flags
        loose = [name for name, cap in caps.items() if cap > (LARGEST_SHORTED if has_shorts else 1)]
        fault = (
            f"In {path}, the max_weight of {listed(loose)} is above 1, which is the whole capital. "
            "Write 0.2 or 20%, or put (%) in the heading."
        )
        if loose and not has_shorts and (len(loose) == len(caps) or not may_be_loose):
            raise DataError(f"{fault} As it stands, it could never bind.")
        if loose:
            warnings.warn(fault, DataWarning, stacklevel=2)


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
