"""The plan of a search whose only curved function is the objective.

An easy case ends in a first, plain tree. A hard one then earns the dearer aids: local search, a
diagonal for the perspective bound, and a fresh tree without the variables that the root fixes.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

from pyomo_buyin.engines.bnb.incumbents import Incumbents
from pyomo_buyin.engines.bnb.record import Record, Settings
from pyomo_buyin.engines.bnb.team import Team
from pyomo_buyin.engines.bnb.view import View
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Point
from pyomo_buyin.engines.qp.state import ABSOLUTE_GAP

PLAIN_ITERATIONS = 2000
WORTH_A_RESTART = 0.25  # share of the variables fixed at the root
WORTH_A_THREAD = 100  # variables, to find the diagonal beside the plain tree
DENSE_DIAGONAL_LIMIT = 1200  # variables; beyond it the Newton steps for D take too long


def search_least_risk(record: Record, start: Point | None) -> None:
    settings = record.settings
    view = View.of(record.problem, settings.perspective != "never")
    record.noise = ABSOLUTE_GAP * view.scaled.objective_unit
    if view.scaled.is_empty:
        record.raise_bound(math.inf)
        return
    incumbents = Incumbents(view, record)
    if start is not None:
        incumbents.start_from(start)
    strengthened = _after_plain_tree(view, record)
    if strengthened is None:
        return
    view = strengthened
    if record.point is None:
        incumbents.descend()
    team = Team(view, record, settings.threads)
    if team.run(_cost_of_diagonal(view)):
        return
    incumbents.descend()
    for effort in itertools.count():
        narrower = _narrowed(view, record) if effort < 3 else None
        if narrower is not None:
            view, team = narrower, Team(narrower, record, settings.threads)
        iterations = _cost_of_diagonal(view) * 2 ** (effort + 2)
        if team.run(min(iterations, 1e15)):
            return
        incumbents.explore(iterations)


def _after_plain_tree(view: View, record: Record) -> View | None:
    """The view with its diagonal, or None if a short search without one settles the problem."""
    settings = record.settings
    if settings.perspective == "always":
        return _with_diagonal(view, settings, record.clock)
    team, iterations = Team(view, record, 1), min(_cost_of_diagonal(view) / 2, PLAIN_ITERATIONS)
    if settings.threads == 1 or view.problem.size < WORTH_A_THREAD:
        return None if team.run(iterations) else _with_diagonal(view, settings, record.clock)
    own_clock = dataclasses.replace(record.clock)
    with ThreadPoolExecutor(1) as helper:
        try:
            strengthened = helper.submit(_with_diagonal, view, settings, own_clock)
            return None if team.run(iterations) else strengthened.result()
        finally:
            own_clock.limit = 0.0  # calls the helper off


def _cost_of_diagonal(view: View) -> float:
    """In iterations of the tree search."""
    size = min(view.problem.size, 400)
    return 1500 + size**2 / 10


def _with_diagonal(view: View, settings: Settings, clock: Clock) -> View:
    if settings.perspective == "never" or view.problem.size > DENSE_DIAGONAL_LIMIT:
        return view
    return view.with_best_diagonal(clock)


def _narrowed(view: View, record: Record) -> View | None:
    if not record.settings.fixing:
        return None
    narrower = view.narrowed(record.cutoff, WORTH_A_RESTART, record.clock)
    return narrower and _with_diagonal(narrower, record.settings, record.clock)
