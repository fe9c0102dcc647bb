"""Compile the kernels, or load them from the cache, before any clock starts."""

from __future__ import annotations

import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from subprocess import DEVNULL
from typing import Any, cast

import numpy as np
from numba import typeof

from pyomo_buyin.engines.bnb.pool import hand_over, new_pool
from pyomo_buyin.engines.bnb.record import Record, Settings
from pyomo_buyin.engines.bnb.search import search
from pyomo_buyin.engines.bnb.solve import branch_and_bound
from pyomo_buyin.engines.bnb.worker import Worker
from pyomo_buyin.engines.compiled import on_compile
from pyomo_buyin.engines.heuristics.direct import Budget, Direct
from pyomo_buyin.engines.heuristics.penalty_function import PenaltyFunction, Weights
from pyomo_buyin.engines.local.reward import supports_of
from pyomo_buyin.engines.local.trials import grade_moves
from pyomo_buyin.engines.outcome import Clock, Stop
from pyomo_buyin.engines.problem import Affine, Domains, Function, Problem, Quadratic, Row
from pyomo_buyin.engines.qp.linking import leave_unlinked, linked_work
from pyomo_buyin.engines.qp.relaxation import relax
from pyomo_buyin.engines.qp.scaling import scale
from pyomo_buyin.garbage import collector_paused

_turn = threading.RLock()


def _tiny_problem() -> Problem:
    zero, one = np.zeros(2), np.ones(2)
    domains = Domains(np.array([zero, one / 2]), np.array([zero, one]), np.full(2, 2), zero, zero)
    risk = Function(Affine(zero), Quadratic(np.diag([1.0, 2.0]), np.zeros((0, 2)), zero))
    return Problem(domains, risk, (Row(Affine(one), 1.0, 1.0),))


@functools.cache
def _announce() -> None:
    print("pyomo-buyin: compiling the solver; later runs use the cache.", file=sys.stderr)


def _once(step: Callable[[Problem], None]) -> Callable[[], None]:
    @functools.cache
    def prepare() -> None:
        with _turn, collector_paused(), on_compile(_announce):
            step(_tiny_problem())

    return prepare


@_once
def _prepare_nodes(problem: Problem) -> None:
    """The node solver is over half of the work, so a second process does the rest meanwhile."""
    helpers: list[subprocess.Popen[bytes]] = []
    try:
        with on_compile(functools.cache(lambda: _start_helper(helpers))):
            linked_work(scale(problem).data)
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()


def _start_helper(helpers: list[subprocess.Popen[bytes]]) -> None:
    """It only fills the cache. What it fails to put there is compiled here."""
    is_python = "python" in Path(sys.executable or "").name.lower()
    has_cache = cast(Any, relax).stats.cache_path is not None
    if is_python and has_cache and (os.cpu_count() or 1) > 1:
        root = Path(__file__).parents[2]
        code = f"import sys; sys.path[0] = {str(root)!r}; import {__name__} as own"
        command = [sys.executable, "-c", f"{code}; own.compile_the_rest()"]
        with contextlib.suppress(OSError):
            helpers.append(subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))


def compile_the_rest() -> None:
    leave_unlinked()
    scaled = scale(_tiny_problem())
    data, node = scaled.data, scaled.root()
    worker, moves = Worker(data, node, 1.0, True, False), np.zeros((1, 1, 2), np.int64)
    for kernel, arguments in (
        (search, (data, worker.tree, worker.work, worker.pool)),
        (grade_moves, (data, node, node, worker.work, moves, np.zeros(1), 0.0)),
        (hand_over, (worker.pool, worker.pool, 0)),
    ):
        cast(Any, kernel).compile(tuple(map(typeof, arguments)))
    prepare_direct()


@_once
def prepare_supports(problem: Problem) -> None:
    _prepare_nodes()
    supports = supports_of(problem, Clock())
    supports.improve(problem.domains.nearest(np.full(2, 0.5)))


@_once
def prepare_tree(problem: Problem) -> None:
    _prepare_nodes()
    if branch_and_bound(Record(problem, Settings(), Clock())).stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    pool = new_pool(scale(problem).root(), 1, 1)
    hand_over(pool, pool, 0)


@_once
def prepare_direct(problem: Problem) -> None:
    function = PenaltyFunction(problem, Weights(), 1.0)
    Direct(function, (np.zeros(2), np.ones(2))).run(Budget(1, 10, 1), Clock())
