"""Hinges written out, with a variable and a row for each, for the methods that need that."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.problem import (
    Affine,
    Array,
    Domains,
    Function,
    Point,
    Problem,
    Quadratic,
    Row,
)
from pyomo_buyin.engines.problem.hinges import Hinges
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN


class Slacks:
    """`problem` has the new variables after the old ones.

    With `in_pairs`, each row is an equality, with a second variable for the surplus. In the node
    solver an inequality whose slack costs nothing would keep coming into force and out of it.
    """

    def __init__(self, problem: Problem, in_pairs: bool = False, of_objective: bool = True) -> None:
        self.ways = (1, -1) if in_pairs else (1,)
        functions = [problem.objective] * of_objective + [limit.body for limit in problem.limits]
        self.hinges = [hinges for function in functions for hinges in function.hinges]
        self.problem, self.size = problem, problem.size
        if not self.hinges:
            return
        self.added = len(self.ways) * sum(len(hinges.offset) for hinges in self.hinges)
        self._next = self.size
        self._rows = [row.with_body(self._affine(row.body)) for row in problem.rows]
        objective, limits = self._function(problem.objective, of_objective), []
        for limit in problem.limits:
            body = self._function(limit.body, True)
            if body.is_linear:
                self._rows.append(Row(body.affine, -math.inf, limit.upper))
            else:
                limits.append(replace(limit, body=body))
        self.problem = Problem(
            self._domains(problem.domains), objective, tuple(self._rows), tuple(limits)
        )

    def extended(self, point: Point) -> Point:
        excesses = [hinges.matrix @ point.x + hinges.offset for hinges in self.hinges]
        x = np.concatenate(
            [point.x, *(np.maximum(w * e, 0.0) for e in excesses for w in self.ways)]
        )
        return Point(x, np.pad(point.piece, (0, len(x) - self.size)))

    def shortened(self, point: Point) -> Point:
        return Point(point.x[: self.size], point.piece[: self.size])

    def _padded(self, values: Array, fill: float = 0) -> Array:
        return np.pad(
            values, [(0, 0)] * (values.ndim - 1) + [(0, self.added)], constant_values=fill
        )

    def _domains(self, domains: Domains) -> Domains:
        upper = self._padded(domains.upper)
        extents = [hinges.extents(domains.least, domains.most) for hinges in self.hinges]
        most = np.concatenate([way * ends[way > 0] for ends in extents for way in self.ways])
        upper[:, self.size :] = np.maximum(most, 0.0) * (1 + IMPLIED_MARGIN)
        lower, step, origin = map(self._padded, (domains.lower, domains.step, domains.origin))
        return Domains(lower, upper, self._padded(domains.count, 1), step, origin)

    def _affine(self, affine: Affine) -> Affine:
        tables = (
            None if t is None else self._padded(t)
            for t in (affine.piece_slope, affine.piece_offset)
        )
        return Affine(self._padded(affine.slope), affine.constant, *tables)

    def _quadratic(self, quadratic: Quadratic) -> Quadratic:
        dense = np.pad(quadratic.dense, (0, self.added * bool(quadratic.dense.size)))
        return Quadratic(dense, self._padded(quadratic.factors), self._padded(quadratic.diagonal))

    def _function(self, function: Function, is_written_out: bool) -> Function:
        affine = self._affine(function.affine)
        quadratic = function.quadratic and self._quadratic(function.quadratic)
        kept = [replace(own, matrix=self._padded(own.matrix)) for own in function.hinges]
        while is_written_out and kept:
            hinges = kept.pop(0)
            own = self._add_rows(hinges)
            if hinges.power == 1:
                affine.slope[own] = 1.0
                continue
            quadratic = quadratic or Quadratic.zero(len(affine.slope))
            if quadratic.dense.size:
                quadratic.dense[own, own] = 1.0
            else:
                quadratic.diagonal[own] = 1.0
        denominator = function.denominator and self._affine(function.denominator)
        roots = tuple(self._function(root, False) for root in function.roots)
        return Function(affine, quadratic, denominator, roots, tuple(kept))

    def _add_rows(self, hinges: Hinges) -> Array:
        own = self._next + np.arange(len(hinges.offset))
        for way in self.ways:
            hinges.matrix[np.arange(len(own)), self._next + np.arange(len(own))] = -way
            self._next += len(own)
        for line, side in zip(hinges.matrix, (-hinges.offset).tolist(), strict=True):
            self._rows.append(Row(Affine(line), side if -1 in self.ways else -math.inf, side))
        return own
