"""Short searches of small problems that are derived from the main one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from pyomo_buyin.engines.bnb.status import Settings, Status
from pyomo_buyin.engines.outcome import Clock, Outcome, Stop
from pyomo_buyin.engines.problem import Problem, extend
from pyomo_buyin.engines.problem.counting import counting_relaxation

COUNTING_NODES = 2000
COMPLETING_NODES = 200
COMPLETING_SECONDS = 0.25  # they may lie past the time limit
FEW_UNKNOWNS = 5  # with more, the holdings are completed only if there is no other solution

Search = Callable[[Status], Outcome]


def is_infeasible_by_counting(status: Status, search: Search) -> bool:
    """Return whether the numbers of assets on their pieces already make the problem infeasible."""
    relaxation = counting_relaxation(status.problem)
    if relaxation is None:
        return False
    clock = dataclasses.replace(status.clock, turns=None)
    return _searched(relaxation, COUNTING_NODES, clock, search).stop is Stop.INFEASIBLE


def offer_holdings(status: Status, search: Search) -> None:
    """Offer the portfolio that needs no trade. A short search completes its other variables."""
    if status.holdings is None:
        return
    values, problem = status.holdings(), status.problem
    status.holdings = None  # once is enough
    unknown = np.flatnonzero(np.isnan(values))
    if len(unknown) == problem.size:
        return
    is_worth_completing = status.point is None or len(unknown) <= FEW_UNKNOWNS
    point = problem.domains.at_ends(np.nan_to_num(values))
    if problem.allows(point):
        status.offer(point)
    if len(unknown) > 0 and is_worth_completing:
        rest = problem.select(unknown, point)
        found = _searched(rest, COMPLETING_NODES, Clock(COMPLETING_SECONDS), search).point
        status.offer(found and extend(found, unknown, point))


def _searched(problem: Problem, node_limit: int, clock: Clock, search: Search) -> Outcome:
    outcome = search(Status(problem, Settings(node_limit=node_limit, local_search=False), clock))
    if outcome.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt  # it was meant for the main search
    return outcome
