"""Give a variable of their own to the hinges that the node solver cannot take where they stand.

It takes hinges in the objective or in a row, and squared ones beside a quadratic too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.problem import Affine, Function, Limit, Problem
from pyomo_buyin.engines.problem.hinges import Hinges
from pyomo_buyin.engines.problem.widening import widened
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN


def with_epigraphs(problem: Problem) -> Problem:
    """The new variables come last. Each has a limit that keeps it above its hinges."""
    domains, first = problem.domains, problem.size
    most = [
        hinges.most(domains.least, domains.most) * (1 + IMPLIED_MARGIN)
        for limit in problem.limits
        for hinges in _misplaced(limit.body)
    ]
    if not most:
        return problem
    problem, added = widened(problem, np.zeros(len(most)), np.array(most)), list[Limit]()

    def relieved(function: Function) -> Function:
        moved = _misplaced(function)
        for hinges in moved:
            slope = np.zeros(problem.size)
            slope[first + len(added)], function.affine.slope[first + len(added)] = -1.0, 1.0
            added.append(Limit(Function(Affine(slope), hinges=(hinges,)), 0.0))
        kept = (own for own in function.hinges if not any(own is other for other in moved))
        return replace(function, hinges=tuple(kept))

    limits = [replace(limit, body=relieved(limit.body)) for limit in problem.limits]
    return replace(problem, limits=(*limits, *added))


def _misplaced(function: Function) -> list[Hinges]:
    return [] if function.is_polyhedral else [own for own in function.hinges if own.power == 1]
