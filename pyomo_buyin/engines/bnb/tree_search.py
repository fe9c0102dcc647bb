"""Run a tree in short slices, on one thread or several.

Slices are counted in iterations, not seconds, so one thread takes the same path on every run.
"""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from pyomo_buyin.engines.bnb.second_opinion import SecondOpinion
from pyomo_buyin.engines.bnb.status import Status
from pyomo_buyin.engines.bnb.subproblem import Subproblem
from pyomo_buyin.engines.bnb.worker import Worker
from pyomo_buyin.engines.local.lattice import is_lattice, rounded
from pyomo_buyin.engines.node.free_set import STALE
from pyomo_buyin.engines.node.watchdog import watching
from pyomo_buyin.engines.problem import Point

SLICE_WORK = 300_000  # iterations times variables: a few milliseconds
ROUNDING_WORK = 15_000  # nodes times variables: about what one rounding costs
NEVER = 1 << 62
SLICES_TOGETHER = 10  # between two meetings of the threads
UNFINISHED_NODES, UNFINISHED_SHARE = (
    12,
    0.1,
)  # with so many unfinished, the whole tree is better left to Clarabel


class Unsuited(Exception):
    """The compiled node solver gives up too many of this problem's nodes."""


class TreeSearch:
    def __init__(self, part: Subproblem, status: Status, threads: int) -> None:
        self.part, self.status = part, status
        self.workers = [Worker(part, status.settings, threads, k == 0) for k in range(threads)]
        may_round = status.settings.local_search and is_lattice(part.problem)
        self.least_patience = self.patience = 1 + ROUNDING_WORK // max(len(part.root.x), 50)
        for worker in self.workers:
            worker.tree.rel_gap, worker.tree.abs_gap = status.sure_gaps
            worker.tree.rounding_due = self.patience // 2 if may_round else NEVER
        size = max(len(part.root.x) + len(part.root.duals), 200)
        self.slice = max(SLICE_WORK // size // (1 + size // 500), 20)
        self.second_opinion, self.opinion_wait = (
            SecondOpinion(part.problem, status.clock, status.sure_gaps[0] / 2),
            1,
        )
        self.lock = threading.Lock()
        self.meeting = False  # called by the first thread that has to stop

    @property
    def iterations(self) -> int:
        return sum(worker.work.iterations for worker in self.workers)

    @property
    def open_nodes(self) -> int:
        return sum(worker.open_nodes for worker in self.workers)

    def run(self, iterations: float) -> bool:
        """Search for about so many iterations. True when there is nothing left to do."""
        end = self.iterations + math.ceil(iterations)
        for worker in self.workers:
            worker.work.active.updates = STALE + 1  # the factor may be another solve's
        with watching(self.status.clock, self.part.data, *(worker.work for worker in self.workers)):
            if len(self.workers) == 1:
                while not self._is_done() and self.iterations < end:
                    self._advance(self.workers[0], min(self.slice, end - self.iterations))
            else:
                with ThreadPoolExecutor(len(self.workers) - 1) as threads:
                    while not self._is_done() and self.iterations < end:
                        self._advance_together(threads)
        return self.status.is_settled or self.open_nodes == 0

    def _is_done(self) -> bool:
        self.status.raise_bound(min(self.part.floor, *(worker.bound for worker in self.workers)))
        open_nodes = self.open_nodes
        if open_nodes == 0 or self.status.is_settled:
            return True
        self.status.check_limits(open_nodes)
        trees = [worker.tree for worker in self.workers]
        unfinished = sum(tree.unfinished for tree in trees)
        fails_often = unfinished >= UNFINISHED_NODES and unfinished > UNFINISHED_SHARE * sum(
            own.nodes for own in trees
        )
        if fails_often and self.second_opinion.is_affordable:
            raise Unsuited
        return False

    def _advance(self, worker: Worker, iterations: int) -> None:
        status, tree = self.status, worker.tree
        before = tree.nodes
        with self.lock:
            tree.best, tree.cutoff = min(tree.best, status.value), status.cutoff
            left = min(status.settings.node_limit - status.nodes, 1e15)
        tree.node_limit = before + math.ceil(left / len(self.workers))
        tree.iteration_limit = worker.work.iterations + iterations
        is_stuck = not worker.advance()
        with self.lock:
            status.nodes += tree.nodes - before
            status.relaxations["compiled"] += tree.nodes - before
            if tree.found:
                self._offer(self.part.solver.point(tree.incumbent, worker.work))
                tree.found = False
            if tree.is_roundable:
                self._round(worker)
            if is_stuck:
                self._ask_clarabel(worker)

    def _offer(self, point: Point | None) -> None:
        self.status.offer(point and self.part.whole(point))

    def _round(self, worker: Worker) -> None:
        """A dive seldom ends on whole lots that meet two tight rows. Local moves do."""
        status, tree, solver = self.status, worker.tree, self.part.solver
        before, guide = status.value, tree.candidate.x[: solver.problem.size].copy()
        self._offer(rounded(solver.problem, guide, status.clock))
        self.patience = (
            max(self.patience // 2, self.least_patience)
            if status.value < before
            else 2 * self.patience
        )
        tree.is_roundable, tree.rounding_due = False, tree.nodes + self.patience

    def _ask_clarabel(self, worker: Worker) -> None:
        """A node that Clarabel cannot close either is split after all, and the next one waits."""
        status, tree = self.status, worker.tree
        point, bound, is_leaf = self.second_opinion.opinion(tree.node, status.cutoff)
        status.relaxations["clarabel"] += bound > -math.inf
        self._offer(point)
        tree.bound = max(tree.bound, bound)
        is_closed = is_leaf or tree.bound >= status.cutoff
        if is_closed:
            worker.close()
        self.opinion_wait = 1 if is_closed else 2 * self.opinion_wait
        tree.opinion_due = tree.nodes + self.opinion_wait

    def _advance_together(self, threads: ThreadPoolExecutor) -> None:
        ranked = sorted(self.workers, key=lambda worker: worker.next_bound)
        for giver, taker in zip(ranked[: len(ranked) // 2], reversed(ranked), strict=False):
            giver.share_with(taker)
        busy = [worker for worker in self.workers if worker.open_nodes]
        if len(busy) == 1:
            self._advance(busy[0], self.slice // 10)
            return
        self.meeting = False
        others = [threads.submit(self._work, worker) for worker in busy[1:]]
        self._work(busy[0])
        for other in others:
            other.result()

    def _work(self, worker: Worker) -> None:
        """Until this thread, or another, runs out of nodes or of slices."""
        try:
            for _ in range(SLICES_TOGETHER):
                self._advance(worker, self.slice)
                if self.meeting or not worker.open_nodes or self.status.clock.remaining <= 0:
                    break
        finally:
            self.meeting = True
            for other in self.workers:
                other.tree.iteration_limit = 0  # it pauses at its next node
