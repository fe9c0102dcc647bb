"""Good solutions for the tree to prune with."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import numpy as np

from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.bnb.team import Team
from pyomo_buyin.engines.bnb.view import View
from pyomo_buyin.engines.local.moves import MoveSearch
from pyomo_buyin.engines.local.risk import RiskSupports
from pyomo_buyin.engines.problem import Array, Point, extend
from pyomo_buyin.engines.qp.solver import ConvexSolver

NEWCOMERS = 20  # assets that a neighbourhood adds, from each of two rankings
LARGEST_NEIGHBOURHOOD = 200
NEIGHBOURHOOD_ITERATIONS = 10_000
WIDE_GAP = 0.03  # below it the tree finds the optimum sooner than a search of neighbourhoods


class Incumbents:
    def __init__(self, view: View, record: Record) -> None:
        self.view, self.record = view, record
        self.share = 1.0  # of the tree's work; it shrinks while nothing is found
        self.descended_from = math.nan

    @functools.cached_property
    def supports(self) -> RiskSupports:
        return RiskSupports(ConvexSolver(self.view.problem, self.record.clock, self.view.scaled))

    @functools.cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def start_from(self, start: Point) -> None:
        self.record.offer(self.supports.exact(start))

    def descend(self) -> None:
        """Local moves from the incumbent, or from the rounded relaxation."""
        record, supports = self.record, self.supports
        if not record.settings.local_search or record.value == self.descended_from:
            return
        if record.point is None and supports.relaxed is not None:
            record.offer(supports.repair(record.problem.domains.nearest(supports.relaxed)))
        if record.point is not None:
            record.offer(supports.improve(record.point))
        self.descended_from = record.value

    def explore(self, iterations: float) -> None:
        """Search further afield, for a share of the work that the tree has just done."""
        self.descend()
        record, before = self.record, self.record.value
        if record.point is None or not record.settings.local_search:
            return
        rounds = self.share * iterations / NEIGHBOURHOOD_ITERATIONS
        if record.problem.domains.step.any():
            kicked = self.supports.restarts(record.point, int(self.random.integers(1 << 30)))
            for point in itertools.islice(kicked, int(2 * rounds)):
                record.offer(point)
        elif record.value - record.bound > WIDE_GAP * abs(record.value):
            for _ in range(int(rounds * max(record.problem.size / 500, 0.5))):
                self._search_neighbourhood(record.point)
        self.share = 1.0 if record.value < before else self.share / 3

    def _search_neighbourhood(self, point: Point) -> None:
        """A small tree over the assets held and a few promising ones."""
        record, problem = self.record, self.record.problem
        estimates = MoveSearch(self.supports.solver, point).estimates.min(axis=0)[: problem.size]
        estimates[point.x != 0] = np.inf
        keep = np.flatnonzero(point.x)
        for ranking, reach in ((np.argsort(estimates), 2), (self._favourites, 7)):
            drawn = self.random.permutation(ranking[: reach * NEWCOMERS])[:NEWCOMERS]
            keep = np.union1d(keep, drawn)
        if len(keep) > min(LARGEST_NEIGHBOURHOOD, problem.size / 2):
            return
        part = Record(
            problem.select(keep, point),
            dataclasses.replace(record.settings, node_limit=math.inf),
            record.clock,
        )
        part.noise = record.noise
        part.offer(Point(point.x[keep], point.piece[keep]))
        view = View.of(part.problem, perspective=True).with_best_diagonal(record.clock)
        try:
            Team(view, part, threads=1).run(NEIGHBOURHOOD_ITERATIONS)
        finally:
            record.offer(part.point and extend(part.point, keep, point))
        record.check_limits()

    @functools.cached_property
    def _favourites(self) -> Array:
        """The variables in the order of their reduced costs in the relaxation."""
        solver = self.supports.solver
        solver.solve(solver.scaled.root())
        return np.argsort(solver.work.prices.gradient[: self.record.problem.size], kind="stable")
