"""Local search over supports: add, drop and swap, each graded by a warm-started solve."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.local.trials import VIOLATION_COST, grade_moves
from pyomo_buyin.engines.problem import Array, Point
from pyomo_buyin.engines.qp.solver import ConvexSolver, copy_of
from pyomo_buyin.engines.qp.state import HUGE, Node

SINGLES = 24  # single moves tried, by estimate
FIRSTS = 120  # first halves of a swap
PARTNERS = 8  # second halves tried for each
HEDGED_SHARE = 0.4  # of an asset's variance that is left when the others adapt to it
COUNT_COST = 100 * VIOLATION_COST
IMPROVEMENT = 1e-9
NO_MOVE = np.zeros((0, 2), np.int64)


class MoveSearch:
    """A current support, and the moves that lower its merit: objective plus priced violation."""

    def __init__(self, solver: ConvexSolver, start: Point) -> None:
        self.solver, self.data = solver, solver.scaled.data
        self.node = solver.pinned(start)
        self.trial = copy_of(self.node)
        self.columns = np.arange(len(self.node.x))
        pieces = np.arange(len(self.data.pieces.lower))[:, None]
        self.exists = (solver.scaled.live >> pieces) & 1 == 1
        self.merit, self.feasible = HUGE, False
        self.accept(NO_MOVE)

    @property
    def point(self) -> Point:
        return self.solver.scaled.point(self.node.x, self.node.home)

    def descend(self, until_feasible: bool = False) -> None:
        """Move until no single move and no swap helps."""
        moved = True
        while moved and not (until_feasible and self.feasible):
            moved = self._try_best(NO_MOVE, self.node, self.estimates, SINGLES) or self._try_swaps()

    def kick(self, random: np.random.Generator) -> None:
        """Make a few random swaps, toward the more promising assets."""
        moves = []
        held = self.node.x != 0
        for among, reach in ((held, FIRSTS), (~held, 4 * PARTNERS)):
            options = self._ranked(np.where(among, self.estimates, np.inf), reach)
            moves.append(random.permutation(options)[:3])
        size = random.integers(2, 4)
        self.accept(np.concatenate([part[:size] for part in moves]))

    def restore(self, node: Node) -> None:
        self.node = copy_of(node)
        self.accept(NO_MOVE)

    def accept(self, move: Array) -> None:
        merit = self._grade(move[None], HUGE)[0]
        self.estimates = self._estimate(self.trial)
        self.node, self.trial = self.trial, self.node
        excess = float(self.solver.count_excess(self.solver.counts(self.node)))
        self.merit = merit + COUNT_COST * excess
        self.feasible = excess == 0 and self.solver.work.tally["violation"] < 1e-8
        if not self.feasible:
            self.node.duals[:-1] = 0.0

    def _grade(self, moves: Array, cutoff: float) -> Array:
        self.solver.clock.check()
        merits = np.empty(len(moves))
        moves = np.ascontiguousarray(moves, np.int64)
        grade_moves(self.data, self.node, self.trial, self.solver.work, moves, merits, cutoff)
        return merits

    def _estimate(self, node: Node) -> Array:
        """What moving each variable to each piece would cost, by the prices of the last solve."""
        pieces, prices, x = self.data.pieces, self.solver.work.prices, node.x
        curvature = HEDGED_SHARE * self.data.costs.variance + 1e-9
        slope = prices.gradient + prices.slope
        moved = np.clip(x - slope / (2 * curvature), pieces.lower, pieces.upper)
        at = node.home, self.columns
        estimates = slope * moved + prices.offset + curvature * (moved - x) ** 2
        estimates -= slope[at] * x + prices.offset[at]
        estimates[~self.exists] = np.inf
        estimates[at] = np.inf
        return estimates

    @staticmethod
    def _ranked(estimates: Array, count: int) -> Array:
        """The cheapest (variable, piece) pairs."""
        flat = estimates.ravel()
        order = np.argpartition(flat, count)[:count] if count < len(flat) else np.arange(len(flat))
        order = order[np.argsort(flat[order], kind="stable")]
        pieces, variables = np.divmod(order[flat[order] < np.inf], estimates.shape[1])
        return np.column_stack([variables, pieces])

    def _try_swaps(self) -> bool:
        improved, was_feasible = False, self.feasible
        for variable, piece in self._ranked(
            np.where(self.node.x != 0, self.estimates, np.inf), FIRSTS
        ):
            if self.node.home[variable] == piece:
                continue
            first = np.array([[variable, piece]])
            self._grade(first[None], HUGE)
            estimates = self._estimate(self.trial)
            estimates[:, variable] = np.inf
            improved |= self._try_best(first, self.trial, estimates, PARTNERS)
            if self.feasible and not was_feasible:
                break
        return improved

    def _try_best(self, first: Array, after: Node, estimates: Array, count: int) -> bool:
        """Follow `first` by the most promising moves, and take the best if it helps."""
        offsets = self.data.rows.count_offset
        excess = np.zeros_like(estimates)
        if len(offsets):
            here = offsets[:, after.home, self.columns]
            counts = here.sum(axis=1)[:, None, None] + offsets - here[:, None, :]
            excess = self.solver.count_excess(counts)
            least = np.min(excess, where=estimates < np.inf, initial=np.inf)
            estimates = np.where(excess <= (0 if self.feasible else least), estimates, np.inf)
        seconds = self._ranked(estimates, count)
        if len(seconds) == 0:
            return False
        moves = np.concatenate([np.tile(first, (len(seconds), 1, 1)), seconds[:, None]], axis=1)
        wanted = self.merit - IMPROVEMENT * (abs(self.merit) + 1e-3)
        merits = self._grade(moves, wanted if self.feasible else HUGE)
        merits += COUNT_COST * excess[seconds[:, 1], seconds[:, 0]]
        if merits.min() >= wanted:
            return False
        previous, merit = copy_of(self.node), self.merit
        self.accept(moves[merits.argmin()])
        if self.merit < wanted:
            return True
        self.restore(previous)
        self.merit = merit  # the two gradings differ by rounding alone; never cycle on that
        return False
