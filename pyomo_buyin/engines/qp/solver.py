"""The compiled solver as Python sees it."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.outcome import Clock, Halt, Stop
from pyomo_buyin.engines.problem import Point, Problem
from pyomo_buyin.engines.qp import state
from pyomo_buyin.engines.qp.linking import linked_work
from pyomo_buyin.engines.qp.relaxation import THOROUGH, relax
from pyomo_buyin.engines.qp.scaling import Scaled, scale
from pyomo_buyin.engines.qp.state import Data, Node
from pyomo_buyin.engines.qp.watchdog import watching


def copy_of(node: Node) -> Node:
    return Node(*(part.copy() for part in node))


class ConvexSolver:
    """Solves the relaxation of a problem, or the problem itself once its pieces are chosen."""

    def __init__(self, problem: Problem, clock: Clock, scaled: Scaled | None = None) -> None:
        self.problem, self.clock = problem, clock
        self.scaled = scaled or scale(problem)
        self.work = linked_work(self.scaled.data)

    def solve(self, node: Node, data: Data | None = None, cutoff: float = state.HUGE) -> float:
        """Leave the solution in the node, and return its bound, scaled; HUGE if infeasible."""
        if self.scaled.is_empty:
            return state.HUGE
        self.work.tally["updates"] = 1 << 30  # D may have changed, so factor afresh
        with watching(self.clock, self.work):
            bound = relax(data or self.scaled.data, node, self.work, cutoff, THOROUGH)
        self.check_halt()
        return bound

    def check_halt(self) -> None:
        if self.work.tally["halted"]:
            raise Halt(Stop.TIME_LIMIT)

    @property
    def rows_are_met(self) -> bool:
        return bool(self.work.tally["violation"] <= state.FEASIBLE_ROWS)

    def pinned(self, point: Point) -> Node:
        """The node that allows only the point's pieces, and its lattice values."""
        node, size = self.scaled.root(), self.problem.size
        point = self.problem.domains.snap(point.x, point.piece)
        node.x[:size] = point.x / self.scaled.units
        node.home[:size], node.live[:size] = point.piece, 1 << point.piece
        lattice = np.flatnonzero(self.problem.domains.step)
        node.box[:, lattice] = node.x[lattice]
        return node

    def finish(self, node: Node) -> Point | None:
        """The exact solution of a pinned node, if it has one."""
        if self.solve(node) >= state.HUGE or not self.rows_are_met:
            return None
        if self.count_excess(self.counts(node)) > 0:
            return None
        return self.scaled.point(node.x, node.home)

    def counts(self, node: Node) -> np.ndarray:
        offsets = self.scaled.data.rows.count_offset
        return offsets[:, node.home, np.arange(len(node.x))].sum(axis=1)

    def count_excess(self, counts: np.ndarray) -> np.ndarray:
        """By how much counts, indexed [row, ...], are out of range, in all."""
        lower, upper = self.scaled.data.rows.count_range.T
        excess = np.maximum(counts.T - upper, lower - counts.T)
        return np.where(excess > state.ON_DOMAIN, excess, 0.0).T.sum(axis=0)
