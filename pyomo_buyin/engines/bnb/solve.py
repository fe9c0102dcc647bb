"""Send a problem to the search that suits its shape."""

from __future__ import annotations

from pyomo_buyin.engines.bnb.least_risk import search_least_risk
from pyomo_buyin.engines.bnb.most_reward import search_most_reward
from pyomo_buyin.engines.bnb.outer import search_outer
from pyomo_buyin.engines.bnb.record import Record
from pyomo_buyin.engines.outcome import Halt, Outcome, Stop, stop_of
from pyomo_buyin.engines.problem import Point, Problem

MOST_COMPILED_ROWS = 400  # the compiled search keeps rows dense


def is_compiled(problem: Problem) -> bool:
    functions = [problem.objective, *(limit.body for limit in problem.limits)]
    if not (problem.is_bounded and sum(f.quadratic is not None for f in functions) == 1):
        return False
    return len(problem.rows) <= MOST_COMPILED_ROWS or any(f.denominator for f in functions)


def branch_and_bound(record: Record, start: Point | None = None) -> Outcome:
    problem = record.problem
    search = search_outer
    if is_compiled(problem):
        search = search_most_reward if problem.limits else search_least_risk
    try:
        record.clock.check()
        search(record, start)
    except (Halt, KeyboardInterrupt) as cause:
        return record.outcome(stop_of(cause))
    return record.outcome(Stop.NUMERICAL)
