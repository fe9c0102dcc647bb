"""The values that a block's binaries can take together, without trying every combination."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN
from pyomo_buyin.reader.domains.cases import NoPattern

MOST_TRIES = 400
PASSES = 30

Side = tuple[list[tuple[int, float]], float]  # the sum of these terms is at most this


def choices(
    sides: list[Side], lower: list[float], upper: list[float], binaries: list[int]
) -> Iterator[tuple[float, ...]]:
    """It rules out only what the bounds plainly do, so some that it yields may have no solution."""
    pending = [(lower, upper)]
    for _ in range(MOST_TRIES):
        if not pending:
            return
        lower, upper = pending.pop()
        if not _narrow(sides, lower, upper, set(binaries)):
            continue
        key = next((key for key in binaries if lower[key] < upper[key]), None)
        if key is None:
            yield tuple(lower[key] for key in binaries)
            continue
        for own in (1.0, 0.0):
            pending.append((list(lower), list(upper)))
            pending[-1][0][key] = pending[-1][1][key] = own
    raise NoPattern


def _narrow(sides: list[Side], lower: list[float], upper: list[float], binaries: set[int]) -> bool:
    """False if the rows leave no values."""
    for _ in range(PASSES):
        has_fixed = False
        for entries, most in sides:
            least = [c * (lower[key] if c > 0 else upper[key]) for key, c in entries]
            room = most - sum(least) + IMPLIED_MARGIN * (abs(most) + sum(map(abs, least)))
            if room < 0:
                return False
            for key, c in entries if math.isfinite(room) else ():
                span, before = room / abs(c), upper[key] - lower[key]
                span = math.floor(span) if key in binaries else span
                if span < before:
                    has_fixed |= span < before / 2
                    if c > 0:
                        upper[key] = lower[key] + span
                    else:
                        lower[key] = upper[key] - span
        if not has_fixed:
            break
    return True
