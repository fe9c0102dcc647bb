"""Other ways to solve a leaf, for when the node solver's first attempt falls short."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.presolve.reductions import presolved
from pyomo_buyin.engines.problem import Affine, Array, Function, Limit, Point, Problem, Row, extend
from pyomo_buyin.engines.program import continuous_program, local_minimum
from pyomo_buyin.engines.qp.solver import NodeSolver
from pyomo_buyin.engines.slacks import Slacks
from pyomo_buyin.engines.tolerances import OBJECTIVE_NOISE, SETTLED_ROW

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
    slacks = Slacks(convex, in_pairs=True)
    start, convex = slacks.extended(Point(leaf.x[keep], 0 * keep)), slacks.problem
    convex, pieces = presolved(convex, clock, best), start.piece

    def whole(found: Point | None) -> Point | None:
        return found and Point(extend(slacks.shortened(found), keep, leaf).x, leaf.piece)

    solver = NodeSolver(convex, clock)  # with a scale of its own, and no diagonals
    found, bound = solver.finish(solver.pinned(start))
    yield whole(found), min(max(bound, solver.root_bound), best)
    if convex.size <= LARGEST_SQP:
        start = found or solver.point(solver.root)
        point = Point(local_minimum(continuous_program(convex, pieces), start.x, clock), pieces)
        yield whole(point if convex.allows(point) else None), -math.inf
        binding = tuple(limit for limit in convex.limits if _binds(limit, point))
        solver = NodeSolver(replace(convex, limits=binding), clock)
        found, bound = solver.finish(solver.pinned(point))
        is_whole = len(binding) == len(convex.limits) or (found and convex.allows(found))
        yield whole(found if is_whole else None), min(bound, best)
        if convex.objective.roots or any(limit.body.roots for limit in convex.limits):
            yield None, min(NodeSolver(_on_tangents(convex, point), clock).root_bound, best)


def _binds(limit: Limit, point: Point) -> bool:
    size = abs(limit.upper) + limit.body.affine.terms(point)
    return not limit.body.value(point) < limit.upper - SETTLED_ROW * size


def _on_tangents(problem: Problem, point: Point) -> Problem:
    """A relaxation, with each root replaced by its tangent. At the optimum it loses nothing."""

    def lowered(function: Function) -> Function:
        affine = function.affine
        for root in function.roots:
            assert root.quadratic is not None
            value = root.value(point)
            if value > root.rounding(point, OBJECTIVE_NOISE):
                slope = (root.quadratic.times(point.x) + root.affine.slope / 2) / math.sqrt(value)
                constant = (root.affine.slope @ point.x / 2 + root.affine.constant) / math.sqrt(
                    value
                )
                affine = Affine(affine.slope + slope, affine.constant + float(constant))
        return replace(function, affine=affine, roots=())

    limits = [replace(limit, body=lowered(limit.body)) for limit in problem.limits]
    rows = [Row(f.body.affine, -math.inf, f.upper) for f in limits if f.body.is_linear]
    curved = tuple(limit for limit in limits if not limit.body.is_linear)
    return Problem(problem.domains, lowered(problem.objective), (*problem.rows, *rows), curved)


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
