"""Multipliers, gradients, and the Lagrangian bound.

The bound linearises the convex coupling term at x and minimises what is left exactly, one
variable at a time over its true pieces. It holds for any x and any multipliers, so a proof never
rests on the active-set method having converged.
"""

from typing import Any

import numpy as np

from pyomo_buyin.engines.compiled import Index, inner, small
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.cholesky import add_multiple, dot
from pyomo_buyin.engines.qp.envelope import is_live, slope_along
from pyomo_buyin.engines.qp.state import (
    FREE,
    GAIN_TOLERANCE,
    HUGE,
    PENALTY,
    RESTING,
    ROUNDING,
    Active,
    Costs,
    Node,
    Pieces,
    Prices,
    Rows,
)


@inner
def piecewise_total(slope: Array, offset: Array, node: Node, active: Active) -> float:
    """A function that is affine on each piece, at x; linear across a bridge."""
    total = 0.0
    for i in range(len(node.x)):
        if active.status[i] == FREE:
            segment = active.segments[i]
            total += slope[segment.left, i] * segment.lower + offset[segment.left, i]
            total += slope_along(segment, slope, offset, i) * (node.x[i] - segment.lower)
        else:
            total += slope[node.home[i], i] * node.x[i] + offset[node.home[i], i]
    return total


@small
def update_duals(rows: Rows, node: Node, active: Active, prices: Prices, tally: Any) -> None:
    tally.violation = tally.largest_dual = 0.0
    for row in range(len(rows.rhs)):
        residual = dot(rows.matrix[row], node.x, len(node.x)) - rows.rhs[row]
        if row < len(rows.kink_side):
            residual += piecewise_total(rows.kink_slope[row], rows.kink_offset[row], node, active)
        prices.residual[row] = residual
        prices.duals[row] = node.duals[row] + PENALTY * residual
        tally.violation = max(tally.violation, abs(residual))
        tally.largest_dual = max(tally.largest_dual, abs(prices.duals[row]))


@inner
def update_gradient(costs: Costs, rows: Rows, node: Node, prices: Prices, tally: Any) -> None:
    """The gradient of everything that does not depend on the piece."""
    x, gradient, size = node.x, prices.gradient, len(node.x)
    for i in range(size):
        gradient[i] = costs.diagonal[i] * x[i]
    for i in range(len(costs.dense)):
        if x[i] != 0:
            add_multiple(gradient, x[i], costs.dense[i], len(costs.dense))
    for factor in range(len(costs.factors)):
        loadings = costs.factors[factor]
        add_multiple(gradient, dot(loadings, x, size), loadings, size)
    tally.quadratic = dot(gradient, x, size) / 2
    add_multiple(gradient, 1.0, costs.linear, size)
    for row in range(len(rows.rhs)):
        add_multiple(gradient, prices.duals[row], rows.matrix[row], size)
    if costs.constants.denominator >= 0:
        gradient[costs.constants.denominator] -= node.duals[len(node.duals) - 1]


@inner
def price_pieces(pieces: Pieces, rows: Rows, node: Node, prices: Prices) -> None:
    """Each piece's own cost, with the multipliers of kinked rows and of counts."""
    size = len(node.x)
    for k in range(len(pieces.lower)):
        slope, offset = prices.slope[k], prices.offset[k]
        for i in range(size):
            slope[i], offset[i] = pieces.slope[k, i], pieces.offset[k, i]
        for row in range(len(rows.kink_side)):
            add_multiple(slope, prices.duals[row], rows.kink_slope[row, k], size)
            add_multiple(offset, prices.duals[row], rows.kink_offset[row, k], size)
        for row in range(len(rows.count_range)):
            dual = node.duals[len(rows.rhs) + row]
            if dual != 0:
                add_multiple(offset, dual, rows.count_offset[row, k], size)


@inner
def minimise_pieces(separable: Array, pieces: Pieces, node: Node, prices: Prices) -> float:
    """The Lagrangian's least value on every live piece; returns the sum of each variable's best."""
    size, least = len(node.x), prices.least
    for i in range(size):
        least[i] = HUGE
    for k in range(len(pieces.lower)):
        value = prices.value[k]
        for i in range(size):
            slope = prices.gradient[i] + prices.slope[k, i]
            t = -slope / (2 * separable[i] + 1e-200)
            t = max(t, max(pieces.lower[k, i], node.box[0, i]))
            t = min(t, min(pieces.upper[k, i], node.box[1, i]))
            cost = (separable[i] * t + slope) * t + prices.offset[k, i]
            value[i] = cost if is_live(node.live[i], k) else HUGE
        for i in range(size):
            least[i] = min(least[i], value[i])
    total = 0.0
    for i in range(size):
        total += least[i]
    return total


@small
def dual_constant(constants: Any, rows: Rows, node: Node, prices: Prices) -> float:
    """The part of the bound that belongs to no variable."""
    total = constants.offset
    for row in range(len(rows.rhs)):
        dual = prices.duals[row]
        total -= dual * rows.rhs[row] + ROUNDING * abs(dual)
        total -= constants.convexifier * prices.residual[row] ** 2
    for row in range(len(rows.count_range)):
        dual = node.duals[len(rows.rhs) + row]
        total -= dual * rows.count_range[row, 1 if dual > 0 else 0] + ROUNDING * abs(dual)
    return total


@small
def regret(separable: Array, prices: Prices, i: int, piece: Index, x: float) -> float:
    """What the Lagrangian loses by keeping variable i at x on a piece."""
    slope = prices.gradient[i] + prices.slope[piece, i]
    return (separable[i] * x + slope) * x + prices.offset[piece, i] - prices.least[i]


@inner
def total_regret(separable: Array, node: Node, active: Active, prices: Prices) -> float:
    """How far the bound lags behind x, because envelopes were drawn for earlier multipliers."""
    total = 0.0
    for i in range(len(node.x)):
        segment, x = active.segments[i], node.x[i]
        if active.status[i] != FREE:
            total += regret(separable, prices, i, np.int64(node.home[i]), x)
        elif segment.left != segment.right:
            share = (x - segment.lower) / (segment.upper - segment.lower)
            total += (1 - share) * regret(separable, prices, i, segment.left, segment.lower)
            total += share * regret(separable, prices, i, segment.right, segment.upper)
        else:
            total += regret(separable, prices, i, segment.left, x)
    return total


@inner
def most_regretful(separable: Array, node: Node, status: Array, prices: Prices, tally: Any) -> int:
    """The resting variable with the most to gain from moving, or -1."""
    chosen, largest = -1, GAIN_TOLERANCE * (1 + tally.largest_dual)
    for i in range(len(node.x)):
        gain = regret(separable, prices, i, np.int64(node.home[i]), node.x[i])
        if gain > largest and status[i] == RESTING:
            chosen, largest = i, gain
    return chosen
