"""Run a tree in short slices, on one thread or several.

Slices are counted in iterations, not seconds, so one thread takes the same path on every run.
"""

from __future__ import annotations

import math
import threading
from concurrent.futures import ThreadPoolExecutor

from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.bnb.view import View
from pyomo_buyin.engines.bnb.worker import Worker
from pyomo_buyin.engines.qp.state import HUGE
from pyomo_buyin.engines.qp.watchdog import watching

SLICE_WORK = 300_000  # iterations times variables: a few milliseconds
SLICES_TOGETHER = 10  # between two meetings of the threads


class Team:
    def __init__(self, view: View, record: Record, threads: int) -> None:
        self.view, self.record = view, record
        settings = record.settings
        self.workers = [
            Worker(
                view.data, view.root, settings.node_memory / threads, settings.fixing, idle=k > 0
            )
            for k in range(threads)
        ]
        for worker in self.workers:
            share, distance = record.sure_gaps
            worker.control["rel_gap"] = share
            worker.control["abs_gap"] = distance / view.scaled.objective_unit
        size = max(len(view.root.x), 200)
        self.slice = max(SLICE_WORK // size // (1 + size // 500), 20)
        self.lock = threading.Lock()
        self.meeting = False  # called by the first thread that has to stop

    @property
    def iterations(self) -> int:
        return sum(int(worker.work.tally["iterations"]) for worker in self.workers)

    @property
    def open_nodes(self) -> int:
        return sum(worker.open_nodes for worker in self.workers)

    def run(self, iterations: float) -> bool:
        """Search for about so many iterations. True when there is nothing left to do."""
        end = self.iterations + math.ceil(iterations)
        with watching(self.record.clock, *(worker.work for worker in self.workers)):
            if len(self.workers) == 1:
                while not self._is_done() and self.iterations < end:
                    self._advance(self.workers[0], min(self.slice, end - self.iterations))
            else:
                with ThreadPoolExecutor(len(self.workers) - 1) as threads:
                    while not self._is_done() and self.iterations < end:
                        self._advance_together(threads)
        return self.record.is_settled or self.open_nodes == 0

    def _is_done(self) -> bool:
        bound = min(worker.bound for worker in self.workers)
        unit = self.view.scaled.objective_unit
        bound = math.copysign(math.inf, bound) if abs(bound) >= HUGE else bound * unit
        self.record.raise_bound(min(bound, self.view.floor))
        open_nodes = self.open_nodes
        if open_nodes == 0 or self.record.is_settled:
            return True
        self.record.check_limits(open_nodes)
        return False

    def _advance(self, worker: Worker, iterations: float) -> None:
        record, control, unit = self.record, worker.control, self.view.scaled.objective_unit
        before = int(control["nodes"])
        with self.lock:
            control["best"] = min(record.value / unit, HUGE)
            control["cutoff"] = min(record.cutoff / unit, HUGE)
            share = math.ceil(
                min(record.settings.node_limit - record.nodes, 1e15) / len(self.workers)
            )
        control["node_limit"] = before + share
        control["iteration_limit"] = worker.work.tally["iterations"] + iterations
        worker.advance()
        with self.lock:
            record.nodes += int(control["nodes"]) - before
            if control["found"]:
                record.offer(self.view.whole(worker.tree.best))
                control["found"] = False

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
                if self.meeting or not worker.open_nodes or self.record.clock.remaining <= 0:
                    break
        finally:
            self.meeting = True
            for other in self.workers:
                other.control["iteration_limit"] = 0  # it pauses at its next node
