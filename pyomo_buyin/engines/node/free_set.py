"""Variables joining and leaving the free set, and rows coming into force and out of it."""

from pyomo_buyin.engines.bounds import envelope
from pyomo_buyin.engines.jit.kernels import kernel
from pyomo_buyin.engines.jit.vectors import add_rows, dot, fill
from pyomo_buyin.engines.node import cholesky, scaling
from pyomo_buyin.engines.relaxation.state import (
    FREE,
    NONE,
    RESTING,
    Active,
    Data,
    Node,
    Pieces,
    Rows,
    Segment,
    Work,
)
from pyomo_buyin.engines.tolerances import REGULARISATION, TINY

STALE = 300  # updates after which the factor is built afresh
PENALTY_SLACK = 4.0  # a penalty this near to the one wanted is kept, and the factor with it


@kernel
def find_segment(data: Data, node: Node, work: Work, i: int, way: int) -> Segment:
    """The segment that leads from x_i one way, in the spare last slot of `segments`."""
    pieces, active, separable = data.pieces, work.active, work.prices.curvature[i]
    segment = active.segments[len(node.x)]
    size = envelope.build_hull(data, node, work, i)
    envelope.locate(active.hull, size, separable, node.x[i], way, segment)
    segment.slope = envelope.slope_along(segment, pieces.slope, pieces.offset, i)
    segment.curvature, segment.live = 2 * separable, node.live[i]
    if segment.is_chord:
        segment.slope += separable * (segment.lower + segment.upper)
        for row in range(len(node.count_duals)):
            segment.slope += node.count_duals[row] * count_along(data.rows, row, segment, i)
        segment.curvature = 0.0
    return segment


@kernel
def count_along(rows: Rows, row: int, chord: Segment, i: int) -> float:
    jump = rows.count_offset[row, chord.right, i] - rows.count_offset[row, chord.left, i]
    return jump / (chord.upper - chord.lower)


@kernel
def kink_along(rows: Rows, row: int, segment: Segment, i: int) -> float:
    return envelope.slope_along(segment, rows.kink_slope[row], rows.kink_offset[row], i)


@kernel
def kink_at(rows: Rows, row: int, node: Node, active: Active, i: int) -> float:
    slope, offset = rows.kink_slope[row], rows.kink_offset[row]
    if active.status[i] == FREE:
        return envelope.value_along(active.segments[i], slope, offset, i, node.x[i])
    return slope[node.home[i], i] * node.x[i] + offset[node.home[i], i]


@kernel
def _add_soft_column(rows: Rows, active: Active, last: int) -> None:
    """There are many of these rows, so they go along the memory."""
    own = active.columns[active.members[last]]
    for row in range(len(own)):
        is_in_force = row >= rows.hard and active.binding[row] != 0
        active.weighted[row] = active.penalty[row] * own[row] if is_in_force else 0.0
    for slot in range(last + 1):
        active.direction[slot] += dot(active.weighted, active.columns[active.members[slot]])


@kernel
def _factor_slot(data: Data, work: Work, last: int) -> None:
    """Append one free variable's column of  2 sum_j w_j (Q_j - D_j) + A'(penalty)A  + its own."""
    active, quads = work.active, data.quads
    i, members, column = active.members[last], active.members, active.direction
    for slot in range(last):
        column[slot] = 0.0
    column[last] = active.segments[i].curvature
    if data.rows.hard < len(active.binding):
        _add_soft_column(data.rows, active, last)
    for row in range(data.rows.hard):
        if active.binding[row] != 0 and active.columns[i, row] != 0:
            weight = active.penalty[row] * active.columns[i, row]
            for slot in range(last + 1):
                column[slot] += weight * active.columns[members[slot], row]
    for j in range(len(quads.each)):
        quad, weight = quads.each[j], 2 * active.quad_duals[j]
        if weight == 0 or quads.variance[j, i] == 0:
            continue
        column[last] += weight * quads.diagonal[j, i]
        if quad.dense != NONE:
            entries = quads.dense[quad.dense, i]
            for slot in range(last + 1):
                if members[slot] < len(entries):
                    column[slot] += weight * entries[members[slot]]
        for factor in range(quad.first_factor, quad.end_factor):
            entries = quads.factors[factor]
            for slot in range(last + 1):
                column[slot] += weight * entries[i] * entries[members[slot]]
    natural = work.scale.objective / work.scale.unit[i] ** 2
    shift = REGULARISATION * (abs(column[last]) + natural) + TINY
    cholesky.append(active.factor, last, column, shift)


