"""Find the tables in a sheet, among titles, headers and footnotes."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_buyin.errors import DataError
from pyomo_buyin.market.files import vocabulary
from pyomo_buyin.market.files.cells import DATE, EMPTY, NUMBER, TEXT, kinds_of
from pyomo_buyin.market.files.sheet import Sheet

LOOK_AHEAD = 20  # rows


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
    for earlier, later in itertools.pairwise(tables):
        if len(earlier.rows) == 1:  # no table, but a line of the preamble with a number in it
            later.above = earlier.above + earlier.rows + later.above
    return [table for table in tables if len(table.rows) > 1 or table is tables[-1]]


def _data_rows(sheet: Sheet, kinds: NDArray[Any]) -> NDArray[Any]:
    has_numbers = (kinds[:, min(1, kinds.shape[1] - 1) :] == NUMBER).any(axis=1)
    is_data = has_numbers.copy()
    starts_a_run = has_numbers & ~np.concatenate([[False], has_numbers[:-1]])
    for row in np.flatnonzero(starts_a_run).tolist():
        while row + 1 < len(kinds) and has_numbers[row] and _is_heading(sheet, kinds, row):
            is_data[row] = False
            row += 1
    first = sheet.codes[: is_data.argmax()][-3:]
    for row in np.flatnonzero(is_data & (kinds[:, 0] == TEXT)).tolist():
        # A heading that is repeated on each page.
        if any((sheet.codes[row] == heading).all() for heading in first):
            is_data[row] = False
    for row in np.flatnonzero(~has_numbers & (np.cumsum(is_data) > 0)).tolist():
        is_data[row] = _is_gap(sheet, kinds[row], row)
    return is_data


def _is_gap(sheet: Sheet, own: NDArray[Any], row: int) -> bool:
    """Whether a row with no numbers is a period in which every value is missing."""
    if own[0] == NUMBER or (own == DATE).any():
        return True
    if (own[1:] != EMPTY).any() and not (own[1:] == TEXT).any():
        return True
    before, label = sheet.words[sheet.codes[row - 1 : row + 1, 0]]
    counter = re.fullmatch(r"(\D+)\d+", label)  # as in T7
    return counter is not None and counter[1] == before.rstrip("0123456789")


def _is_heading(sheet: Sheet, kinds: NDArray[Any], row: int) -> bool:
    """Whether a row with numbers in it names the columns, as tickers such as 0050 do."""
    own, later, cells = kinds[row], kinds[row + 1 : row + LOOK_AHEAD], sheet.row(row)
    is_first = row == 0 or bool(np.count_nonzero(kinds[row - 1]) <= 1)
    if (own == DATE).any() or (own[0] == NUMBER and not is_first):
        return False
    if own[0] in (TEXT, EMPTY) and np.isin(later[:, 0], (DATE, NUMBER)).mean() > 0.5:
        return bool(is_first or own[0] == TEXT or (later[:, 0] == DATE).any())
    if own[0] != NUMBER and vocabulary.key(cells[0]) in vocabulary.TIME | vocabulary.TICKER:
        return True
    has_names = bool(((own == TEXT) & (later == NUMBER).any(axis=0)).any())
    following = sheet.words[sheet.codes[row + 1 : row + LOOK_AHEAD][later == NUMBER]]
    return is_first and (has_names or _are_codes(cells, own, following))


def _are_codes(cells: list[str], kinds: NDArray[Any], following: NDArray[Any]) -> bool:
    """Tickers made of digits: with a leading zero, or long and distinct above fractions."""
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return True
    are_whole = all(cell.isdecimal() for cell in np.array(cells, object)[kinds == NUMBER])
    are_distinct = len(set(cells)) == len(cells) and all(len(cell) > 3 for cell in cells)
    return are_whole and are_distinct and not any(word.isdecimal() for word in following)


def _starts_anew(table: Table, between: list[int]) -> bool:
    """Whether the rows between two runs of data begin a new table, or only interrupt one."""
    wide = [row for row in between if np.count_nonzero(table.kinds[row]) > 1]
    if not wide:
        return False
    known = [table.sheet.row(row) for row in table.above]
    is_new = len(wide) < len(between) or any(table.sheet.row(row) not in known for row in wide)
    return is_new or len(table.rows) == 1 or _restarts(table, between[-1] + 1)


def _restarts(table: Table, row: int) -> bool:
    return bool(table.sheet.codes[row, 0] == table.sheet.codes[table.rows[0], 0])


def chosen(tables: list[Table], wanted: int | str | None, notes: list[str]) -> Table:
    """By number, from 1, or by part of its title or its sheet's name."""
    titles = "; ".join(f"{k}: {table.title or 'untitled'}" for k, table in enumerate(tables, 1))
    if wanted is None:
        table = next((table for table in tables if len(table.rows) > 2), tables[0])
        if len(tables) > 1:
            number = [other is table for other in tables].index(True) + 1
            notes.append(
                f"{table.sheet.path} holds {len(tables)} tables ({titles}). Read number "
                f"{number}; pass table= (--table) for another."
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
