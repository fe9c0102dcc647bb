"""The plan of a search, whatever the problem's shape.

An easy case ends in a first, plain tree. A hard one then earns the dearer aids: local search, the
diagonals of the perspective bound, and a fresh tree without what the incumbent rules out. A problem
that the compiled node solver does not suit, or fails on, goes to a tree on Clarabel.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pyomo_buyin.engines.bnb.choice import suits_clarabel, suits_compiled
from pyomo_buyin.engines.bnb.incumbents import Incumbents
from pyomo_buyin.engines.bnb.linear import search_by_highs
from pyomo_buyin.engines.bnb.status import Status
from pyomo_buyin.engines.bnb.subproblem import Subproblem
from pyomo_buyin.engines.bnb.tree_search import TreeSearch, Unsuited
from pyomo_buyin.engines.outcome import Halt, Outcome, Stop, stop_of
from pyomo_buyin.engines.problem import Point, Problem

PLAIN_ITERATIONS = 2000
FIRST_ITERATIONS = 100  # they cost about as much as recalling an earlier search
WORTH_A_THREAD = 100  # variables, to find the diagonals beside the plain tree
WORTH_NARROWING = 400  # variables, to drop those that an early incumbent rules out
RESTARTS = 3
HOPELESS_GAP = 0.3  # the search for solutions then comes first
LARGE_LINEAR = 400  # variables and rows: from here on a linear problem goes to HiGHS at once


def branch_and_bound(status: Status, start: Point | None = None) -> Outcome:
    try:
        status.clock.check()
        _search(status, start)
    except (Halt, KeyboardInterrupt) as cause:
        return status.outcome(stop_of(cause))
    return status.outcome(Stop.NUMERICAL)


def _search(status: Status, start: Point | None) -> None:
    problem = status.problem
    is_linear, is_large = _suits_highs(problem), problem.size + len(problem.rows) > LARGE_LINEAR
    is_second = status.settings.is_second_opinion and suits_clarabel(problem)
    if suits_compiled(problem) and not (is_second or (is_linear and is_large)):
        with contextlib.suppress(Unsuited):
            _search_compiled(status, start, is_linear)
            return
    if is_linear and not is_second:
        search_by_highs(status, problem.domains.nearest(np.zeros(problem.size)))
    if not status.is_settled:
        _search_by_clarabel(status, start)


def _search_compiled(status: Status, start: Point | None, may_use_highs: bool) -> None:
    part = _solve_root(status, start or status.memory.point)
    if status.is_settled:
        return
    incumbents = Incumbents(part, status)
    if start is not None:
        incumbents.start_from(start)
    memory, has_perspective = status.memory, status.settings.perspective != "never"
    if memory.point is not None:
        if TreeSearch(part, status, 1).run(FIRST_ITERATIONS):
            return
        incumbents.start_from(memory.point)
    strengthened = _try_plain_tree(part.reminded(memory) if has_perspective else part, status)
    if strengthened is not None and has_perspective:
        strengthened.remember(memory)
    if strengthened is not None and may_use_highs:
        search_by_highs(status, part.solver.point(part.root))
    if strengthened is not None and not status.is_settled:
        _search_with_restarts(strengthened, status, incumbents)


def _search_by_clarabel(status: Status, start: Point | None) -> None:
    from pyomo_buyin.engines.bnb.conic_tree import ConicTree  # most solves never import Clarabel

    _check_rays(status)
    ConicTree(status).run(start)


def _check_rays(status: Status) -> None:
    from pyomo_buyin.engines.outside.conic.rays import has_descent_ray

    if not status.problem.is_bounded and has_descent_ray(status.problem, status.clock):
        raise Halt(Stop.UNBOUNDED)


def _suits_highs(problem: Problem) -> bool:
    """A linear problem does, unless it is mostly scenarios, which cost our tree little."""
    scenarios = sum(len(hinges.offset) for hinges in problem.hinges)
    return problem.is_linear and scenarios <= len(problem.rows)


def _solve_root(status: Status, near: Point | None) -> Subproblem:
    """Only a root that is solved, and not far out, shows that the objective has a least value."""
    problem = status.problem
    memory, perspective = status.memory, status.settings.perspective != "never"
    part = Subproblem.of(problem, status.clock, perspective, memory.solver, near)
    memory.solver = solver = part.solver
    is_lost = solver.root_bound < math.inf and problem.is_lost_at(solver.point(solver.root))
    if is_lost or not solver.is_root_finished:
        if suits_clarabel(problem):
            raise Unsuited
        _check_rays(status)
    status.raise_bound(part.solver.root_bound)
    return part


def _try_plain_tree(part: Subproblem, status: Status) -> Subproblem | None:
    """The problem with its diagonals, or None if a short search without them settles it."""
    settings = status.settings
    if settings.perspective == "always" and not part.problem.is_linear:
        return part.strengthened(status.clock)
    search, iterations = (
        TreeSearch(part, status, 1),
        min(_cost_of_diagonal(part) / 2, PLAIN_ITERATIONS),
    )
    if part.problem.size >= WORTH_NARROWING:
        if search.run(iterations / 5):
            return None
        if narrower := _narrowed(part, status):
            part, search = narrower, TreeSearch(narrower, status, 1)
    if (
        settings.threads == 1
        or part.problem.size < WORTH_A_THREAD
        or settings.perspective == "never"
    ):
        if search.run(iterations):
            return None
        # In a study, the whole problem's diagonals will serve the later short trees.
        is_study = status.memory.point is not None and not status.memory.diagonals
        return _strengthened(part if is_study else _narrowed(part, status) or part, status)
    own_clock = dataclasses.replace(status.clock)
    with ThreadPoolExecutor(1) as helper:
        try:
            strengthened = helper.submit(part.strengthened, own_clock)
            return None if search.run(iterations) else strengthened.result()
        finally:
            own_clock.limit = 0.0  # calls the helper off


def _search_with_restarts(part: Subproblem, status: Status, incumbents: Incumbents) -> None:
    if status.point is None:
        incumbents.descend()
    search = TreeSearch(part, status, status.settings.threads)
    if search.run(_cost_of_diagonal(part)):
        return
    incumbents.descend()
    if status.gap > HOPELESS_GAP:
        incumbents.explore(_cost_of_diagonal(part))
    for effort in itertools.count():
        narrower = _narrowed(part, status) if effort < RESTARTS else None
        if narrower is not None:
            part = _strengthened(narrower, status)
            search = TreeSearch(part, status, status.settings.threads)
        iterations = _cost_of_diagonal(part) * 2 ** min(effort + 2, 40)
        if search.run(iterations):
            return
        incumbents.explore(iterations)


def _cost_of_diagonal(part: Subproblem) -> float:
    """In iterations of the tree search."""
    return 1500 + min(part.problem.size, 400) ** 2 / 10


def _strengthened(part: Subproblem, status: Status) -> Subproblem:
    return part if status.settings.perspective == "never" else part.strengthened(status.clock)


def _narrowed(part: Subproblem, status: Status) -> Subproblem | None:
    if not status.settings.fixing:
        return None
    return part.narrowed(status.value, status.cutoff, status.settings.perspective != "never")
