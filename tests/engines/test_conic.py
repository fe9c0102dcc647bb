"""Clarabel's part: what is proved from its duals, and what it is never given."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_buyin.engines.bnb.solve import branch_and_bound
from pyomo_buyin.engines.bnb.status import Settings, Status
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


@pytest.mark.parametrize("sign", [1, -1])
def test_a_leaf_keeps_the_digits_that_a_big_m_would_take(sign):
    """x <= 1.35 + 5e9 (1 - z), with z = 1. Doubles near 5e9 are 1e-6 apart."""
    lower, upper = np.array([[0.0, 1.0]]), np.array([[9.0, 1.0]])
    domains = Domains(lower, upper, np.ones(2, int), np.array([0.0, 1.0]), np.zeros(2))
    sides = (-np.inf, 0.0) if sign > 0 else (0.0, np.inf)
    row = Row(Affine(sign * np.array([1, 5e9])), *sides).with_constants([-sign * 5e9, -sign * 1.35])
    problem = Problem(domains, Function(Affine(np.array([-1.0, 0.0]))), (row,))
    status = Status(problem, Settings(is_second_opinion=True), Clock())
    assert branch_and_bound(status).point.x == pytest.approx([1.35, 1], abs=1e-12)
