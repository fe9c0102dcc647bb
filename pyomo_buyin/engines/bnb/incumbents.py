"""Good solutions for the tree to prune with."""

from __future__ import annotations

import functools

from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.bnb.view import View
from pyomo_buyin.engines.local.risk import RiskSupports
from pyomo_buyin.engines.problem import Point
from pyomo_buyin.engines.qp.solver import ConvexSolver


class Incumbents:
    def __init__(self, view: View, record: Record) -> None:
        self.view, self.record = view, record
        self.seed = 0

    @functools.cached_property
    def supports(self) -> RiskSupports:
        return RiskSupports(ConvexSolver(self.view.problem, self.record.clock, self.view.scaled))

    def start_from(self, start: Point) -> None:
        self.record.offer(self.supports.exact(start))

    def descend(self, view: View) -> None:
        record, supports = self.record, self.supports
        if not record.settings.local_search:
            return
        if record.point is None and supports.relaxed is not None:
            record.offer(supports.repair(record.problem.domains.nearest(supports.relaxed)))
        if record.point is not None:
            record.offer(supports.improve(record.point))

    def explore(self, view: View, iterations: float) -> None:
        self.descend(view)
