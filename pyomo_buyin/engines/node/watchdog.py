"""End a compiled solve at the time limit, where a single one can take long."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.relaxation.state import Data, Work

WATCHED_SIZE = 450  # variables and rows; a smaller problem returns to Python often enough
HARD_ROW = 3  # what each counts for beyond a scenario


@contextlib.contextmanager
def watching(clock: Clock, data: Data, *works: Work) -> Iterator[None]:
    rows, variables = data.rows.matrix.shape
    if (
        variables + rows + HARD_ROW * data.rows.hard < WATCHED_SIZE
        or clock.remaining > threading.TIMEOUT_MAX
    ):
        yield
        return

    def halt() -> None:
        for work in works:
            work.halted = True

    timer = threading.Timer(max(clock.remaining, 0.0), halt)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
