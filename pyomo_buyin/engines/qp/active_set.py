"""Minimise a node's augmented Lagrangian by a primal active-set method."""

import math
from typing import Any

from pyomo_buyin.engines.compiled import inlined, inner, small
from pyomo_buyin.engines.qp import cholesky, pricing
from pyomo_buyin.engines.qp.free_set import find_segment, kink_along, release, rest, settle
from pyomo_buyin.engines.qp.state import (
    BLOCKED,
    GRADIENT_TOLERANCE,
    HUGE,
    RESTING,
    Active,
    Data,
    Node,
    Prices,
    Rows,
    Work,
)

MAX_REFINEMENTS = 4


@small
def _derivative(rows: Rows, prices: Prices, segment: Any, i: int, x: float) -> float:
    derivative = prices.gradient[i] + segment.slope + segment.curvature * x
    for row in range(len(rows.kink_side)):
        derivative += prices.duals[row] * kink_along(rows, row, segment, i)
    return derivative


@small
def _update_descent(rows: Rows, node: Node, active: Active, prices: Prices, size: int) -> float:
    steepest = 0.0
    for slot in range(size):
        i = active.members[slot]
        active.descent[slot] = -_derivative(rows, prices, active.segments[i], i, node.x[i])
        steepest = max(steepest, abs(active.descent[slot]))
    return steepest


@small
def _step(node: Node, active: Active, size: int) -> tuple[int, float]:
    """Take the Newton step, as far as the segments allow. Returns the slot that blocked it."""
    direction = active.direction
    for slot in range(size):
        direction[slot] = active.descent[slot]
    cholesky.solve(active.factor, size, direction)
    blocking, length = -1, 1.0
    for slot in range(size):
        i, move = active.members[slot], direction[slot]
        room = (active.segments[i].upper if move > 0 else active.segments[i].lower) - node.x[i]
        if abs(room) < length * abs(move):
            blocking, length = slot, abs(room / move)
    for slot in range(size):
        i = active.members[slot]
        moved = node.x[i] + length * direction[slot]
        node.x[i] = min(max(moved, active.segments[i].lower), active.segments[i].upper)
        active.descent[slot] *= 1 - length
    return blocking, length


@inner
def _descend(data: Data, node: Node, active: Active, tally: Any) -> None:
    """Go to the minimum over the free variables, resting each that meets the end of its segment."""
    while tally.free > 0 and not tally.halted:
        slot, length = _step(node, active, tally.free)
        if slot < 0:
            return
        i, descent = active.members[slot], active.descent[slot]
        segment, way = active.segments[i], 1 if active.direction[slot] > 0 else -1
        node.x[i] = segment.upper if way > 0 else segment.lower
        node.home[i] = home = segment.right if way > 0 else segment.left
        rest(active, tally, slot)
        smooth = data.pieces.lower[home, i] < node.x[i] < data.pieces.upper[home, i]
        if smooth and length > 0 and len(data.rows.kink_side) == 0:
            following = find_segment(data, node, active, i, way)
            if following.lower < following.upper:
                active.descent[tally.free] = descent
                release(data.costs, data.rows, active, tally, i, following)


@inner
def _try_release(data: Data, node: Node, work: Work, i: int) -> bool:
    """Free variable i if its envelope leads downhill from where it rests."""
    active, x = work.active, node.x[i]
    for way in range(1, -2, -2):
        segment = find_segment(data, node, active, i, way)
        derivative = _derivative(data.rows, work.prices, segment, i, x)
        inside = segment.lower < x < segment.upper
        if inside or (segment.lower < segment.upper and way * derivative < 0):
            active.descent[work.tally.free] = -derivative
            release(data.costs, data.rows, active, work.tally, i, segment)
            return True
    active.status[i] = BLOCKED
    return False


@small
def numerator(data: Data, node: Node, tally: Any) -> float:
    """A ratio's numerator at x. Ratios are solved with D = 0."""
    linear = cholesky.dot(data.costs.linear, node.x, len(node.x))
    return max(tally.quadratic + linear + data.costs.constants.offset, 0.0)


@small
def objective_bound(data: Data, node: Node, tally: Any) -> float:
    """What the latest Lagrangian proves about the objective.

    For a ratio q / s^2, the tangent T of q at x obeys T >= lagrangian + reward * s, and the
    convexity of sqrt(q) gives sqrt(q) >= (q(x) + T) / (2 sqrt(q(x))). Over s that is monotone.
    """
    constants = data.costs.constants
    if tally.lagrangian > constants.ceiling:
        return HUGE
    if constants.denominator < 0:
        return tally.lagrangian
    risk = numerator(data, node, tally)
    intercept = risk + tally.lagrangian
    worst = node.box[1 if intercept > 0 else 0, constants.denominator]
    root = intercept / worst + node.duals[len(node.duals) - 1]
    return root * root / (4 * risk) if root > 0 and risk > 0 else 0.0


@small
def room_below(data: Data, node: Node, tally: Any, cutoff: float) -> float:
    """How much the Lagrangian must rise for `objective_bound` to reach the cutoff."""
    constants = data.costs.constants
    if constants.denominator < 0 or cutoff >= HUGE:
        return cutoff - tally.lagrangian
    risk = numerator(data, node, tally)
    if risk <= 0:
        return HUGE
    slope = 2 * math.sqrt(risk * max(cutoff, 0.0)) - node.duals[len(node.duals) - 1]
    return slope * node.box[1 if slope > 0 else 0, constants.denominator] - risk - tally.lagrangian


@inlined
def minimise(data: Data, node: Node, work: Work, cutoff: float) -> float:
    """Return the best bound met on the way, as soon as it reaches the cutoff."""
    costs, rows, active, prices, tally = data.costs, data.rows, work.active, work.prices, work.tally
    settle(data, node, active, tally)
    bound, refinements = -HUGE, 0
    budget = 50 + 10 * len(node.x)
    for iteration in range(budget + 1):
        tally.iterations += 1
        pricing.update_duals(rows, node, active, prices, tally)
        pricing.update_gradient(costs, rows, node, prices, tally)
        steepest = _update_descent(rows, node, active, prices, tally.free)
        last = iteration == budget or tally.halted
        if iteration == 0 or len(rows.kink_side) > 0:
            pricing.price_pieces(data.pieces, rows, node, prices)
        unsettled = steepest > GRADIENT_TOLERANCE * (1 + tally.largest_dual)
        if unsettled and refinements < MAX_REFINEMENTS and not last:
            refinements += 1
        else:
            refinements = 0
            tally.lagrangian = (
                pricing.minimise_pieces(costs.separable, data.pieces, node, prices)
                + pricing.dual_constant(costs.constants, rows, node, prices)
                - tally.quadratic
            )
            bound = max(bound, objective_bound(data, node, tally))
            if bound >= cutoff or last:
                break
            i = pricing.most_regretful(costs.separable, node, active.status, prices, tally)
            while i >= 0 and not _try_release(data, node, work, i):
                i = pricing.most_regretful(costs.separable, node, active.status, prices, tally)
            if i < 0:
                break
            before = node.x[i]
            _descend(data, node, active, tally)
            if node.x[i] == before and active.status[i] == RESTING:
                active.status[i] = BLOCKED  # its gain was rounding error; retrying would cycle
            continue
        _descend(data, node, active, tally)
    return bound
