"""DIRECT's boxes: which to divide next, and how. Shared by the 1993 and the 2001 method.

A box's rank is how often it has been trisected. Its longest sides are always the ones cut, so the
rank fixes its size. An integer variable's side is the range of its values.
"""

import math

import numpy as np

from pyomo_buyin.engines.jit.kernels import entry, kernel
from pyomo_buyin.engines.jit.structs import (
    Bytes,
    ByteTable,
    IndexTable,
    Indices,
    Matrix,
    Struct,
    Vector,
)
from pyomo_buyin.engines.problem import Array

DEEPEST_LEVEL = 30  # beyond this, floats no longer tell the thirds apart
CLOSED = -1


class Boxes(Struct):
    lower: Matrix
    upper: Matrix
    level: ByteTable
    rank: Indices
    value: Vector
    excess: Vector  # the weighted violation of the constraints at the centre
    parent: Indices
    side: Indices  # of the parent, that this box was cut from


class Scratch(Struct):
    integer: Bytes
    cuts: Indices  # how often each side has been cut, over all boxes
    sizes: Vector  # centre to corner, by rank
    leaders: IndexTable  # [by urgency now, or by value plus excess; rank]
    records: Matrix  # the values that made them leaders
    chosen: Indices
    centres: Matrix  # of the boxes that were started last


def new_boxes(capacity: int, size: int) -> Boxes:
    return Boxes(
        lower=np.empty((capacity, size)),
        upper=np.empty((capacity, size)),
        level=np.empty((capacity, size), np.int8),
        value=np.empty(capacity),
        excess=np.zeros(capacity),
        **{name: np.empty(capacity, np.int64) for name in ("rank", "parent", "side")},
    )


def new_scratch(integer: Array, capacity: int, batch: int) -> Scratch:
    size = len(integer)
    level, extra = np.divmod(np.arange(size * (DEEPEST_LEVEL + 1) + 1), size)
    sizes = 0.5 * 3.0**-level * np.sqrt(size - extra * 8 / 9)
    return Scratch(
        integer=integer,
        cuts=np.zeros(size, np.int64),
        sizes=sizes,
        leaders=np.empty((2, len(sizes)), np.int64),
        records=np.empty((2, len(sizes))),
        chosen=np.empty(capacity, np.int64),
        centres=np.empty((batch, size)),
    )


@kernel
def _shortfall(boxes: Boxes, box: int, goal: float) -> float:
    return max(boxes.value[box] - goal, 0.0) + boxes.excess[box]


@kernel
def _contenders(boxes: Boxes, count: int, scratch: Scratch, goal: float) -> int:
    """Of each rank, the most urgent box for this goal, and the one for a goal far below."""
    leaders, records, top = scratch.leaders, scratch.records, -1
    for box in range(count):
        rank = boxes.rank[box]
        while top < rank:
            top += 1
            leaders[0, top] = leaders[1, top] = CLOSED
            records[0, top] = records[1, top] = np.inf
        if rank == CLOSED:
            continue
        total = boxes.value[box] + boxes.excess[box]
        if total < records[1, rank]:
            leaders[1, rank], records[1, rank] = box, total
        if max(total - goal, boxes.excess[box]) < records[0, rank]:
            leaders[0, rank], records[0, rank] = box, max(total - goal, boxes.excess[box])
    found = 0
    for rank in range(top + 1):
        for kind in range(2 if leaders[1, rank] != leaders[0, rank] else 1):
            if leaders[kind, rank] != CLOSED:
                scratch.chosen[found] = leaders[kind, rank]
                found += 1
    return found


@kernel
def _overtakes_at(boxes: Boxes, sizes: Vector, leader: int, other: int, goal: float) -> float:
    """The highest goal, up to the given one, below which the other box is the more urgent."""
    own, its = sizes[boxes.rank[leader]], sizes[boxes.rank[other]]
    mine = boxes.value[leader] + boxes.excess[leader]
    theirs = boxes.value[other] + boxes.excess[other]
    goal = min(goal, mine - boxes.excess[other] * own / its, boxes.value[leader])
    if its > own:
        return min(goal, (mine * its - theirs * own) / (its - own))
    return goal if (theirs - goal) / its < (mine - goal) / own else -np.inf


