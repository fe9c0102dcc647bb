"""One thread's share of a tree."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.bnb import branching, search
from pyomo_buyin.engines.bnb.pool import grown, hand_over, new_pool, open_bounds
from pyomo_buyin.engines.qp import state
from pyomo_buyin.engines.qp.linking import linked_work
from pyomo_buyin.engines.qp.relaxation import THOROUGH
from pyomo_buyin.engines.qp.solver import copy_of
from pyomo_buyin.engines.qp.state import HUGE, Data, Node

FIRST_CAPACITY = 128
MOST_SHARED = 2000


class Worker:
    def __init__(self, data: Data, root: Node, megabytes: float, fixing: bool, idle: bool) -> None:
        self.data, self.work = data, linked_work(data)
        self.control = state.record(search.CONTROL)
        self.control["diving"], self.control["effort"] = not idle, THOROUGH
        self.control["bound"], self.control["closed"], self.control["fixing"] = -HUGE, HUGE, fixing
        nearest, split = np.empty(len(root.x), np.int64), state.record(branching.SPLIT)
        self.tree = search.Tree(
            copy_of(root), copy_of(root), copy_of(root), nearest, split, self.control
        )
        heap_limit = int(megabytes * 1e6 / sum(part.nbytes for part in root))
        self.pool = new_pool(root, FIRST_CAPACITY, heap_limit)

    @property
    def open_nodes(self) -> int:
        return int(self.pool.sizes["heap"] + self.pool.sizes["stack"] + self.control["diving"])

    @property
    def next_bound(self) -> float:
        """The least bound of a queued node."""
        pool, bound = self.pool, HUGE
        if pool.sizes["heap"]:
            bound = pool.bounds[pool.heap[0]]
        if pool.sizes["stack"]:
            bound = min(bound, pool.bounds[pool.stack[: pool.sizes["stack"]]].min())
        return float(bound)

    @property
    def bound(self) -> float:
        control = self.control
        return float(
            min(control["closed"], control["bound"] if control["diving"] else HUGE, self.next_bound)
        )

    def advance(self) -> None:
        if search.search(self.data, self.tree, self.work, self.pool) == search.NEEDS_ROOM:
            self._grow()

    def share_with(self, other: Worker) -> None:
        """Give away half of the nodes that are better than any of the other's."""
        count = (np.count_nonzero(open_bounds(self.pool) < other.next_bound) + 1) // 2
        if other.open_nodes and other.pool.sizes["heap"] + count >= other.pool.sizes["heap_limit"]:
            return
        if count >= other.pool.sizes["spare"]:
            other._grow()
        hand_over(
            self.pool, other.pool, int(min(count, other.pool.sizes["spare"] // 2, MOST_SHARED))
        )

    def _grow(self) -> None:
        """To the limit at once: memory that is never touched costs nothing, and copying does."""
        capacity, limit = len(self.pool.bounds), self.pool.sizes["heap_limit"]
        self.pool = grown(self.pool, max(limit - capacity, 0) + max(limit, capacity) // 8)
