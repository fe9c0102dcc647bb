"""Clarabel's part: what is proved from its duals, and what it is never given."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.outside.conic.box import Box
from pyomo_buyin.engines.outside.conic.certificate import proved_bound, proves_infeasible
from pyomo_buyin.engines.outside.conic.interior import interior_point
from pyomo_buyin.engines.outside.conic.solver import ConicSolver
from pyomo_buyin.engines.outside.conic.writing import Writing
from pyomo_buyin.engines.problem import Affine, Domains, Function, Problem, Row


def linear_problem(seed, most):
    """Its last row is the sum of the others, so duals of any size can cancel. With its optimum."""
    random = np.random.default_rng(seed)
    lines, cost = random.normal(size=(3, 6)), random.uniform(0.1, 1, 6)
    lines = np.vstack([lines, lines.sum(axis=0)])
    sides = lines @ random.uniform(size=6)
    ends = np.zeros((1, 6)), np.full((1, 6), float(most))
    domains = Domains(*ends, np.ones(6, int), np.zeros(6), np.zeros(6))
    rows = tuple(Row(Affine(line), side, side) for line, side in zip(lines, sides, strict=True))
    best = linprog(cost, A_eq=lines[:3], b_eq=sides[:3], bounds=(0, most)).fun
    return Problem(domains, Function(Affine(cost)), rows), best


@pytest.mark.parametrize("most", [1, 1e9, np.inf])
def test_the_bound_from_the_duals_meets_the_point(most):
    for seed in range(20):
        problem, best = linear_problem(seed, most)
        found = ConicSolver(problem, Clock()).solve(Box.of(problem.domains))
        assert problem.objective.value(found.point) == pytest.approx(best, rel=1e-9)
        assert best * (1 - 1e-6) <= found.bound <= best * (1 + 1e-12)


@pytest.mark.parametrize("most", [1, 1e9, np.inf])
@pytest.mark.parametrize("size", [1e8, 1e14, 1e18, -1e18])
def test_huge_duals_prove_nothing_false(most, size):
    for seed in range(20):
        problem, best = linear_problem(seed, most)
        program = Writing(problem, Clock()).program
        found = interior_point(program, Clock())
        duals = found.duals + size * np.array([1, 1, 1, -1])
        assert proved_bound(program, duals, found.x) <= best * (1 + 1e-12)
        assert not proves_infeasible(program, duals, found.x)


def test_a_nan_is_neither_solved_nor_a_bound():
    program = Writing(linear_problem(0, 1)[0], Clock()).program
    assert proved_bound(program, np.full(4, np.nan), np.zeros(6), 1.0) <= 0
    assert interior_point(dataclasses.replace(program, cost=program.cost * np.nan), Clock()) is None
