"""Row labels as something to sort and to join by."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyomo_buyin.market.files.sheet import Sheet

_TIME = r"(?:,?[ T]+\d{1,2}:\d\d.*)?"
_SHORT = re.compile(rf"(\d{{1,2}})[./-] ?(\d{{1,2}})[./-] ?(\d{{4}}|\d\d)\.?({_TIME})")
_OTHER = re.compile(
    rf"(?:\d{{4}}([./-])\d\d?\1\d\d?|\d{{4}}[-/]\d\d?|\d\d?[-/]\d{{4}}|\d{{4}}-?Q[1-4]"
    rf"|(?:[^\W\d]+,? )?(?:\d\d?(?:st|nd|rd|th)?\.?[ ./-]?)?[^\W\d]{{3,10}}\.?[ ./-]?"
    rf"(?:\d\d?(?:st|nd|rd|th)?,?[ ./-])?(?:\d{{4}}|\d\d)){_TIME}"
)
_MONTH = re.compile(
    r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|^\d+\W\d|q[1-4]", re.IGNORECASE
)
_ZONE = re.compile(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$")
_SERIAL_DAYS = (20_000, 70_000)  # a spreadsheet's day numbers, 1954 to 2091


def looks_like_date(word: str) -> bool:
    if len(word) > 45:
        return False
    has_parts = len(re.findall(r"\d+", word)) > 1 or not word.isalnum() or word[0].isdigit()
    return bool(
        _SHORT.fullmatch(word) or (has_parts and _OTHER.fullmatch(word) and _MONTH.search(word))
    )


def index_of(sheet: Sheet, rows: Any, column: int, dayfirst: bool | None) -> pd.Index:
    """Dates where the labels are dates, numbers where they count, else the labels themselves."""
    place, codes = pd.factorize(sheet.codes[rows, column])
    labels = pd.Series(sheet.words[codes], dtype=object)
    if labels.map(looks_like_date).mean() < 0.5:
        found = _counted(labels)
        if found is None and labels.str.contains(r"\W(?:19|20)\d\d|(?:19|20)\d\d\D").all():
            raise sheet.fault(
                rows[0], f"cannot read the date {labels[0]!r}. Write dates as 2024-01-31."
            )
        return pd.Index(labels if found is None else found)[place]
    readings = _readings(labels, dayfirst)
    whole = [reading for reading in readings if not reading.isna().any()]
    if not whole:
        first = int(min(readings, key=lambda reading: reading.isna().sum()).isna().argmax())
        raise sheet.fault(
            rows[np.argmax(place == first)], f"{labels[first]!r} is not a date like the others."
        )
    ordered = [r for r in whole if r.is_monotonic_increasing or r.is_monotonic_decreasing] or whole
    if any(not np.array_equal(r.argsort(), ordered[0].argsort()) for r in ordered[1:]):
        advice = "pass dayfirst=True or False (--dayfirst, --monthfirst)."
        raise sheet.fault(
            rows[0], f"in {labels[0]!r} the day or the month may come first: {advice}"
        )
    return min(ordered, key=_irregularity)[place]


def _irregularity(dates: pd.DatetimeIndex) -> float:
    """Readings that give one order give one market; the evenest is the likeliest for joins."""
    gaps = np.diff(np.sort(dates.to_numpy())).astype(float)
    return float(gaps.std() / gaps.mean()) if gaps.any() else 0.0


def _readings(labels: pd.Series, dayfirst: bool | None) -> list[pd.DatetimeIndex]:
    labels = labels.str.replace(_ZONE, r"\1", regex=True)  # the exchange's own day is what counts
    parts = labels.str.extract(f"^{_SHORT.pattern}$")
    orders = (
        [(1, 0, 2), (0, 1, 2), (2, 1, 0)]
        if dayfirst is None
        else [(0, 1, 2) if dayfirst else (1, 0, 2)]
    )
    if parts[0].isna().all():
        return [_parsed(labels)]
    if parts[2].str.len().max() == 4 or parts[0].str.len().min() == 1:
        orders = orders[:2]
    readings = []
    for day, month, year in orders:
        century = np.where(
            parts[year].str.len() > 2, "", np.where(parts[year].fillna("") < "69", "20", "19")
        )
        written = (
            century
            + parts[year]
            + "-"
            + parts[month].str.zfill(2)
            + "-"
            + parts[day].str.zfill(2)
            + parts[3]
        )
        is_possible = pd.to_numeric(parts[month]).fillna(0) <= 12
        readings.append(_parsed(written.fillna(labels).where(is_possible, "")))
    return readings


def _parsed(labels: pd.Series) -> pd.DatetimeIndex:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for layout in ("ISO8601", "%b-%y", "%b %y", "mixed"):
            dates = pd.to_datetime(labels, format=layout, errors="coerce", utc=True)
            if not dates.isna().any():
                break
    return pd.DatetimeIndex(dates).tz_localize(None)


def _counted(labels: pd.Series) -> Any | None:
    """20240131, 202401, a spreadsheet's day number, a year, or a counter such as T1."""
    parts = labels.str.extract(r"^(\D*)(\d{1,15})(?:\.0+)?$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return None
    numbers = parts[1].astype("int64")
    if parts[0][0] == "":
        layout = {8: "%Y%m%d", 6: "%Y%m"}.get(parts[1].str.len().min())
        dates = pd.to_datetime(parts[1], format=layout, errors="coerce") if layout else None
        if dates is not None and not dates.isna().any():
            return dates
        if numbers.between(*_SERIAL_DAYS).all():
            return pd.to_datetime(numbers, unit="D", origin="1899-12-30")
    return numbers
