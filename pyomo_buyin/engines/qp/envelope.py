"""The convex envelope of one variable's cost over its live pieces: the perspective bound.

On piece k the cost is d t^2 + slope_k t + offset_k. A line of slope s supports the piece at
`touch`; the envelope passes from one piece to the next by a bridge, at the slope where a single
line supports both.
"""

import math
from typing import Any

from pyomo_buyin.engines.compiled import inner, small
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.state import HUGE, Node, Pieces, Rows

TIE_BREAK = 1e-9  # a kinked row with no multiplier yet still prefers the piece that eases it


@inner
def is_live(live: int, piece: int) -> bool:
    return (live >> piece) & 1 == 1


@inner
def touch(part: Any, curvature: float, slope: float) -> float:
    if slope <= part.slope + 2 * curvature * part.lower:
        return part.lower
    if slope >= part.slope + 2 * curvature * part.upper:
        return part.upper
    return (slope - part.slope) / (2 * curvature)


@inner
def _advantage(left: Any, right: Any, curvature: float, slope: float) -> float:
    """How far the right piece's supporting line lies below the left one's. Rises with slope."""
    s, t = touch(left, curvature, slope), touch(right, curvature, slope)
    return (
        (curvature * s + left.slope - slope) * s
        - (curvature * t + right.slope - slope) * t
        + (left.offset - right.offset)
    )


@inner
def _bridge_slope(left: Any, right: Any, curvature: float) -> float:
    """The root of `_advantage`, which is quadratic between the slopes at the pieces' ends."""
    below, above, at_below, at_above = -HUGE, HUGE, 0.0, 0.0
    for end in range(4):
        part = left if end < 2 else right
        slope = part.slope + 2 * curvature * (part.upper if end % 2 else part.lower)
        if below < slope < above:
            advantage = _advantage(left, right, curvature, slope)
            if advantage <= 0:
                below, at_below = slope, advantage
            else:
                above, at_above = slope, advantage
    if below == -HUGE:
        rise = right.lower - left.lower
        return above - at_above / rise if rise > 0 else -HUGE
    if above == HUGE:
        rise = right.upper - left.upper
        return below - at_below / rise if rise > 0 else HUGE
    width = above - below
    if curvature == 0:
        return below - at_below * width / (at_above - at_below)
    rise = touch(right, curvature, below) - touch(left, curvature, below)
    bend = (at_above - at_below - rise * width) / (width * width)
    divisor = rise + math.sqrt(max(rise * rise - 4 * bend * at_below, 0.0))
    return min(below - 2 * at_below / divisor, above) if divisor > 0 else below


@small
def _describe(pieces: Pieces, rows: Rows, node: Node, i: int, k: int, part: Any) -> None:
    part.piece = k
    part.lower = max(pieces.lower[k, i], node.box[0, i])
    part.upper = min(pieces.upper[k, i], node.box[1, i])
    part.slope, part.offset = pieces.slope[k, i], pieces.offset[k, i]
    for row in range(len(rows.kink_side)):
        dual = node.duals[row] + TIE_BREAK * rows.kink_side[row]
        part.slope += dual * rows.kink_slope[row, k, i]
        part.offset += dual * rows.kink_offset[row, k, i]
    for row in range(len(rows.count_range)):
        part.offset += node.duals[len(rows.rhs) + row] * rows.count_offset[row, k, i]


@small
def build_hull(
    pieces: Pieces, rows: Rows, node: Node, i: int, curvature: float, hull: Array
) -> int:
    """Fill `hull` with the pieces of variable i that touch its envelope; return how many."""
    size = 0
    part = hull[len(hull) - 1]
    for k in range(len(pieces.lower)):
        if not is_live(node.live[i], k):
            continue
        _describe(pieces, rows, node, i, k, part)
        enters = -HUGE
        while size > 0:
            enters = _bridge_slope(hull[size - 1], part, curvature)
            if enters > hull[size - 1].enters:
                break
            size -= 1
            enters = -HUGE
        if enters < HUGE:
            part.enters = enters
            hull[size] = part
            size += 1
    return size


@inner
def locate(hull: Array, size: int, curvature: float, x: float, way: int, segment: Any) -> None:
    """The segment that leads from x upward (way > 0) or downward; a mere point if none does."""
    segment.lower = segment.upper = min(max(x, hull[0].lower), hull[size - 1].upper)
    segment.left = segment.right = hull[size - 1 if segment.lower > hull[0].lower else 0].piece
    start = hull[0].lower
    for stretch in range(2 * size - 1):
        left, right = hull[stretch // 2], hull[(stretch + 1) // 2]
        if stretch == 2 * size - 2:
            end = left.upper
        elif stretch % 2:
            end = touch(right, curvature, right.enters)
        else:
            end = touch(left, curvature, hull[stretch // 2 + 1].enters)
        if (start <= x < end) if way > 0 else (start < x <= end):
            segment.lower, segment.upper = start, end
            segment.left, segment.right = left.piece, right.piece
            return
        start = max(start, end)


@small
def slope_along(segment: Any, slope: Array, offset: Array, i: int) -> float:
    """The slope, along a segment of variable i, of a function that is affine on each piece."""
    left, right = segment.left, segment.right
    if left == right:
        return slope[left, i]
    rise = slope[right, i] * segment.upper - slope[left, i] * segment.lower
    return (rise + offset[right, i] - offset[left, i]) / (segment.upper - segment.lower)
