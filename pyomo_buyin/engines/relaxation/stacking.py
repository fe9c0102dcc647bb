"""Stack the hinges under the held rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pyomo_buyin.engines.problem.hinges import Hinges
from pyomo_buyin.engines.relaxation.state import NONE, Rows


def fill_hinges(
    rows: Rows,
    of_objective: Sequence[Hinges],
    owned: Sequence[tuple[int, Sequence[Hinges]]],
    of_quads: Sequence[Hinges],
) -> None:
    """`owned` has the row of each owner, and its hinges."""
    linear, squared = ([own for own in of_objective if own.power == power] for power in (1, 2))
    end = rows.hard
    for g, (owner, each) in enumerate([(NONE, linear), *owned]):
        first, end = end, _stack(rows, each, end)
        rows.groups[g] = owner, first, end
        if first < end:
            matrix = rows.matrix[first:end]
            rows.hinge_sizes[g] = np.abs(matrix).sum(axis=0), np.square(matrix).sum(axis=0)
        if owner != NONE:
            rows.group[owner] = rows.group[first:end] = g
    rows.first_squared, rows.first_weighted = end, _stack(rows, squared, end)
    if squared:
        rows.squared_sizes[:] = np.square(rows.matrix[end : rows.first_weighted]).sum(axis=0)
    _stack(rows, of_quads, rows.first_weighted)


def _stack(rows: Rows, each: Sequence[Hinges], end: int) -> int:
    for hinges in each:
        at = slice(end, end := end + len(hinges.offset))
        rows.matrix[at, : hinges.matrix.shape[1]] = hinges.matrix
        rows.lower[at], rows.upper[at] = -math.inf, -hinges.offset
    return end
