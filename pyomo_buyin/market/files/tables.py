"""Find the tables in a sheet, among titles, headers and footnotes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_buyin.errors import DataError
from pyomo_buyin.market.files import vocabulary
from pyomo_buyin.market.files.cells import DATE, EMPTY, NUMBER, TEXT, kinds_of
from pyomo_buyin.market.files.sheet import Sheet


@dataclass
class Table:
    sheet: Sheet
    kinds: NDArray[Any]  # of the whole sheet
    above: list[int]  # the rows between the previous table and this one
    rows: list[int] = field(default_factory=list)
    below: list[int] = field(default_factory=list)

    @property
    def title(self) -> str:
        lone = [row for row in self.above if np.count_nonzero(self.kinds[row]) == 1]
        caption = max(self.sheet.row(lone[-1]), key=len) if lone else ""
        return " ".join(filter(None, [self.sheet.title, caption]))


def tables_in(sheet: Sheet) -> list[Table]:
    kinds = kinds_of(sheet)
    dated = kinds == DATE
    if dated.sum(axis=1).max() > max(dated.sum(axis=0).max(), kinds.shape[1] / 2):
        first = int(dated.sum(axis=1).argmax())  # dates run across, and assets down
        sheet, kinds = sheet.transposed(first), kinds[first:].T
    is_data, tables, above = _data_rows(sheet, kinds), list[Table](), list[int]()
    for row in range(len(kinds)):
        if not is_data[row]:
            above.append(row)
            continue
        if not tables or (above and _starts_anew(tables[-1], above)):
            tables.append(Table(sheet, kinds, above))
        tables[-1].rows.append(row)
        above = []
    if tables:
        tables[-1].below = above
    for earlier, later in zip(tables, tables[1:], strict=False):
        if len(earlier.rows) == 1:  # no table, but a line of the preamble with a number in it
            later.above = earlier.above + earlier.rows + later.above
    return [table for table in tables if len(table.rows) > 1 or table is tables[-1]]


def _data_rows(sheet: Sheet, kinds: NDArray[Any]) -> NDArray[Any]:
    has_numbers = (kinds[:, min(1, kinds.shape[1] - 1) :] == NUMBER).any(axis=1)
    is_data = has_numbers.copy()
    for row in np.flatnonzero(has_numbers[:-1] & ~np.concatenate([[False], has_numbers[:-2]])):
        while row + 1 < len(kinds) and has_numbers[row] and _is_heading(sheet, kinds, row):
            is_data[row] = False
            row += 1
    # A period with every value missing is a gap, not a heading.
    is_gap = np.isin(kinds[:, 0], (DATE, NUMBER)) | ((kinds == DATE).any(axis=1) & is_data.any())
    is_gap |= (
        (kinds[:, 1:] != EMPTY).any(axis=1)
        & ~np.isin(kinds[:, 1:], (NUMBER, TEXT)).any(axis=1)
        & (np.cumsum(is_data) > 0)
    )
    is_gap &= ~has_numbers & (np.cumsum(is_data) > 0)
    for row in np.flatnonzero(~is_data & ~is_gap & (np.cumsum(is_data) > 0)):
        counter = re.fullmatch(r"(\D+)\d+", sheet.words[sheet.codes[row, 0]])
        is_gap[row] = (
            bool(counter)
            and sheet.words[sheet.codes[row - 1, 0]].rstrip("0123456789") == (counter or "  ")[1]
        )
    return is_data | is_gap


def _is_heading(sheet: Sheet, kinds: NDArray[Any], row: int) -> bool:
    """Whether a row with numbers in it names the columns, as tickers such as 0050 do."""
    own, later = kinds[row], kinds[row + 1 : row + 20]
    if (own == DATE).any() or (
        own[0] == NUMBER and row > 0 and (kinds[row - 1] != EMPTY).sum() > 1
    ):
        return False
    if own[0] in (TEXT, EMPTY) and np.isin(later[:, 0], (DATE, NUMBER)).mean() > 0.5:
        return (
            own[0] == TEXT
            or row == 0
            or (later[:, 0] == DATE).any()
            or (kinds[row - 1] != EMPTY).sum() <= 1
        )
    cells = sheet.row(row)
    if own[0] != NUMBER and vocabulary.key(cells[0]) in vocabulary.TIME | vocabulary.TICKER:
        return True
    is_first = row == 0 or (kinds[row - 1] != EMPTY).sum() <= 1
    has_names = ((own == TEXT) & (later == NUMBER).any(axis=0)).any()
    all_whole = all(
        cell.isdecimal() for cell, kind in zip(cells, own, strict=True) if kind == NUMBER
    )
    following = [word for word in sheet.words[sheet.codes[row + 1 : row + 20]][later == NUMBER]]
    has_codes = any(re.fullmatch(r"0\d+", cell) for cell in cells)
    has_codes |= (
        all_whole
        and len(set(cells)) == len(cells)
        and not any(w.isdecimal() for w in following)
        and all(len(c) > 3 for c in cells)
    )
    return bool(is_first and (has_names or has_codes))


def _starts_anew(table: Table, between: list[int]) -> bool:
    """Whether the rows between two runs of data begin a new table, or only interrupt one."""
    sheet, wide = table.sheet, [row for row in between if np.count_nonzero(table.kinds[row]) > 1]
    if len(table.rows) == 1 and wide:
        return True
    if not wide:
        return False
    known = [sheet.row(row) for row in table.above]
    return (
        len(wide) < len(between)
        or any(sheet.row(row) not in known for row in wide)
        or _restarts(table, between[-1] + 1)
    )


def _restarts(table: Table, row: int) -> bool:
    return bool(table.sheet.codes[row, 0] == table.sheet.codes[table.rows[0], 0])


def chosen(tables: list[Table], wanted: int | str | None, notes: list[str]) -> Table:
    """By number, from 1, or by part of its title or its sheet's name."""
    titles = "; ".join(f"{k}: {table.title or 'untitled'}" for k, table in enumerate(tables, 1))
    if wanted is None:
        table = next((table for table in tables if len(table.rows) > 2), tables[0])
        if len(tables) > 1:
            notes.append(
                f"{table.sheet.path} holds {len(tables)} tables ({titles}). Read number "
                f"{[t is table for t in tables].index(True) + 1}; pass table= (--table) for another."
            )
        return table
    matches = [table for table in tables if str(wanted).casefold() in table.title.casefold()]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(tables):
        matches = [tables[int(wanted) - 1]]
    matches = [table for table in matches if table.title == wanted] or matches
    if len(matches) != 1:
        raise DataError(
            f"table={wanted!r} matches {len(matches)} tables of {tables[0].sheet.path} ({titles})."
        )
    return matches[0]
