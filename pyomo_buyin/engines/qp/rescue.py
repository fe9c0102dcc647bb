"""Other ways to solve a leaf, for when the node solver's first attempt falls short."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.presolve.reductions import presolved
from pyomo_buyin.engines.problem import Array, Point, Problem, extend
from pyomo_buyin.engines.program import continuous_program, local_minimum
from pyomo_buyin.engines.qp.solver import NodeSolver

LARGEST_SQP = 200  # variables: its steps take cubic time


def exact_solution(solver: NodeSolver, leaf: Point) -> Point | None:
    """The best solution on a point's pieces and lattice values."""
    found, bound = solver.finish(solver.pinned(leaf))
    if found is None and bound < math.inf:
        leaf = solver.problem.domains.snap(leaf.x, leaf.piece)
        for found, bound in solved_again(solver.problem, leaf, solver.clock, math.inf):
            if found is not None or bound == math.inf:
                return found
    return found


def solved_again(
    problem: Problem, leaf: Point, clock: Clock, best: float
) -> Iterator[tuple[Point | None, float]]:
    """A solution or None, and a bound, from each attempt. No bound is above the `best` known."""
    keep, convex = _convex_part(problem, leaf)
    convex, pieces = presolved(convex, clock, best), np.zeros(len(keep), int)

    def whole(found: Point | None) -> Point | None:
        return found and Point(extend(found, keep, leaf).x, leaf.piece)

    solver = NodeSolver(convex, clock)  # with a scale of its own, and no diagonals
    found, bound = solver.finish(solver.pinned(Point(leaf.x[keep], pieces)))
    yield whole(found), min(max(bound, solver.root_bound), best)
    if len(keep) <= LARGEST_SQP:
        start = (found or solver.point(solver.root)).x
        point = Point(local_minimum(continuous_program(convex, pieces), start, clock), pieces)
        yield whole(point if convex.allows(point) else None), -math.inf
        found, bound = solver.finish(solver.pinned(point))
        yield whole(found), min(bound, best)


def _convex_part(problem: Problem, leaf: Point) -> tuple[Array, Problem]:
    """The variables that a leaf leaves room to move, and the problem in those alone."""
    plain = problem.on_pieces(leaf)
    domains = plain.domains
    lower, upper = (
        np.where(domains.step > 0, leaf.x, end) for end in (domains.lower, domains.upper)
    )
    keep = np.flatnonzero(lower < upper) if (lower < upper).any() else np.zeros(1, int)
    domains = replace(domains, lower=lower, upper=upper, step=np.zeros(problem.size))
    return keep, replace(plain, domains=domains).select(keep, Point(leaf.x, 0 * leaf.piece))
