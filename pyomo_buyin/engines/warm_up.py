"""Compile the kernels, or load them from the cache, before any clock starts."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from pyomo_buyin.engines.bnb.pool import hand_over, new_pool
from pyomo_buyin.engines.bnb.record import Record, Settings
from pyomo_buyin.engines.bnb.solve import branch_and_bound
from pyomo_buyin.engines.compiled import announcing
from pyomo_buyin.engines.heuristics.direct import Budget, Direct
from pyomo_buyin.engines.heuristics.penalty_function import PenaltyFunction, Weights
from pyomo_buyin.engines.local.reward import supports_of
from pyomo_buyin.engines.outcome import Clock, Stop
from pyomo_buyin.engines.problem import Affine, Domains, Function, Problem, Quadratic, Row
from pyomo_buyin.engines.qp.scaling import scale
from pyomo_buyin.garbage import collector_paused


def _tiny_problem() -> Problem:
    zero, one = np.zeros(2), np.ones(2)
    domains = Domains(np.array([zero, one / 2]), np.array([zero, one]), np.full(2, 2), zero, zero)
    risk = Function(Affine(zero), Quadratic(np.diag([1.0, 2.0]), np.zeros((0, 2)), zero))
    return Problem(domains, risk, (Row(Affine(one), 1.0, 1.0),))


def _once(step: Callable[[Problem], None]) -> Callable[[], None]:
    @functools.cache
    def prepare() -> None:
        with collector_paused(), announcing():
            step(_tiny_problem())

    return prepare


@_once
def prepare_supports(problem: Problem) -> None:
    supports = supports_of(problem, Clock())
    supports.improve(problem.domains.nearest(np.full(2, 0.5)))


@_once
def prepare_tree(problem: Problem) -> None:
    if branch_and_bound(Record(problem, Settings(), Clock())).stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    pool = new_pool(scale(problem).root(), 1, 1)
    hand_over(pool, pool, 0)


@_once
def prepare_direct(problem: Problem) -> None:
    function = PenaltyFunction(problem, Weights(), 1.0)
    Direct(function, (np.zeros(2), np.ones(2))).run(Budget(1, 10, 1), Clock())