@kernel
def _select(boxes: Boxes, count: int, scratch: Scratch, goal: float) -> int:
    """Move the potentially optimal boxes to the front of `chosen`, and count them.

    A box's urgency is the rate of change that it needs to reach the goal and the constraints.
    Those are taken that are the most urgent for some goal at or below the given one. Without
    constraints they are the lower convex hull of value against size.
    """
    chosen, sizes = scratch.chosen, scratch.sizes
    found, best, least = _contenders(boxes, count, scratch, goal), -1, np.inf
    for at in range(found):
        urgency = _shortfall(boxes, chosen[at], goal) / sizes[boxes.rank[chosen[at]]]
        if best < 0 or urgency < least:
            best, least = at, urgency
    taken = 0
    while best >= 0:
        chosen[taken], chosen[best] = chosen[best], chosen[taken]
        taken += 1
        best, highest = -1, -np.inf
        for at in range(taken, found):
            overtakes = _overtakes_at(boxes, sizes, chosen[taken - 1], chosen[at], goal)
            if overtakes > highest:
                best, highest = at, overtakes
        goal = highest
    return taken


@kernel
def _can_cut(boxes: Boxes, box: int, side: int) -> bool:
    wide = boxes.lower[box, side] < boxes.upper[box, side]
    return wide and boxes.level[box, side] < DEEPEST_LEVEL


@kernel
def _third(boxes: Boxes, integer: Bytes, box: int, side: int, part: int) -> tuple[float, float]:
    """The ends of the lower (0), middle (1) or upper (2) third. Two integers have no lower one."""
    lower, upper = boxes.lower[box, side], boxes.upper[box, side]
    gap = 1.0 if integer[side] else 0.0
    width = (upper - lower + gap) / 3
    if integer[side]:
        width = math.floor(width + 0.01)
    first, second = lower + width, upper + gap - max(width, gap)
    if part == 0:
        return lower, first - gap
    return (first, second - gap) if part == 1 else (second, upper)


@kernel
def _spawn(boxes: Boxes, integer: Bytes, box: int, side: int, count: int) -> int:
    for part in range(0, 3, 2):
        lower, upper = _third(boxes, integer, box, side, part)
        if lower <= upper:
            for j in range(len(integer)):
                boxes.lower[count, j] = boxes.lower[box, j]
                boxes.upper[count, j] = boxes.upper[box, j]
            boxes.lower[count, side], boxes.upper[count, side] = lower, upper
            boxes.parent[count], boxes.side[count] = box, side
            count += 1
    return count


@entry
def propose(boxes: Boxes, count: int, scratch: Scratch, goal: float, every_side: bool) -> int:
    """Start the children of the potentially optimal boxes, and return the new count.

    Either every longest side is cut, or the one least cut so far.
    """
    size, end, centres = len(scratch.integer), count, scratch.centres
    for at in range(_select(boxes, count, scratch, goal)):
        box, longest = scratch.chosen[at], -1
        for side in range(size):
            if _can_cut(boxes, box, side) and (
                longest < 0
                or (boxes.level[box, side], scratch.cuts[side])
                < (boxes.level[box, longest], scratch.cuts[longest])
            ):
                longest = side
        if longest < 0:
            boxes.rank[box] = CLOSED
            continue
        for side in range(size):
            tied = every_side and boxes.level[box, side] == boxes.level[box, longest]
            fits = end + 2 <= min(len(boxes.rank), count + len(centres))
            if (side == longest or tied) and _can_cut(boxes, box, side) and fits:
                scratch.cuts[side] += 1
                end = _spawn(boxes, scratch.integer, box, side, end)
    for box in range(count, end):
        for side in range(size):
            centre = (boxes.lower[box, side] + boxes.upper[box, side]) / 2
            centres[box - count, side] = math.floor(centre) if scratch.integer[side] else centre
    return end


@kernel
def _cut(boxes: Boxes, integer: Bytes, first: int, end: int, side: int) -> None:
    """Shrink a parent to its middle third; its children on that side take its other sides."""
    parent = boxes.parent[first]
    middle = _third(boxes, integer, parent, side, 1)
    boxes.lower[parent, side], boxes.upper[parent, side] = middle
    boxes.level[parent, side] += 1
    boxes.rank[parent] += 1
    for child in range(first, end):
        if boxes.side[child] == side:
            boxes.rank[child] = boxes.rank[parent]
            for j in range(len(integer)):
                boxes.level[child, j] = boxes.level[parent, j]
                if j != side:
                    boxes.lower[child, j] = boxes.lower[parent, j]
                    boxes.upper[child, j] = boxes.upper[parent, j]


@entry
def divide(boxes: Boxes, first: int, end: int, scratch: Scratch) -> None:
    """Once the children have values: the best ones are cut off first, so they get the most room."""
    while first < end:
        last = first
        while last < end and boxes.parent[last] == boxes.parent[first]:
            boxes.rank[last] = CLOSED
            last += 1
        while True:
            best = -1
            for child in range(first, last):
                if boxes.rank[child] == CLOSED and (
                    best < 0 or boxes.value[child] < boxes.value[best]
                ):
                    best = child
            if best < 0:
                break
            _cut(boxes, scratch.integer, first, last, boxes.side[best])
        first = last
