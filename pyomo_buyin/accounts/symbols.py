"""One asset under two spellings, and a new price held against the old one."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from pyomo_buyin.errors import DataError, DataWarning
from pyomo_buyin.labels import distinct, labels_of, listed

OTHER_UNITS = (100, 1000)  # pence, percent of par or a contract; a misread thousands separator
LARGEST_MOVE = 2.0


def _parts(label: Any) -> tuple[str, ...]:
    """BRK.B, brk-b and BRK B have the same. A sign in front, as in ^SPX, makes another asset."""
    return tuple(re.split(r"(?<=\w)[\s./_-]+(?=\w)", str(label).casefold()))


def _letters(label: Any) -> str:
    return re.sub(r"[\W_]", "", str(label).casefold())


def _grouped(labels: Iterable[Any], fold: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for label in labels:
        groups[fold(label)].append(label)
    return groups


def relabelled(values: pd.Series, assets: Sequence[Hashable]) -> pd.Series:
    """With the assets' own labels where they are beyond doubt the same, as 7 and "7" in a file."""
    known = {str(asset): asset for asset in assets}
    own = set(map(str, values.index))
    free = _grouped((asset for asset in assets if str(asset) not in own), _parts)
    for parts, labels in _grouped(own - known.keys(), _parts).items():
        if len(labels) == 1 and len(free.get(parts, ())) == 1:
            known[labels[0]] = free[parts][0]
    labels = distinct([known.get(str(label), label) for label in values.index], "The account")
    return values.set_axis(pd.Index(labels, tupleize_cols=False))


def renamed(values: Any, aliases: Mapping[str, str], how: str = "first") -> Any:
    """`how` joins the values of an asset that stands under both of its symbols."""
    if not aliases.keys() & set(map(str, labels_of(values) or ())):
        return values
    return pd.Series(values).groupby(lambda k: aliases.get(str(k), k), sort=False).agg(how)


def check_unlike(held: Sequence[Hashable], assets: Sequence[Hashable]) -> None:
    """`held` are positions that matched no asset. If one is, it would be bought a second time."""
    alike = _grouped(assets, _letters)
    for label in held:
        if others := alike.get(_letters(label)):
            raise DataError(
                f"The account holds {label}, and {listed(others)} may be the same asset. If so, "
                f'spell them alike (--alias "{label}={others[0]}"); if not, name both as assets.'
            )


def check_prices(old: pd.Series, new: pd.Series, source: str) -> None:
    """Both are by the same labels. `source` is what the new ones are called."""
    pairs = [(k, own, new[k]) for k, own in old.items() if k in new.index and own > 0 < new[k]]
    moved = [own for own in pairs if not 1 / LARGEST_MOVE <= own[2] / own[1] <= LARGEST_MOVE]
    for label, before, after in moved:
        factor = max(after / before, before / after)
        for unit in OTHER_UNITS:
            if 1 / LARGEST_MOVE < factor / unit < LARGEST_MOVE:
                size = f"{unit:,} times" if after > before else f"1/{unit:,} of"
                raise DataError(
                    f"The price of {label} is {after:g} in {source}, about {size} the account "
                    f"file's {before:g}. Is it in pence, in percent of par, or for a contract? "
                    "Pass prices (--prices) for one share, in the account's currency."
                )
    if moved:
        named = listed(f"{label} from {before:g} to {after:g}" for label, before, after in moved)
        warnings.warn(
            f"Between the account file and {source}, a price has more than doubled or halved: "
            f"{named}. After a split, the number of shares must be new too.",
            DataWarning,
            stacklevel=4,
        )