@kernel
def refactor(data: Data, work: Work) -> None:
    for slot in range(work.active.size):
        _factor_slot(data, work, slot)
    work.active.updates = 0


@kernel
def _enlist(rows: Rows, active: Active, i: int, segment: Segment) -> None:
    active.segments[i] = segment
    active.members[active.size], active.status[i] = i, FREE
    active.size += 1
    for row in range(len(rows.kink_slope)):
        active.columns[i, row] = rows.matrix[row, i] + kink_along(rows, row, segment, i)


@kernel
def release(data: Data, node: Node, work: Work, i: int, segment: Segment) -> None:
    """Free variable i on a segment. A kinked row may jump there, as a fixed cost does."""
    rows, active = data.rows, work.active
    for row in range(len(rows.kink_slope)):
        slope, offset = rows.kink_slope[row], rows.kink_offset[row]
        jump = envelope.value_along(segment, slope, offset, i, node.x[i])
        jump -= kink_at(rows, row, node, active, i)
        active.above[row] += active.penalty[row] * jump
        active.below[row] += active.penalty[row] * jump
    _enlist(rows, active, i, segment)
    _factor_slot(data, work, active.size - 1)


@kernel
def rest(active: Active, slot: int) -> None:
    """Take the variable in a slot out of the free set."""
    active.status[active.members[slot]] = RESTING
    cholesky.delete(active.factor, active.size, slot, active.rotations)
    active.size -= 1
    active.updates += 1
    for later in range(slot, active.size):
        active.members[later] = active.members[later + 1]
        active.descent[later] = active.descent[later + 1]


@kernel
def set_binding(data: Data, work: Work, row: int, side: int) -> None:
    """A row that comes into force, or out of it, changes the Hessian by a matrix of rank one."""
    active = work.active
    change = abs(side) - abs(active.binding[row])
    active.binding[row] = side
    if change != 0:
        for slot in range(active.size):
            active.direction[slot] = active.columns[active.members[slot], row]
        weight = change * active.penalty[row]
        active.updates += 1
        if not cholesky.update(
            active.factor, active.size, active.direction, weight, active.rotations
        ):
            refactor(data, work)


@kernel
def side_in_force(rows: Rows, active: Active, row: int) -> int:
    if rows.hard <= row < rows.first_squared and active.above[row] >= 1:
        return active.binding[row] if active.above[row] == 1 else 0
    if active.above[row] > 0 or rows.lower[row] == rows.upper[row]:
        return 1
    if active.below[row] < 0:
        return -1
    is_on_edge = (active.above[row] if active.binding[row] > 0 else active.below[row]) == 0
    return active.binding[row] if is_on_edge else 0


@kernel
def _fits_factor(rows: Rows, active: Active, i: int, segment: Segment) -> bool:
    same = segment.curvature == active.segments[i].curvature
    for row in range(len(rows.kink_slope)):
        same &= active.columns[i, row] == rows.matrix[row, i] + kink_along(rows, row, segment, i)
    return same


@kernel
def _keep_free(data: Data, node: Node, work: Work) -> None:
    """Rest each free variable whose row of the factor no longer applies."""
    active = work.active
    is_priced = len(data.rows.kink_slope) + len(node.count_duals) > 0
    for slot in range(active.size - 1, -1, -1):
        i = active.members[slot]
        segment, x = active.segments[i], node.x[i]
        is_boxed = data.pieces.step[i] > 0 or i >= data.size
        is_same = segment.live == node.live[i] and not (is_priced or is_boxed)
        if is_same and segment.lower < x < segment.upper:
            continue
        segment = find_segment(data, node, work, i, 1)
        if segment.lower < min(x, segment.upper) and _fits_factor(data.rows, active, i, segment):
            active.segments[i] = segment
        else:
            rest(active, slot)


