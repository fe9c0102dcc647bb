"""A sparse matrix as its list of entries.

A node of a small model takes a millisecond, and SciPy's matrices would spend that on their checks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.problem import Array, Row


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: Array) -> Entries:
        rows, columns = np.nonzero(matrix)
        return cls(rows, columns, matrix[rows, columns], matrix.shape)

    @classmethod
    def of_lines(cls, lines: Sequence[tuple[Array, Array]], width: int) -> Entries:
        """Each row is given by its columns and its values."""
        rows = np.repeat(np.arange(len(lines)), [len(at) for at, _ in lines])
        columns = np.concatenate([np.zeros(0, int), *(at for at, _ in lines)])
        values = np.concatenate([np.zeros(0), *(own for _, own in lines)])
        used = values != 0
        return cls(rows[used], columns[used], values[used], (len(lines), width))

    @classmethod
    def of_rows(cls, rows: Sequence[Row], width: int) -> Entries:
        """Their slopes, without what the pieces add."""
        return cls.of_lines([(row.columns, row.stored.slope) for row in rows], width)

    @classmethod
    def stacked(cls, *parts: Entries) -> Entries:
        starts = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()
        return cls(
            np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
            (starts[-1], max(part.shape[1] for part in parts)),
        )

    def with_values(self, values: Array) -> Entries:
        return Entries(self.rows, self.columns, values, self.shape)

    def with_column(self, column: Array) -> Entries:
        rows, (height, width) = np.flatnonzero(column), self.shape
        return Entries(
            np.concatenate([self.rows, rows]),
            np.concatenate([self.columns, np.full(len(rows), width)]),
            np.concatenate([self.values, column[rows]]),
            (height, width + 1),
        )

    @property
    def sizes(self) -> Entries:
        return self.with_values(np.abs(self.values))

    @property
    def transposed(self) -> Entries:
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def sums(self, terms: Array) -> Array:
        """By row, of one number for each entry."""
        return np.bincount(self.rows, terms, self.shape[0]).astype(float, copy=False)

    def largest(self, terms: Array, least: float = 0.0) -> Array:
        """By row, of one number for each entry."""
        found = np.full(self.shape[0], least)
        np.maximum.at(found, self.rows, terms)
        return found

    def times(self, x: Array) -> Array:
        return self.sums(self.values * x[self.columns])

    def with_rows(self, is_kept: Array) -> Entries:
        used, place = is_kept[self.rows], np.cumsum(is_kept) - 1
        shape = int(is_kept.sum()), self.shape[1]
        return Entries(place[self.rows[used]], self.columns[used], self.values[used], shape)

    def with_columns(self, is_kept: Array) -> Entries:
        return self.transposed.with_rows(is_kept).transposed

    def compressed(self) -> Any:
        """As SciPy's, by columns."""
        from scipy.sparse import csc_array  # most solves never need to import it

        return csc_array((self.values, (self.rows, self.columns)), self.shape)
