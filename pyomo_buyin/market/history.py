"""From a table of prices or returns to estimates."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyomo_buyin.errors import DataError, DataWarning, OptionError
from pyomo_buyin.market.labels import Array, distinct, listed, numbers

ESTIMATORS = ("sample", "ledoit_wolf")
MISSING = ("drop_rows", "drop_assets", "error")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def yearly(periods_per_year: float | None) -> float:
    scale = 1.0 if periods_per_year is None else periods_per_year
    if not (isinstance(scale, Real) and 0 < scale < np.inf):
        raise OptionError(f"periods_per_year must be a positive number; got {scale!r}.")
    return float(scale)


def as_table(frame: Any, what: str) -> pd.DataFrame:
    """Numbers only, oldest row first."""
    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError) as cause:
        raise DataError(f"The {what} must be a table with one column an asset: {cause}.") from None
    assets = distinct(frame.columns, f"The table of {what}")
    dated = [asset for asset, kind in frame.dtypes.items() if kind.kind in "mM"]
    if dated:
        raise DataError(f"The column {listed(dated)} holds dates: make it the index.")
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        values = np.column_stack([numbers(frame[a], f"The column {a}") for a in frame.columns])
    table = pd.DataFrame(values, frame.index, pd.Index(assets, tupleize_cols=False))
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        distinct(table.index, f"The index of the {what}")
        table = table.sort_index()
    refuse(table, np.isinf(table.to_numpy()), f"{what.capitalize()} must be finite", "")
    return table


def refuse(table: pd.DataFrame, wrong: Any, rule: str, advice: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        found = f"{table.columns[column]} is {table.iat[row, column]:g}"
        raise DataError(f"{rule}, but {found} in row {row_name(table.index[row])}.{advice}")


def row_name(row: Any) -> str:
    return str(row).removesuffix(" 00:00:00")


def returns_of(prices: pd.DataFrame) -> pd.DataFrame:
    """Simple returns. A gap is never filled, so it costs the periods on both sides of it."""
    values = prices.to_numpy()
    advice = " Leave a missing price empty."
    if (values < 0).any() or np.nanmax(values, initial=0) < 1:
        advice = (
            " If these are returns, use Market.from_returns or kind='returns' (--kind returns)."
        )
    if (values < -1).any():
        advice += " If they are in percent, use kind='percent_returns'."
    refuse(prices, values <= 0, "Prices must be positive", advice)
    return pd.DataFrame(values[1:] / values[:-1] - 1, prices.index[1:], prices.columns)


def without_gaps(returns: pd.DataFrame, missing: str) -> pd.DataFrame:
    check_choice("missing", missing, MISSING)
    gaps = np.isnan(returns.to_numpy())
    counts = pd.Series(gaps.sum(axis=0), returns.columns)
    worst = counts[counts > 0].sort_values(ascending=False, kind="stable")
    named = listed(f"{asset} ({count})" for asset, count in worst.items())
    if len(worst) and missing == "error":
        raise DataError(
            f"Returns are missing for {named}. Use missing='drop_rows' or 'drop_assets'."
        )
    by_rows = missing == "drop_rows"
    kept = returns.loc[~gaps.any(axis=1)] if by_rows else returns.loc[:, ~gaps.any(axis=0)]
    if len(kept) < 2 or kept.shape[1] == 0:
        other = "drop_assets" if by_rows else "drop_rows"
        cause = f" Returns are missing for {named}; try missing='{other}' (--missing {other})."
        raise DataError(
            f"At least 2 periods of returns are needed, but {len(kept)} are left for "
            f"{kept.shape[1]} assets.{cause if len(worst) else ''}"
        )
    if len(worst):
        lost = f"Dropped these {len(worst)} assets."
        if by_rows:
            lost = (
                f"Dropped {len(returns) - len(kept)} of {len(returns)} rows; using {len(kept)} "
                f"rows, from {row_name(kept.index[0])} to {row_name(kept.index[-1])}."
            )
        warnings.warn(f"Returns are missing for {named}. {lost}", DataWarning, stacklevel=4)
    return kept


def estimate(returns: Array, estimator: str) -> tuple[Array, float]:
    """(F, s) such that the covariance is F'F + s I."""
    check_choice("estimator", estimator, ESTIMATORS)
    periods, size = returns.shape
    centred = returns - returns.mean(axis=0)
    if estimator == "sample":
        return centred / np.sqrt(periods - 1), 0.0
    # Ledoit and Wolf (2004): shrink toward a multiple of the identity.
    gram = centred @ centred.T if periods < size else centred.T @ centred
    norm = np.square(gram / periods).sum()
    squares = np.square(centred).sum(axis=1)
    level = squares.mean() / size
    distance = norm - size * level**2
    noise = (np.square(squares).mean() - norm) / periods
    shrinkage = min(max(noise, 0.0) / distance, 1.0) if distance > 0 else 0.0
    return centred * np.sqrt((1 - shrinkage) / periods), shrinkage * level
