"""Variables joining and leaving the free set."""

from typing import Any

import numpy as np

from pyomo_buyin.engines.compiled import Index, inner, small
from pyomo_buyin.engines.qp import cholesky
from pyomo_buyin.engines.qp.envelope import build_hull, is_live, locate, slope_along
from pyomo_buyin.engines.qp.state import FREE, PENALTY, RESTING, Active, Costs, Data, Node, Rows

REFACTOR_AFTER = 300
UP = np.int64(1)  # typed, as a literal would be compiled for separately


@inner
def find_segment(data: Data, node: Node, active: Active, i: int, way: Index) -> Any:
    """The segment that leads from x_i one way, in the spare last slot of `segments`."""
    pieces, rows, separable = data.pieces, data.rows, data.costs.separable[i]
    segment = active.segments[len(node.x)]
    size = build_hull(pieces, rows, node, i, separable, active.hull)
    locate(active.hull, size, separable, node.x[i], way, segment)
    segment.slope = slope_along(segment, pieces.slope, pieces.offset, i)
    segment.curvature, segment.live = 2 * separable, node.live[i]
    if segment.left != segment.right:
        jump = 0.0
        for row in range(len(rows.count_range)):
            offset = rows.count_offset[row]
            dual = node.duals[len(rows.rhs) + row]
            jump += dual * (offset[segment.right, i] - offset[segment.left, i])
        segment.slope += separable * (segment.lower + segment.upper)
        segment.slope += jump / (segment.upper - segment.lower)
        segment.curvature = 0.0
    return segment


@small
def kink_along(rows: Rows, row: int, segment: Any, i: int) -> float:
    return slope_along(segment, rows.kink_slope[row], rows.kink_offset[row], i)


@inner
def release(costs: Costs, rows: Rows, active: Active, tally: Any, i: int, segment: Any) -> None:
    """Free variable i on a segment."""
    active.segments[i] = segment
    column = active.columns[i]
    for row in range(len(rows.kink_side)):
        column[row] = rows.matrix[row, i] + kink_along(rows, row, segment, i)
    size = tally.free
    active.members[size], active.status[i] = i, FREE
    entries = cholesky.row_of(active.factor, size)
    for slot in range(size + 1):
        j = active.members[slot]
        entry = PENALTY * cholesky.dot(column, active.columns[j], len(column))
        if max(i, j) < len(costs.dense):
            entry += costs.dense[i, j]
        for factor in range(len(costs.factors)):
            entry += costs.factors[factor, i] * costs.factors[factor, j]
        entries[slot] = entry
    entries[size] += costs.diagonal[i] + segment.curvature
    cholesky.append(active.factor, size)
    tally.free += 1


@inner
def rest(active: Active, tally: Any, slot: int) -> None:
    """Take the variable in a slot out of the free set."""
    active.status[active.members[slot]] = RESTING
    cholesky.delete(active.factor, tally.free, slot, active.rotations)
    tally.free -= 1
    tally.updates += 1
    for later in range(slot, tally.free):
        active.members[later] = active.members[later + 1]
        active.descent[later] = active.descent[later + 1]


@small
def _fits_factor(rows: Rows, active: Active, i: int, segment: Any) -> bool:
    same = segment.curvature == active.segments[i].curvature
    for row in range(len(rows.kink_side)):
        same &= active.columns[i, row] == rows.matrix[row, i] + kink_along(rows, row, segment, i)
    return same


@small
def _rests_at_home(data: Data, node: Node, i: int) -> bool:
    home, x = node.home[i], node.x[i]
    lower = max(data.pieces.lower[home, i], node.box[0, i])
    upper = min(data.pieces.upper[home, i], node.box[1, i])
    return is_live(node.live[i], home) and (x == lower or x == upper)  # noqa: SIM109


@inner
def settle(data: Data, node: Node, active: Active, tally: Any) -> None:
    """Fit x and the free set to a node whose domains or multipliers have changed.

    Rows of the factor that still apply are kept, which makes a child start from its parent.
    """
    if tally.updates > REFACTOR_AFTER:
        tally.free = tally.updates = 0
        for i in range(len(node.x)):
            active.status[i] = RESTING
    is_priced = len(data.rows.kink_side) + len(data.rows.count_range) > 0
    for slot in range(tally.free - 1, -1, -1):
        i = active.members[slot]
        segment = active.segments[i]
        same_envelope = not is_priced and segment.live == node.live[i] and data.pieces.step[i] == 0
        if same_envelope and segment.lower < node.x[i] < segment.upper:
            continue
        segment = find_segment(data, node, active, i, UP)
        is_inside = segment.lower < min(node.x[i], segment.upper)
        if is_inside and _fits_factor(data.rows, active, i, segment):
            active.segments[i] = segment
            continue
        rest(active, tally, slot)
    for i in range(len(node.x)):
        if active.status[i] == FREE:
            continue
        active.status[i] = RESTING
        if _rests_at_home(data, node, i):
            continue
        segment = find_segment(data, node, active, i, UP)
        if segment.lower < node.x[i] < segment.upper:
            release(data.costs, data.rows, active, tally, i, segment)
        else:
            node.x[i], node.home[i] = segment.lower, segment.left
