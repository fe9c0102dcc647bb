"""One thread's share of a tree."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.bnb import branching, search
from pyomo_buyin.engines.bnb.pool import grown, new_pool
from pyomo_buyin.engines.qp import state
from pyomo_buyin.engines.qp.linking import linked_work
from pyomo_buyin.engines.qp.relaxation import THOROUGH
from pyomo_buyin.engines.qp.solver import copy_of
from pyomo_buyin.engines.qp.state import HUGE, Data, Node

FIRST_CAPACITY = 128


class Worker:
    def __init__(self, data: Data, root: Node, megabytes: float, fixing: bool, idle: bool) -> None:
        self.data, self.work = data, linked_work(data)
        self.control = state.record(search.CONTROL)
        self.control["diving"], self.control["effort"] = not idle, THOROUGH
        self.control["bound"], self.control["closed"], self.control["fixing"] = -HUGE, HUGE, fixing
        nearest, split = np.empty(len(root.x), np.int64), state.record(branching.SPLIT)
        self.tree = search.Tree(copy_of(root), copy_of(root), copy_of(root), nearest, split, self.control)
        # Growing copies the pool, so the old and the new one share the allowance.
        heap_limit = int(megabytes * 1e6 / 1.5 / sum(part.nbytes for part in root))
        self.pool = new_pool(root, FIRST_CAPACITY, heap_limit)

    @property
    def open_nodes(self) -> int:
        return int(self.pool.sizes["heap"] + self.pool.sizes["stack"] + self.control["diving"])

    @property
    def bound(self) -> float:
        pool, control = self.pool, self.control
        bound = min(control["closed"], control["bound"] if control["diving"] else HUGE)
        if pool.sizes["heap"]:
            bound = min(bound, pool.bounds[pool.heap[0]])
        if pool.sizes["stack"]:
            bound = min(bound, pool.bounds[pool.stack[: pool.sizes["stack"]]].min())
        return float(bound)

    def advance(self) -> None:
        if search.search(self.data, self.tree, self.work, self.pool) == search.NEEDS_ROOM:
            capacity, limit = len(self.pool.bounds), self.pool.sizes["heap_limit"]
            extra = limit - capacity if 4 * capacity > limit else capacity
            self.pool = grown(self.pool, max(extra, 0) + FIRST_CAPACITY)
