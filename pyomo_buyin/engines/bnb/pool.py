"""Open nodes: a heap by bound while memory allows, and a depth-first stack beyond that."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.compiled import entry, inlined, inner
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.relaxation import copy_node
from pyomo_buyin.engines.qp.state import Node

SIZES = np.dtype([("heap", "i8"), ("stack", "i8"), ("spare", "i8"), ("heap_limit", "i8")])


class Pool(NamedTuple):
    nodes: Node  # every array has one more leading axis, the slot
    bounds: Array
    heap: Array
    stack: Array
    spare: Array
    sizes: Any


def new_pool(like: Node, capacity: int, heap_limit: int) -> Pool:
    sizes = np.zeros(1, SIZES)[0]
    sizes["spare"], sizes["heap_limit"] = capacity, heap_limit
    return Pool(
        nodes=Node(*(np.empty((capacity, *part.shape), part.dtype) for part in like)),
        bounds=np.empty(capacity),
        heap=np.empty(capacity, np.int64),
        stack=np.empty(capacity, np.int64),
        spare=np.arange(capacity - 1, -1, -1, dtype=np.int64),
        sizes=sizes,
    )


def open_bounds(pool: Pool) -> Array:
    slots = np.concatenate([pool.heap[: pool.sizes["heap"]], pool.stack[: pool.sizes["stack"]]])
    return pool.bounds[slots]


def grown(pool: Pool, extra: int) -> Pool:
    capacity, spare = len(pool.bounds), pool.sizes["spare"]
    like = Node(*(part[0] for part in pool.nodes))
    larger = new_pool(like, capacity + extra, pool.sizes["heap_limit"])
    for source, target in zip(
        [*pool.nodes, *pool[1:4]], [*larger.nodes, *larger[1:4]], strict=True
    ):
        target[:capacity] = source
    larger.spare[extra : extra + spare] = pool.spare[:spare]
    larger.sizes["heap"], larger.sizes["stack"] = pool.sizes["heap"], pool.sizes["stack"]
    larger.sizes["spare"] = extra + spare
    return larger


@inlined
def node_in(nodes: Node, slot: int) -> Node:
    return Node(
        nodes.x[slot], nodes.home[slot], nodes.live[slot], nodes.box[slot], nodes.duals[slot]
    )


@inner
def push(pool: Pool, bound: float) -> int:
    """Queue a slot, for the caller to fill."""
    sizes = pool.sizes
    sizes.spare -= 1
    slot = pool.spare[sizes.spare]
    pool.bounds[slot] = bound
    if sizes.stack > 0 or sizes.heap >= sizes.heap_limit:
        pool.stack[sizes.stack] = slot
        sizes.stack += 1
        return slot
    at = sizes.heap
    sizes.heap += 1
    while at > 0 and pool.bounds[pool.heap[(at - 1) // 2]] > bound:
        pool.heap[at] = pool.heap[(at - 1) // 2]
        at = (at - 1) // 2
    pool.heap[at] = slot
    return slot


@inner
def pop(pool: Pool) -> int:
    """The next slot to explore. It is spare again, so read it before the next push."""
    sizes = pool.sizes
    if sizes.stack > 0:
        sizes.stack -= 1
        slot = pool.stack[sizes.stack]
    else:
        slot = pool.heap[0]
        sizes.heap -= 1
        last, at = pool.heap[sizes.heap], 0
        while 2 * at + 1 < sizes.heap:
            child = 2 * at + 1
            if child + 1 < sizes.heap:
                child += pool.bounds[pool.heap[child + 1]] < pool.bounds[pool.heap[child]]
            if pool.bounds[pool.heap[child]] >= pool.bounds[last]:
                break
            pool.heap[at], at = pool.heap[child], child
        pool.heap[at] = last
    pool.spare[sizes.spare] = slot
    sizes.spare += 1
    return slot


@entry
def hand_over(giver: Pool, taker: Pool, count: int) -> None:
    """Move the giver's next nodes. The taker has room for them."""
    for _ in range(count):
        slot = pop(giver)
        copy_node(node_in(giver.nodes, slot), node_in(taker.nodes, push(taker, giver.bounds[slot])))
