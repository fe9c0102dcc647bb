"""Sums over scenarios of a shortfall, or of its square: MAD, CVaR, the semivariance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.problem.domains import Array
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN

NONE = -1


class Links(NamedTuple):
    """Written out, row a says:  variable heads[a] >= variable tails[a] + the row's argument."""

    heads: Array
    tails: Array  # NONE where there is none
    weights: Array  # of the variables, in the sum


@dataclass(frozen=True)
class Hinges:
    """The sum over t of max(matrix[t] x + offset[t], 0) ** power, where the power is 1 or 2."""

    matrix: Array
    offset: Array
    power: int

    def arguments(self, points: Array) -> Array:
        """At a point, or at each row of a batch."""
        return points @ self.matrix.T + self.offset

    def shortfalls(self, arguments: Array) -> Array:
        """The least values of its variables, if it is written out."""
        return np.maximum(arguments, 0.0)

    def total(self, arguments: Array) -> Any:
        return (self.shortfalls(arguments) ** self.power).sum(axis=-1)

    def value(self, points: Array) -> Any:
        return self.total(self.arguments(points))

    def links(self) -> Links:
        count = len(self.offset)
        return Links(np.arange(count), np.full(count, NONE), np.ones(count))

    def gradient(self, x: Array) -> Array:
        shortfalls = self.shortfalls(self.arguments(x))
        return (2 * shortfalls if self.power == 2 else shortfalls > 0) @ self.matrix

    def terms(self, x: Array) -> float:
        """The size of its terms, to which its rounding is in proportion.

        An argument that is far below zero adds none, however large it is.
        """
        used = np.flatnonzero(x)
        matrix, x = self.matrix[:, used], x[used]
        sizes = np.abs(matrix) @ np.abs(x) + np.abs(self.offset)
        return float(self.total(sizes * (matrix @ x + self.offset > -sizes / 2)))

    def least_swing(self, reach: Array) -> float:
        """The least that one variable can add to the terms, by going so far from zero."""
        swings = self.total(np.abs(self.matrix.T) * np.where(reach < np.inf, reach, 0.0)[:, None])
        return float(swings[swings > 0].min()) if swings.any() else 0.0

    def extents(self, least: Array, most: Array) -> tuple[Array, Array]:
        """The least and the greatest argument of each hinge, within bounds on the variables."""
        rises, falls = self.matrix > 0, self.matrix < 0
        low, high = (
            (self.matrix * np.where(rises, first, np.where(falls, last, 0.0))).sum(axis=1)
            for first, last in ((least, most), (most, least))
        )
        return low + self.offset, high + self.offset

    def ranges(self, least: Array, most: Array) -> tuple[Array, Array]:
        """Of its variables, if it is written out."""
        high = self.shortfalls(self.extents(least, most)[1])
        return np.zeros(len(high)), high * (1 + IMPLIED_MARGIN)

    def kinks(self, i: int, least: Array, most: Array) -> Array:
        """Values of x_i, beyond all of which it is linear in x_i. The bounds have x_i at zero."""
        column = self.matrix[:, i]
        ends = self.extents(least, most)
        return np.concatenate([-end[column != 0] / column[column != 0] for end in ends])

    def select(self, keep: Array, rest: Array) -> Hinges:
        outside = rest.copy()
        outside[keep] = 0.0
        return replace(
            self, matrix=self.matrix[:, keep], offset=self.offset + self.matrix @ outside
        )
