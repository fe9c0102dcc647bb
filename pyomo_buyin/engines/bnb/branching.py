"""Choose how to split a node: between two pieces, or between two lattice points, of a variable."""

import math
from typing import Any

import numpy as np

from pyomo_buyin.engines.compiled import Index, inner, small
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.envelope import is_live
from pyomo_buyin.engines.qp.free_set import UP
from pyomo_buyin.engines.qp.pricing import regret
from pyomo_buyin.engines.qp.relaxation import nearest_piece
from pyomo_buyin.engines.qp.state import FREE, HUGE, ON_DOMAIN, Data, Node, Pieces, Rows, Work

# The lower child keeps pieces up to `piece` and values up to `below`; the upper child keeps the
# later pieces, or, when a lattice is cut inside `piece`, the values from `above` on.
SPLIT = np.dtype(
    [
        ("variable", "i8"),
        ("piece", "i8"),
        ("below", "f8"),
        ("above", "f8"),
        ("score", "f8"),
        ("upper_first", "i8"),
    ]
)
LEAST_WEIGHT = 1e-3  # variables outside the risk can be chosen too


@small
def _offer(split: Any, score: float, i: int, piece: int, upper_first: bool) -> bool:
    if score <= split.score:
        return False
    split.score, split.variable, split.piece, split.upper_first = score, i, piece, upper_first
    split.below, split.above = HUGE, -HUGE
    return True


@inner
def _neighbour(live: int, piece: Index, way: Index, pieces: int) -> int:
    piece += way
    while 0 <= piece < pieces:
        if is_live(live, piece):
            return piece
        piece += way
    return -1


@small
def _off_domain(data: Data, node: Node, status: Array, nearest: Array, split: Any) -> None:
    """Variables in a hole or between lattice points, by the product of the two ways out."""
    pieces = data.pieces
    for i in range(len(node.x)):
        piece, distance = nearest_piece(pieces, node, status, i)
        nearest[i] = piece
        if status[i] != FREE and pieces.step[i] == 0:
            continue
        x, step, weight = node.x[i], pieces.step[i], data.costs.variance[i] + LEAST_WEIGHT
        if distance > ON_DOMAIN:
            way = 1 if x > pieces.upper[piece, i] else -1
            other = _neighbour(node.live[i], piece, way, len(pieces.lower))
            if other >= 0:
                left, right = min(piece, other), max(piece, other)
                down, up = x - pieces.upper[left, i], pieces.lower[right, i] - x
                _offer(split, weight * down * up, i, left, up < down)
        elif step > 0:
            below = pieces.origin[i] + step * math.floor((x - pieces.origin[i]) / step)
            down, up = x - below, below + step - x
            if min(down, up) > ON_DOMAIN / 100 and _offer(
                split, weight * down * up, i, piece, up < down
            ):
                split.below, split.above = below, below + step


@small
def _broken_count(rows: Rows, nearest: Array) -> tuple[int, float]:
    """The count row that the nearest pieces break most, and the sign of its excess."""
    worst, side, largest = -1, 0.0, ON_DOMAIN
    for row in range(len(rows.count_range)):
        total = 0.0
        for i in range(len(nearest)):
            total += rows.count_offset[row, nearest[i], i]
        over, under = total - rows.count_range[row, 1], rows.count_range[row, 0] - total
        if max(over, under) > largest:
            worst, side, largest = row, 1.0 if over > under else -1.0, max(over, under)
    return worst, side


@small
def _easing_count(
    data: Data, node: Node, nearest: Array, row: int, side: float, split: Any
) -> None:
    """Of the variables that could ease a count row, the one that would be missed most."""
    pieces, offset = data.pieces, data.rows.count_offset[row]
    for i in range(len(node.x)):
        here, x = nearest[i], node.x[i]
        other, distance = -1, HUGE
        for k in range(len(pieces.lower)):
            if side * (offset[here, i] - offset[k, i]) > 0 and is_live(node.live[i], k):
                gap = max(pieces.lower[k, i] - x, x - pieces.upper[k, i], 0.0)
                if gap < distance:
                    other, distance = k, gap
        if other >= 0:
            weight = data.costs.separable[i] + 0.01 * data.costs.variance[i] + 1e-6
            piece = other if other < here else other - 1
            _offer(split, weight * distance**2 + 1e-30, i, piece, (other < here) == (side > 0))


@inner
def choose(data: Data, node: Node, status: Array, nearest: Array, split: Any) -> bool:
    """Fill `nearest`, and `split` if x breaks a domain or a count. Returns whether it does."""
    split.score, split.variable = 0.0, -1
    _off_domain(data, node, status, nearest, split)
    row, side = _broken_count(data.rows, nearest)
    if row >= 0:
        split.score = 0.0
        _easing_count(data, node, nearest, row, side, split)
    return split.variable >= 0 or row >= 0


@inner
def choose_any(data: Data, node: Node, work: Work, nearest: Array, split: Any) -> bool:
    """For a gap that x does not explain: the undecided variable that adds most to it."""
    pieces, split.score, split.variable = data.pieces, -HUGE, -1
    for i in range(len(node.x)):
        here, x, step = nearest[i], node.x[i], pieces.step[i]
        score = regret(data.costs.separable, work.prices, i, here, x)
        first = _neighbour(node.live[i], -UP, UP, len(pieces.lower))
        if node.live[i] != 1 << first:
            _offer(split, score, i, first, here > first)
        elif step > 0:
            lower = max(pieces.lower[first, i], node.box[0, i])
            upper = min(pieces.upper[first, i], node.box[1, i])
            if upper - lower > step / 2 and _offer(split, score, i, first, False):
                at = pieces.origin[i] + step * round((x - pieces.origin[i]) / step)
                split.below = max(min(at, upper - step), lower)
                split.above = split.below + step
    return split.variable >= 0


@inner
def restrict(pieces: Pieces, node: Node, split: Any, upper: bool) -> bool:
    """Make the node one of its two children. False if that child is empty."""
    i, piece = split.variable, split.piece
    up_to = (2 << piece) - 1
    if not upper:
        node.live[i] &= up_to
        node.box[1, i] = min(node.box[1, i], split.below)
    elif split.above == -HUGE:
        node.live[i] &= ~up_to
    else:
        node.live[i] &= ~(up_to >> 1)
        node.box[0, i] = max(node.box[0, i], split.above)
    if split.above > -HUGE:
        lower_end = max(pieces.lower[piece, i], node.box[0, i])
        upper_end = min(pieces.upper[piece, i], node.box[1, i])
        if lower_end > upper_end + pieces.step[i] / 2:
            node.live[i] &= ~(1 << piece)
        elif lower_end > upper_end:  # by rounding alone
            node.box[0 if upper else 1, i] = upper_end if upper else lower_end
    return node.live[i] != 0
