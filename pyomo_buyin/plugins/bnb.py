"""`buyin.bnb`."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from pyomo_buyin.engines.outcome import Clock, Progress, Stop
from pyomo_buyin.engines.problem import Point, Problem
from pyomo_buyin.plugins import options
from pyomo_buyin.plugins.answer import Answer
from pyomo_buyin.plugins.base import BuyinSolver, Job
from pyomo_buyin.plugins.reader.flat import UnsupportedModelError
from pyomo_buyin.plugins.reader.structure import Reading, read

if TYPE_CHECKING:
    from pyomo_buyin.engines.bnb.record import Settings

EXPLANATION_SECONDS = 10.0


class BranchAndBound(BuyinSolver):
    """Branch-and-bound for convex problems with thresholds, lots and integers, with a proof."""

    name = "buyin.bnb"
    CONFIG = options.declare(options.BNB)
    proves = True

    def prepare(self) -> None:
        from pyomo_buyin.engines import warm_up  # Numba takes a while to import

        warm_up.prepare_tree()
        warm_up.prepare_supports()

    def _answer(self, job: Job) -> Answer:
        from pyomo_buyin.engines.bnb.record import Record
        from pyomo_buyin.engines.bnb.solve import branch_and_bound

        reading = read(job.flat)
        problem, scale = reading.problem, reading.scale
        if problem is None:
            return _explained(job, reading, Answer(Stop.INFEASIBLE, info={"nodes": 0}))
        _check_shape(job, reading, problem)
        job.log(f"read as {problem.size} variables with their domains, {len(problem.rows)} rows")
        job.log.row("seconds", "nodes", "open", "incumbent", "bound", "gap")

        def report(progress: Progress) -> None:
            value = float(scale(progress.value)) if progress.value < math.inf else math.inf
            bound = float(scale(progress.bound))
            gap = abs(value - bound) / abs(value) if value else math.inf
            shown = f"{gap:.3%}" if math.isfinite(gap) else None
            job.log.row(
                f"{progress.seconds:.2f}", progress.nodes, progress.open_nodes, value, bound, shown
            )

        record = Record(problem, _settings(job, reading), job.clock, report)
        start, started = _start(job, reading, problem), time.perf_counter()
        outcome = branch_and_bound(record, start)
        answer = Answer(outcome.stop, engine_time=time.perf_counter() - started)
        answer.bound = scale(outcome.bound)
        answer.info = {**outcome.counts, "history": [(t, scale(v)) for t, v in outcome.history]}
        if outcome.point is not None:
            _check_sharpe(job, reading, outcome.history[-1][1] <= record.noise)
            answer.x = reading.layout.values(outcome.point)
        return _explained(job, reading, answer) if outcome.stop is Stop.INFEASIBLE else answer


def _settings(job: Job, reading: Reading) -> Settings:
    from pyomo_buyin.engines.bnb.record import Settings

    config = job.config
    return Settings(
        rel_gap=config.rel_gap,
        abs_gap=config.abs_gap,
        node_limit=math.inf if config.node_limit is None else config.node_limit,
        threads=job.threads,
        perspective=config.perspective,
        fixing=config.fixing,
        local_search=config.local_search,
        node_memory=config.node_memory,
        scale=reading.scale,
    )


def _start(job: Job, reading: Reading, problem: Problem) -> Point | None:
    if not job.config.warmstart:
        return None
    values = [job.flat.variables[i].value for i in reading.layout.mains]
    if all(value is None for value in values):
        return None
    return problem.domains.nearest(np.nan_to_num(np.array(values, float)))


def _check_shape(job: Job, reading: Reading, problem: Problem) -> None:
    from pyomo_buyin.engines.bnb.solve import is_compiled

    domains = problem.domains
    functions = problem.objective, *(limit.body for limit in problem.limits)
    has_ratio = any(function.denominator is not None for function in functions)
    is_open = domains.is_open & ((domains.count > 1) | has_ratio)
    if is_open.any():
        variable = job.flat.variables[reading.layout.mains[int(is_open.argmax())]]
        raise UnsupportedModelError(
            variable, "a variable with a threshold, or beside a ratio, needs finite bounds"
        )
    if has_ratio and not is_compiled(problem):
        raise UnsupportedModelError(
            reading.limits[-1], "a model with a ratio can have no other quadratic"
        )


def _check_sharpe(job: Job, reading: Reading, is_riskless: bool) -> None:
    if is_riskless and reading.scale.power < 0 and job.flat.objective:
        reason = "a portfolio with no risk beats the risk-free rate, so the ratio has no maximum"
        raise UnsupportedModelError(job.flat.objective.component, reason)


def _explained(job: Job, reading: Reading, answer: Answer) -> Answer:
    from pyomo_buyin.plugins.conflicts import Conflicts

    flat = job.flat
    if reading.scale.power < 0 and flat.objective:
        # The search covered only portfolios with a positive excess return.
        is_feasible = Conflicts(flat, job.clock).is_feasible()
        if is_feasible is None:
            return Answer(Stop.TIME_LIMIT)
        if is_feasible:
            reason = "no allowed portfolio earns more than the risk-free rate"
            raise UnsupportedModelError(flat.objective.component, reason)
    answer.bound = None
    if job.config.explain:
        conflicts = Conflicts(flat, Clock(min(EXPLANATION_SECONDS, job.clock.remaining)))
        answer.message = conflicts.explain()
        answer.info |= {"conflict": conflicts.rules, "attainable": conflicts.attainable}
    return answer
