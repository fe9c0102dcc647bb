"""Hinges that stand on each other, as a drawdown does on that of the period before."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem.domains import Array
from pyomo_buyin.engines.problem.hinges import NONE, Hinges, Links
from pyomo_buyin.engines.problem.walks import Network, Walks, walk_all
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN


@dataclass(frozen=True)
class Paths(Hinges):
    """A weighted sum of the longest paths to the nodes of a network. It is convex in x.

    Each row is an arc, and its argument is the arc's length. Arcs are sorted by their heads, and a
    tail comes before its head. Like any hinges, it is nowhere negative: see `above_zero`.
    """

    arcs: Links

    def _walks(self, arguments: Array) -> Walks:
        (heads, tails, weights), lengths = self.arcs, np.atleast_2d(arguments)
        scratch = {"last_arc": np.zeros(len(weights), int), "load": np.zeros(len(weights))}
        walks = Walks(
            network=Network(heads=heads, tails=tails, weights=weights, **scratch),
            lengths=lengths,
            longest=np.zeros((len(lengths), len(weights))),
        )
        walk_all(walks)
        return walks

    def shortfalls(self, arguments: Array) -> Array:
        return self._walks(arguments).longest.reshape(*arguments.shape[:-1], -1)

    def total(self, arguments: Array) -> Any:
        is_counted = self.arcs.weights > 0
        return self.shortfalls(arguments)[..., is_counted] @ self.arcs.weights[is_counted]

    def links(self) -> Links:
        return self.arcs

    def tangent(self, x: Array) -> tuple[Array, float]:
        """The slope and the constant of the paths that are longest at x."""
        network = self._walks(self.arguments(x)).network
        used = network.last_arc[network.load > 0]
        load = network.load[network.load > 0]
        return load @ self.matrix[used], float(load @ self.offset[used])

    def gradient(self, x: Array) -> Array:
        return self.tangent(x)[0]

    def ranges(self, least: Array, most: Array) -> tuple[Array, Array]:
        low, high = map(self.shortfalls, self.extents(least, most))
        return low - IMPLIED_MARGIN * np.abs(low), high + IMPLIED_MARGIN * np.abs(high)

    def kinks(self, i: int, least: Array, most: Array) -> Array:
        """Two paths' slopes in x_i differ by whole multiples, if its arcs all have the same."""
        slopes = np.unique(np.abs(self.matrix[:, i]))
        slopes, (low, high) = slopes[slopes > 0], self.extents(least, most)
        spread = self.shortfalls(high).max() + self.shortfalls(-low).max()
        return np.outer([-1, 1], spread / slopes if len(slopes) < 2 else math.inf).ravel()

    def plus(self, slope: Array, constant: float) -> Paths:
        """With an affine function added, as the one arc of a new node."""
        heads, tails, weights = self.arcs
        arcs = Links(np.append(heads, len(weights)), np.append(tails, NONE), np.append(weights, 1))
        matrix, offset = np.vstack([self.matrix, slope]), np.append(self.offset, constant)
        return replace(self, matrix=matrix, offset=offset, arcs=arcs)

    def parts(self, count: int) -> list[Paths]:
        """Split the sum into sums over runs of nodes. Each keeps the arcs up to its last node."""
        heads, tails, weights = self.arcs
        parts = []
        for nodes in np.array_split(np.flatnonzero(weights), count):
            own_weights = np.zeros(nodes[-1] + 1)
            own_weights[nodes] = weights[nodes]
            kept = slice(int(heads.searchsorted(nodes[-1], "right")))
            arcs = Links(heads[kept], tails[kept], own_weights)
            parts.append(
                replace(self, matrix=self.matrix[kept], offset=self.offset[kept], arcs=arcs)
            )
        return parts

    def above_zero(self) -> tuple[Paths, Array, float]:
        """Less its tangent at zero, if it may be negative; and that tangent."""
        slope, constant = self.tangent(np.zeros(self.matrix.shape[1]))
        if slope.any() or constant < 0:
            return self.plus(-slope, -constant), slope, constant
        return self, slope, 0.0
