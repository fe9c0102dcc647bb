"""`read_market`."""

from __future__ import annotations

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_buyin.errors import DataError, DataWarning, OptionError
from pyomo_buyin.market import history
from pyomo_buyin.market.files import moments
from pyomo_buyin.market.files.series import SeriesReader
from pyomo_buyin.market.files.sheet import MOST_ASSETS, Dialect, Sheet, read_sheets
from pyomo_buyin.market.files.tables import chosen, tables_in
from pyomo_buyin.market.labels import listed
from pyomo_buyin.market.market import Market

KINDS = ("prices", "returns", "percent_returns", "orlib", "moments")
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


def read_market(
    *paths: str | os.PathLike[str],
    kind: str | None = None,
    estimator: str = "sample",
    periods_per_year: float | None = None,
    missing: str = "drop_rows",
    repair: bool = False,
    table: int | str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    quiet: bool = False,
) -> Market:
    """Read prices, returns, an OR-Library file, or a mean file with a covariance file.

    Several files, or a folder of them, are joined by date. `table` to `dayfirst` are needed only
    where a file is ambiguous, and the error then says which. Unless `quiet`, one line on standard
    error says what was read.
    """
    if kind is not None:
        history.check_choice("kind", kind, KINDS)
    dialect, files = Dialect(encoding, separator, decimal, dayfirst, table, column), files_of(paths)
    books = [read_sheets(path, dialect) for path in files]
    estimates = _estimates([sheet for book in books for sheet in book], kind, dialect)
    if estimates is not None:
        if estimator != "sample":
            raise OptionError(f"estimator={estimator!r} needs prices or returns, not estimates.")
        scale = history.yearly(periods_per_year)
        mean, cov, assets = estimates
        market = Market(mean * scale, cov * scale, assets, repair=repair)
        found = "means and covariances"
    else:
        kind, notes = kind or "prices", list[str]()
        frame = _joined([_frame(book, kind, dialect, notes) for book in books], files)
        for note in notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        if kind != "prices":
            _check_returns(frame, kind)
        build = Market.from_prices if kind == "prices" else Market.from_returns
        market = build(
            frame, estimator=estimator, periods_per_year=periods_per_year, missing=missing
        )
        span = " to ".join(history.row_name(frame.index[end]) for end in (0, -1))
        found = f"{market.periods} periods of returns from {len(frame)} rows of {kind} ({span})"
    if not quiet:
        names = listed(path.name for path in files)
        print(
            f"Read {names}: {len(market.assets)} assets ({listed(market.assets)}), {found}.",
            file=sys.stderr,
        )
    return market


def files_of(paths: tuple[Any, ...]) -> list[Path]:
    files = []
    for path in paths[0] if len(paths) == 1 and isinstance(paths[0], list | tuple) else paths:
        if not isinstance(path, str | os.PathLike):
            raise OptionError(f"read_market takes paths; got {type(path).__name__}.")
        if os.path.isdir(path):
            inside = sorted(Path(path).iterdir())
            files += [p for p in inside if p.suffix.lower() in SUFFIXES and p.name[0] not in ".~"]
        else:
            files.append(Path(path))
    if not files:
        raise DataError(f"There is no file to read{' in ' * bool(paths)}{listed(paths)}.")
    return files


def _estimates(
    sheets: list[Sheet], kind: str | None, dialect: Dialect
) -> tuple[Any, Any, Any] | None:
    """The mean, the covariance and the assets, if the files hold those."""
    if kind == "orlib" or (kind is None and moments.looks_like_orlib(sheets[0])):
        if len(sheets) > 1:
            raise DataError("An OR-Library file is read on its own.")
        mean, cov = moments.read_orlib(sheets[0], dialect)
        return mean, cov, range(1, len(mean) + 1)
    if len(sheets) == 2 and kind in (None, "moments"):
        vector, square = sorted(sheets, key=lambda sheet: sheet.codes.size)
        cov = moments.read_matrix(square, dialect)
        if cov is not None and (kind or _is_symmetric(cov)):
            return moments.read_vector(vector, dialect), cov, None
    if kind == "moments":
        raise DataError("kind='moments' needs two files: the means, and the square covariance.")
    return None


def _is_symmetric(matrix: Any) -> bool:
    if isinstance(matrix, pd.DataFrame):
        return set(matrix.index) == set(matrix.columns)
    return bool(np.allclose(matrix, matrix.T, rtol=1e-3, atol=0, equal_nan=True))


def _frame(book: list[Sheet], kind: str, dialect: Dialect, notes: list[str]) -> pd.DataFrame:
    tables = [table for sheet in book for table in tables_in(sheet)]
    if not tables:
        raise DataError(
            f"{book[0].path} holds no table of numbers. If its cells are not split by a comma, "
            "semicolon, tab, bar or spaces, pass separator= (--separator)."
        )
    return SeriesReader(chosen(tables, dialect.table, notes), kind, dialect, notes).frame()


def _joined(frames: list[pd.DataFrame], files: list[Path]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    are_dated = [isinstance(frame.index, pd.DatetimeIndex) for frame in frames]
    if not (all(are_dated) or all(frame.index.equals(frames[0].index) for frame in frames)):
        raise DataError(f"{files[are_dated.index(False)]} has no dates to join the files by.")
    if all(frame.shape[1] == 1 and frame.columns.equals(frames[0].columns) for frame in frames):
        frames = [f.set_axis([path.stem], axis=1) for f, path in zip(frames, files, strict=True)]
    if sum(frame.shape[1] for frame in frames) > MOST_ASSETS:
        raise DataError(f"The files hold more than the limit of {MOST_ASSETS:,} assets.")
    return pd.concat(frames, axis=1, sort=all(are_dated))


def _check_returns(frame: pd.DataFrame, kind: str) -> None:
    values = frame.to_numpy()
    values = values[~np.isnan(values)]
    if (values < -1).any():
        advice = " If these are percentages, pass kind='percent_returns'." * (kind == "returns")
        history.refuse(frame, frame.to_numpy() < -1, "A return cannot be below -100%", advice)
    if kind == "returns" and len(values) and values.min() > 0 and np.median(values) > 0.7:
        raise DataError(
            f"These returns are all positive, typically {np.median(values):.0%} a period. If they "
            "are prices, pass kind='prices'; if they are gross returns, subtract 1."
        )
