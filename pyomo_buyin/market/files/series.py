"""One table of a file as a frame with a row a period and a column an asset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pyomo_buyin.errors import DataError
from pyomo_buyin.market.files import vocabulary
from pyomo_buyin.market.files.cells import DATE, EMPTY, MISSING_CODES, NUMBER, TEXT, numbers_in
from pyomo_buyin.market.files.dates import index_of
from pyomo_buyin.market.files.sheet import LIMITS, MOST_ASSETS, MOST_CELLS, Dialect
from pyomo_buyin.market.files.tables import Table
from pyomo_buyin.market.files.vocabulary import key
from pyomo_buyin.market.labels import listed


class SeriesReader:
    def __init__(self, table: Table, kind: str, dialect: Dialect, notes: list[str]) -> None:
        self.table, self.sheet = table, table.sheet
        self.kind, self.dialect, self.notes = kind, dialect, notes
        self.rows = np.array(table.rows)
        kinds = table.kinds[self.rows]
        self.counts = {k: (kinds == k).sum(axis=0) for k in (EMPTY, NUMBER, DATE, TEXT)}
        self.headings = self._heading_rows()
        self.names = self.headings[-1] if self.headings else [""] * kinds.shape[1]
        self.time = self._time_column()

    def frame(self) -> pd.DataFrame:
        self._drop_summary_rows()
        ticker = self._ticker_column()
        is_counter = [c == 0 and self._is_counter() for c in range(len(self.names))]
        columns = [
            c for c in range(len(self.names)) if c not in (self.time, ticker) and not is_counter[c]
        ]
        columns, assets = self._value_columns(columns, is_long=ticker is not None)
        self._check_count(len(assets))
        values = self._values(columns)
        index: pd.Index = pd.RangeIndex(len(self.rows))
        if self.time is not None:
            index = index_of(self.sheet, self.rows, self.time, self.dialect.dayfirst)
        if ticker is None:
            frame = pd.DataFrame(values, index, pd.Index(assets, dtype=object))
            frame = frame[~self._repeats(frame, index)]
        else:
            frame = self._pivoted(index, ticker, values[:, 0])
        return frame if frame.index.dtype.kind == "O" else frame.sort_index()

    def _heading_rows(self) -> list[list[str]]:
        """The rows above the data that name most of its columns."""
        used = self.counts[EMPTY] < len(self.rows)
        used[0] &= used.sum() == 1
        filled = (self.table.kinds[self.table.above] != EMPTY)[:, used].sum(axis=1)
        rows = [
            self.sheet.row(r) for r, count in zip(self.table.above, filled, strict=True) if count
        ]
        counts = filled[filled > 0]
        return [
            row
            for row, count in zip(rows, counts, strict=True)
            if 3 * count > counts.max() or key(row[0]) in vocabulary.TICKER
        ][-3:]

    def _time_column(self) -> int | None:
        if 2 * self.counts[DATE].max() >= len(self.rows):
            return int(np.argmax(2 * self.counts[DATE] >= len(self.rows)))
        above = [self.sheet.row(row) for row in self.table.above[-3:]]
        for column in range(min(3, len(self.names) - 1)):
            if any(
                row[column] and key(row[column]) in vocabulary.TIME - {"index"} for row in above
            ):
                return column
        is_label = self.counts[TEXT][0] > self.counts[NUMBER][0] or self._is_counter()
        first = self.sheet.words[self.sheet.codes[self.rows, 0]]
        is_label |= all(len(w) in (6, 8) and w.isdecimal() and w[:2] in ("19", "20") for w in first)
        is_unnamed = bool(self.headings) and not self.names[0]
        return 0 if len(self.names) > 1 and (is_label or is_unnamed) else None

    def _is_counter(self) -> bool:
        """Whether the first column numbers the rows, as a saved data frame's index does."""
        words = self.sheet.words[self.sheet.codes[self.rows, 0]]
        is_unnamed = bool(self.headings) and key(self.names[0]) in vocabulary.TIME
        if not all(word.isdecimal() for word in words):
            return False
        starts = {int(word) - position for position, word in enumerate(words)}
        return is_unnamed or starts in ({0}, {1})

    def _drop_summary_rows(self) -> None:
        """Totals and averages under the last period."""
        if self.time is None:
            return
        labels = self.sheet.words[self.sheet.codes[self.rows, self.time]]
        is_period = np.array([any(c.isdigit() for c in label) for label in labels])
        if is_period.mean() > 0.5:
            end = int(np.flatnonzero(is_period)[-1]) + 1
            if not is_period[:end].all():
                row = int(is_period.argmin())
                raise self.sheet.fault(
                    self.rows[row], f"{labels[row]!r} is not a period like the others."
                )
            if end < len(labels):
                self.notes.append(f"Left out the closing rows {listed(map(repr, labels[end:]))}.")
            self.rows = self.rows[:end]

    def _ticker_column(self) -> int | None:
        """In a long table: date, ticker, price."""
        if self.time is None:
            return None
        others = [c for c in range(min(len(self.names), 20)) if c != self.time]
        named = [c for c in others if key(self.names[c]) in vocabulary.TICKER]
        periods = self.sheet.codes[self.rows, self.time]
        has_field = any(key(name) in vocabulary.FIELDS for name in self.names[:20])
        has_names = any(self.counts[TEXT][c] for c in named)
        if 1.5 * len(np.unique(periods)) > len(periods) and not (
            has_names or (named and has_field)
        ):
            return None
        named.sort(key=lambda c: key(self.names[c]) in ("name", "id"))
        return next(
            iter(named + [c for c in others if self.counts[TEXT][c] > self.counts[NUMBER][c]]), None
        )

    def _value_columns(self, columns: list[int], is_long: bool) -> tuple[list[int], list[Any]]:
        fields, names = self._fields_and_names(columns)
        wanted = vocabulary.PRICE if self.kind == "prices" else vocabulary.RETURN
        wanted = wanted if self.dialect.column is None else [key(self.dialect.column)]
        if fields is None and (is_long or self.dialect.column is not None):
            fields, names = [key(name) for name in self.names], None
        numeric = [c for c in columns if self.counts[NUMBER][c]]
        if fields is not None:
            best = next((word for word in wanted if word in {fields[c] for c in numeric}), None)
            if best is None and (len({fields[c] for c in numeric}) != 1 or self.dialect.column):
                raise DataError(
                    f"{self.sheet.path}: cannot tell which column holds the {self.kind}, of "
                    f"{listed(self.names[c] for c in numeric)}. Pass column= (--column)."
                )
            numeric = [c for c in numeric if best in (None, fields[c])]
        elif empty := [c for c in columns if self.names[c] and not self.counts[NUMBER][c]]:
            unused = [(names or self.names)[c] for c in empty]
            self.notes.append(f"Left out the columns {listed(unused)}, which hold no numbers.")
        if not numeric:
            raise DataError(f"{self.sheet.path} has no column of numbers.")
        if names is None and len(numeric) == 1:
            return numeric, [self.sheet.path.stem]
        if names is None and fields is None:
            return numeric, list(range(len(numeric)))
        if names is None or not all(names[c] for c in numeric):
            fault = "a column of numbers has no name."
            if self.sheet.separator == ",":
                fault += " Are decimal commas mixed with commas as separators?"
            raise self.sheet.fault(self.rows[0], fault)
        return numeric, [names[c] for c in numeric]

    def _fields_and_names(self, columns: list[int]) -> tuple[list[str] | None, list[str] | None]:
        """What each column holds (close, volume), and whose it is; None where no row says."""
        fields = names = None
        for row in self.headings:
            keys = [key(row[c]) for c in columns]
            known = [word for word in keys if word in vocabulary.FIELDS]
            is_telling = any(word not in vocabulary.OTHER for word in known) or len(set(known)) > 2
            if is_telling and 2 * len(known) >= sum(map(bool, keys)):
                fields = [key(cell) for cell in _spread(row)]
            elif (
                names is None
                or key(row[0]) in vocabulary.TICKER
                or self._is_better(row, names, columns)
            ):
                names = row
        if fields is not None and names is not None:
            is_ticker_row = key(names[0]) in vocabulary.TICKER or len(
                {fields[c] for c in columns}
            ) < len(columns)
            return fields, _spread(names) if is_ticker_row else None
        parts = [vocabulary.split_field(names[c]) if names else None for c in columns]
        if names and all(parts) and len({part[1] for part in parts if part}) > 1:
            split = dict(zip(columns, parts, strict=True))
            pairs = [split.get(c) or ("", "") for c in range(len(names))]
            return [pair[1] for pair in pairs], [pair[0] for pair in pairs]
        return fields, names

    @staticmethod
    def _is_better(row: list[str], names: list[str], columns: list[int]) -> bool:
        """A later row of names wins, unless it holds units or the earlier one is the tickers'."""
        variety = [len({cells[c] for c in columns} - {""}) for cells in (row, names)]
        return key(names[0]) not in vocabulary.TICKER and variety[0] >= variety[1]

    def _values(self, columns: list[int]) -> Any:
        values, has_percent = numbers_in(self.sheet, self.rows, columns, self.dialect.decimal)
        values[np.isin(values, MISSING_CODES)] = np.nan
        if has_percent and self.kind == "prices":
            advice = "If they are returns, pass kind='returns' (--kind returns)."
            raise DataError(f"{self.sheet.path} holds percentages. {advice}")
        return values / 100 if self.kind == "percent_returns" and not has_percent else values

    def _pivoted(self, index: pd.Index, ticker: int, values: Any) -> pd.DataFrame:
        tickers = self.sheet.words[self.sheet.codes[self.rows, ticker]]
        if (tickers == "").any():
            raise self.sheet.fault(self.rows[np.argmax(tickers == "")], "the ticker is empty.")
        keep = ~self._repeats(pd.DataFrame(values), pd.MultiIndex.from_arrays([index, tickers]))
        (row, periods), (column, assets) = pd.factorize(index), pd.factorize(tickers)
        self._check_count(len(assets), len(periods))
        wide = np.full((len(periods), len(assets)), np.nan)
        wide[row[keep], column[keep]] = values[keep]
        return pd.DataFrame(wide, periods, pd.Index(assets, dtype=object))

    def _repeats(self, frame: pd.DataFrame, keys: pd.Index) -> Any:
        """The rows that say again what an earlier row said. One that contradicts it is an error."""
        repeated = keys.duplicated()
        if repeated.any():
            codes, values = pd.factorize(keys)[0], frame.to_numpy()
            first = values[np.unique(codes, return_index=True)[1][codes]]
            differs = ((values != first) & ~(np.isnan(values) & np.isnan(first))).any(axis=1)
            if differs.any():
                raise self.sheet.fault(
                    self.rows[differs.argmax()], "this period came before, with other values."
                )
            self.notes.append(f"Left out {repeated.sum()} repeated rows.")
        return repeated

    def _check_count(self, assets: int, periods: int = 1) -> None:
        if assets > MOST_ASSETS or assets * periods > MOST_CELLS:
            raise DataError(f"{self.sheet.path} has {assets:,} assets. {LIMITS}")


def _spread(row: list[str]) -> list[str]:
    """A merged heading stands only in its first cell."""
    spread = list(row)
    for column in range(2, len(row)):
        spread[column] = row[column] or spread[column - 1]
    return spread
