"""A convex power of one variable, and the lines that stand for it in a problem.

Its tangents at some *knots* lie below it, so they give a true bound. Its chords lie above it, so
they give points that meet the model's rows. Knots are added where solutions fall.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN, NEAREST_KNOTS
from pyomo_buyin.reader.model.costs import Cost

SPACING, FIRST_KNOTS = 2.5, 9  # on each side of the zero, ever nearer to it
AROUND = np.array([-4.5, -3, -2, -1, 0, 1, 2, 3, 4.5]) / 6  # of the stretch that a solution is in
MOST_KNOTS = 24


@dataclass(frozen=True)
class Power:
    """|rate * argument + start| ** exponent. The first and the last knot bound the argument."""

    argument: int
    rate: float
    start: float
    exponent: float
    knots: Array

    def may_be_negative(self, lower: Array, upper: Array) -> bool:
        """Its base, by more than the margin of an implied bound."""
        ends = self.rate * np.array([lower[self.argument], upper[self.argument]]) + self.start
        return bool(ends.min() < -2 * IMPLIED_MARGIN * (np.ptp(ends) + abs(self.start)))

    def within(self, lower: float, upper: float) -> Power:
        zero = -self.start / self.rate
        steps = max(upper - zero, zero - lower) / SPACING ** np.arange(FIRST_KNOTS)
        knots = np.concatenate([zero - steps, [zero, lower, upper], zero + steps])
        return replace(self, knots=_apart(np.clip(knots, lower, upper)))

    def values(self, x: Array) -> float:
        return float(self._at(x[self.argument]))

    def _at(self, argument: Any) -> Any:
        return np.abs(self.rate * argument + self.start) ** self.exponent

    def tangents(self) -> Cost:
        knots, base = self.knots, self.rate * self.knots + self.start
        slopes = self.rate * self.exponent * np.sign(base) * np.abs(base) ** (self.exponent - 1)
        offsets = self._at(knots) - slopes * knots
        with np.errstate(all="ignore"):
            kinks = (offsets[:-1] - offsets[1:]) / (slopes[1:] - slopes[:-1])
        kinks = np.fmin(np.fmax(kinks, knots[:-1]), knots[1:])  # a NaN too
        return Cost(self.argument, kinks, slopes, offsets)

    def chords(self) -> Cost:
        knots, values = self.knots, self._at(self.knots)
        if len(knots) < 2:
            return self.tangents()
        slopes = np.diff(values) / np.diff(knots)
        return Cost(self.argument, knots[1:-1], slopes, values[:-1] - slopes * knots[:-1])

    def refined(self, x: Array) -> Power:
        """With more knots round a point, in place of those that matter least there."""
        knots, at = self.knots, float(x[self.argument])
        if len(knots) < 2 or abs(self.rate * at + self.start) <= NEAREST_KNOTS * abs(self.start):
            return self
        place = min(max(int(knots.searchsorted(at)), 1), len(knots) - 1)
        added = np.clip(at + AROUND * (knots[place] - knots[place - 1]), knots[0], knots[-1])
        knots, zero = _apart(np.concatenate([knots, added])), -self.start / self.rate
        while len(knots) > MOST_KNOTS * (1 + (knots[0] < zero < knots[-1])):
            inner = knots[1:-1]
            with np.errstate(divide="ignore"):
                worth = (knots[2:] - knots[:-2]) / np.minimum(abs(inner - at), abs(inner - zero))
            knots = np.delete(knots, 1 + worth.argmin())
        return replace(self, knots=knots)


def _apart(knots: Array) -> Array:
    """In order, without those that rounding could not tell apart. Both ends stay."""
    knots = np.unique(knots)
    is_apart = np.ones(len(knots), bool)
    is_apart[1:-1] = knots[1:-1] - knots[:-2] > NEAREST_KNOTS * np.abs(knots[1:-1])
    return knots[is_apart]