@kernel
def _is_shared_end(pieces: Pieces, node: Node, i: int) -> bool:
    """Whether the next piece has x_i too, as "not held" has a weight of zero. It may be cheaper."""
    home, x = node.home[i], node.x[i]
    below = home > 0 and pieces.upper[home - 1, i] == x
    return below or (envelope.is_live(node.live[i], home + 1) and pieces.lower[home + 1, i] == x)


@kernel
def _place_resting(data: Data, node: Node, work: Work) -> None:
    """Each rests at the end of a live piece, or else is enlisted on its envelope."""
    active, pieces = work.active, data.pieces
    for i in range(len(node.x)):
        if active.status[i] == FREE:
            continue
        active.status[i] = RESTING
        home, x = node.home[i], node.x[i]
        lower = max(pieces.lower[home, i], node.lower[i])
        upper = min(pieces.upper[home, i], node.upper[i])
        is_at_end = (x == lower) | (x == upper)
        if data.has_lot_envelopes and not is_at_end and lower < x < upper:
            step = envelope.lot_step(data, work, i)
            is_at_end = step > 0 and x == envelope.on_lattice(x, step, pieces.origin[i])
        is_at_end &= envelope.is_live(node.live[i], home)
        if is_at_end and (lower == upper or not _is_shared_end(pieces, node, i)):
            continue
        segment = find_segment(data, node, work, i, 1)
        if segment.lower < x < segment.upper:
            _enlist(data.rows, active, i, segment)
        else:
            node.x[i], node.home[i] = segment.lower, segment.left


@kernel
def activity(rows: Rows, row: int, node: Node, active: Active) -> float:
    total = dot(rows.matrix[row], node.x)
    if row < len(rows.kink_slope):
        for i in range(len(node.x)):
            total += kink_at(rows, row, node, active, i)
    return total


@kernel
def update_soft_activities(rows: Rows, node: Node, active: Active) -> None:
    """Into `rates`. Few variables are in use, so it goes by them."""
    if rows.hard < len(active.rates):
        fill(active.rates, 0.0)
        add_rows(active.rates, node.x, active.columns)


@kernel
def soft_value(rows: Rows, node: Node, active: Active) -> float:
    update_soft_activities(rows, node, active)
    total = 0.0
    for row in range(rows.hard, len(active.rates)):
        shortfall = max(active.rates[row] - rows.upper[row], 0.0)
        total += shortfall if row < rows.first_squared else shortfall * shortfall
    return total


@kernel
def _is_factor_stale(data: Data, node: Node, work: Work) -> bool:
    """Bring the multipliers and the penalties up to date, and say if they have changed."""
    active, is_stale = work.active, work.active.updates > STALE
    for j in range(len(node.quad_duals)):
        is_stale |= active.quad_duals[j] != node.quad_duals[j]
        active.quad_duals[j] = node.quad_duals[j]
    strength = scaling.strength(data, node, work.scale)
    for row in range(data.rows.first_squared, len(node.duals)):
        active.penalty[row] = 2.0
    for row in range(data.rows.first_squared):
        wanted = strength * work.steps.stiffness[row] / work.scale.row[row] ** 2
        if not wanted / PENALTY_SLACK < active.penalty[row] < wanted * PENALTY_SLACK:
            active.penalty[row], is_stale = wanted, True
    return is_stale


@kernel
def settle(data: Data, node: Node, work: Work) -> None:
    """Fit x, the free set and the rows to a node whose domains or multipliers have changed.

    Rows of the factor that still apply are kept, which makes a child start from its parent.
    """
    rows, active = data.rows, work.active
    if _is_factor_stale(data, node, work):
        for slot in range(active.size):
            active.status[active.members[slot]] = RESTING
        active.size = active.updates = 0
    _keep_free(data, node, work)
    kept = active.size
    _place_resting(data, node, work)
    enlisted, active.size = active.size, kept
    update_soft_activities(rows, node, active)
    for row in range(len(node.duals)):
        value = activity(rows, row, node, active) if row < rows.hard else active.rates[row]
        active.above[row] = node.duals[row] + active.penalty[row] * (value - rows.upper[row])
        active.below[row] = node.duals[row] + active.penalty[row] * (value - rows.lower[row])
        set_binding(data, work, row, side_in_force(rows, active, row))
    active.size = enlisted
    for slot in range(kept, enlisted):
        _factor_slot(data, work, slot)
