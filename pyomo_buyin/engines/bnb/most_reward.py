"""A linear objective under one limit on risk, by searches for the least risk.

A search at a target either finds a portfolio within the limit, which is then pushed to the limit,
or proves that none reaches the target. The first is a solution, the second a bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_buyin.engines.bnb.least_risk import search_least_risk
from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.local.reward import RewardSupports, least_risk_for
from pyomo_buyin.engines.problem import Point
from pyomo_buyin.engines.qp.state import ABSOLUTE_GAP


@dataclass
class _Probe(Record):
    """Asks only whether the risk can be within a limit."""

    limit: float = math.inf
    parent: Record | None = None

    @property
    def cutoff(self) -> float:
        return self.limit

    @property
    def sure_gaps(self) -> tuple[float, float]:
        return 0.0, 0.0

    @property
    def is_settled(self) -> bool:
        return self.value <= self.limit or self.bound >= self.limit - 1e-14 * abs(self.limit)

    def check_limits(self, open_nodes: int = 0) -> None:
        if self.parent is not None:
            self.parent.nodes = self.nodes
            self.parent.check_limits(open_nodes)


def search_most_reward(record: Record, start: Point | None) -> None:
    problem = record.problem
    supports = RewardSupports(problem, record.clock)
    record.noise = 1e3 * ABSOLUTE_GAP * supports.linear.scaled.objective_unit
    if start is not None:
        record.offer(supports.exact(start))
    if supports.relaxed is None:
        record.raise_bound(math.inf)
        return
    record.raise_bound(supports.bound)
    record.check_limits()
    if record.settings.local_search:
        record.offer(supports.repair(problem.domains.nearest(supports.relaxed)))
    halve = False
    while not record.is_settled:
        if record.point is not None and record.settings.local_search:
            record.offer(supports.improve(record.point))
        target = (record.bound + record.cutoff) / 2 if halve else record.cutoff
        risk = least_risk_for(problem, target)
        probe = _Probe(risk, record.settings, record.clock, nodes=record.nodes)
        probe.limit, probe.parent = supports.limit, record
        try:
            search_least_risk(probe, None)
        finally:
            record.nodes = probe.nodes
        if probe.point is not None and probe.value <= probe.limit:
            if not (record.offer(supports.exact(probe.point)) or record.offer(probe.point)):
                return
            # On a lattice the gains can be many and tiny, so every other target is a bold one.
            halve = not halve and bool(problem.domains.step.any())
        elif probe.is_settled:
            record.raise_bound(target)
            halve = False
        else:
            return
