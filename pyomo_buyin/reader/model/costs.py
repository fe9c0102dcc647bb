"""A variable that equals a convex, piecewise linear function of another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem import Array


@dataclass(frozen=True)
class Cost:
    """Line k holds from kink k - 1 to kink k. The kinks need no binaries, and no rows."""

    argument: int
    kinks: Array
    slopes: Array
    offsets: Array

    @property
    def direction(self) -> int:
        """1 if it never falls as its argument rises, -1 if it never rises, and else 0."""
        return 1 if self.slopes.min() >= 0 else -1 if self.slopes.max() <= 0 else 0

    def values(self, x: Any) -> Any:
        """At a point, or at a batch whose first axis is the variable."""
        line = np.searchsorted(self.kinks, x[self.argument])
        return self.slopes[line] * x[self.argument] + self.offsets[line]
