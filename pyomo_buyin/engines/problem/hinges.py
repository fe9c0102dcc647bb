"""Sums over scenarios of a shortfall, or of its square: MAD, CVaR, the semivariance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem.domains import Array


@dataclass(frozen=True)
class Hinges:
    """The sum over t of max(matrix[t] x + offset[t], 0) ** power, where the power is 1 or 2."""

    matrix: Array
    offset: Array
    power: int

    def shortfalls(self, points: Array) -> Array:
        """At a point, or at each row of a batch."""
        return np.maximum(points @ self.matrix.T + self.offset, 0.0)

    def value(self, points: Array) -> Any:
        return (self.shortfalls(points) ** self.power).sum(axis=-1)

    def gradient(self, x: Array) -> Array:
        shortfalls = self.shortfalls(x)
        return (2 * shortfalls if self.power == 2 else shortfalls > 0) @ self.matrix

    def terms(self, x: Array) -> float:
        """The size of its terms, to which its rounding is in proportion."""
        used = np.flatnonzero(x)
        sizes = np.abs(self.matrix[:, used]) @ np.abs(x[used]) + np.abs(self.offset)
        return float((sizes**self.power).sum())

    def least_swing(self, reach: Array) -> float:
        """The least that one variable can add to the terms, by going so far from zero."""
        sizes = (np.abs(self.matrix) ** self.power).sum(axis=0)
        used = (sizes > 0) & (reach > 0) & (reach < np.inf)
        return float((sizes[used] * reach[used] ** self.power).min()) if used.any() else 0.0

    def extents(self, least: Array, most: Array) -> tuple[Array, Array]:
        """The least and the greatest argument of each hinge, within bounds on the variables."""
        rises, falls = self.matrix > 0, self.matrix < 0
        low, high = (
            (self.matrix * np.where(rises, first, np.where(falls, last, 0.0))).sum(axis=1)
            for first, last in ((least, most), (most, least))
        )
        return low + self.offset, high + self.offset

    def most(self, least: Array, most: Array) -> float:
        """No value within the bounds is larger."""
        return float((np.maximum(self.extents(least, most)[1], 0.0) ** self.power).sum())

    def select(self, keep: Array, rest: Array) -> Hinges:
        outside = rest.copy()
        outside[keep] = 0.0
        return replace(
            self, matrix=self.matrix[:, keep], offset=self.offset + self.matrix @ outside
        )
