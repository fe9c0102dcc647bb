"""Remove pieces that no better solution can use."""

from pyomo_buyin.engines.compiled import inner
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.envelope import is_live
from pyomo_buyin.engines.qp.state import HUGE, ON_DOMAIN, Node, Prices, Rows


@inner
def drop_dearer(value: Array, least: Array, live: Array, room: float) -> bool:
    """Remove each piece whose value is more than `room` above its variable's least."""
    dropped = 0
    for k in range(len(value)):
        for i in range(len(live)):
            bit = live[i] & (1 << k) if value[k, i] - least[i] > room else 0
            live[i] ^= bit
            dropped |= bit
    return dropped != 0


@inner
def propagate_counts(rows: Rows, node: Node, scratch: Prices) -> bool:
    """Remove the pieces that would break a count row. False if one cannot be met at all."""
    value, least = scratch.value, scratch.least
    for row in range(len(rows.count_range)):
        for side in range(2):
            sign, limit = 2.0 * side - 1.0, rows.count_range[row, side]
            if abs(limit) >= HUGE:
                continue
            for i in range(len(least)):
                least[i] = HUGE
            for k in range(len(value)):
                for i in range(len(least)):
                    value[k, i] = sign * rows.count_offset[row, k, i]
                    least[i] = min(least[i], value[k, i] if is_live(node.live[i], k) else HUGE)
            room = sign * limit + ON_DOMAIN
            for i in range(len(least)):
                room -= least[i]
            if room < 0:
                return False
            if room < 2:  # offsets are scaled to at most 1 in size
                drop_dearer(value, least, node.live, room)
    return True
