"""Hinges written out, with a variable and a row for each, as HiGHS needs them."""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.problem import Affine, Function, Point, Problem, Row
from pyomo_buyin.engines.problem.widening import widened
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN


class Slacks:
    """Of a linear problem. `problem` has the new variables after the old ones, and no limits."""

    def __init__(self, problem: Problem) -> None:
        self.hinges = problem.hinges
        self.problem, self.size, domains = problem, problem.size, problem.domains
        if not self.hinges:
            return
        most = np.concatenate([own.extents(domains.least, domains.most)[1] for own in self.hinges])
        wide = widened(problem, np.zeros(len(most)), np.maximum(most, 0.0) * (1 + IMPLIED_MARGIN))
        self._next, self._rows = self.size, list(wide.rows)
        objective = Function(self._written_out(wide.objective))
        for limit in wide.limits:
            self._rows.append(Row(self._written_out(limit.body), -math.inf, limit.upper))
        self.problem = Problem(wide.domains, objective, tuple(self._rows))

    def extended(self, point: Point) -> Point:
        x = np.concatenate([point.x, *(hinges.shortfalls(point.x) for hinges in self.hinges)])
        return Point(x, np.pad(point.piece, (0, len(x) - self.size)))

    def shortened(self, point: Point) -> Point:
        return Point(point.x[: self.size], point.piece[: self.size])

    def _written_out(self, function: Function) -> Affine:
        for hinges in function.hinges:
            for line, offset in zip(hinges.matrix, hinges.offset.tolist(), strict=True):
                line[self._next], function.affine.slope[self._next] = -1.0, 1.0
                self._rows.append(Row(Affine(line), -math.inf, -offset))
                self._next += 1
        return function.affine
