"""A general nonlinear program: what the heuristics see of a model that is no portfolio."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_buyin.engines.problem import Array, Function, Problem
from pyomo_buyin.engines.tolerances import (
    DIFFERENCE_STEP,
    ENDLESS,
    UNDEFINED,
)

Batch = Callable[[Array], Array]  # of points, one a row


@dataclass(frozen=True)
class Program:
    """Minimise objective(x) subject to side[0] <= (matrix x, curved(x)) <= side[1].

    Where step > 0, a variable takes only the values origin + j * step.
    """

    lower: Array
    upper: Array
    step: Array
    origin: Array
    objective: Batch
    matrix: Array
    curved: Batch
    sides: Array  # [lower or upper, constraint]; the linear ones come first
    derivatives: Callable[[Array], Array] | None = None  # of the objective, then of `curved`

    def constraints(self, points: Array) -> Array:
        return np.hstack([points @ self.matrix.T, self.curved(points)])

    def excess(self, points: Array) -> Array:
        """By how much each point misses each constraint; an undefined value misses by far."""
        values = self.constraints(points)
        excess = np.maximum(np.maximum(values - self.sides[1], self.sides[0] - values), 0.0)
        return np.where(np.isfinite(values), excess, UNDEFINED)

    def values(self, points: Array) -> Array:
        values = self.objective(points)
        return np.where(np.isfinite(values), values, np.inf)

    def rounded(self, points: Array) -> Array:
        step = np.where(self.step > 0, self.step, 1.0)
        whole = self.origin + step * np.round((points - self.origin) / step)
        return np.clip(np.where(self.step > 0, whole, points), self.lower, self.upper)

    def pinned(self, x: Array) -> Program:
        """With the lattice variables fixed at their values nearest to x."""
        x, fixed = self.rounded(x), self.step > 0
        lower, upper = np.where(fixed, x, self.lower), np.where(fixed, x, self.upper)
        return replace(self, lower=lower, upper=upper)

    def jacobian(self, x: Array) -> Array:
        """The objective's gradient, then each constraint's."""
        if self.derivatives is not None:
            found = self.derivatives(x)
        else:
            shift = DIFFERENCE_STEP * np.maximum(
                np.abs(x), np.minimum(self.upper - self.lower, 1) / 100
            )
            above, below = np.minimum(x + shift, self.upper), np.maximum(x - shift, self.lower)
            own = np.eye(len(x), dtype=bool)
            points = np.vstack([np.where(own, above, x), np.where(own, below, x)])
            values = np.column_stack([self.objective(points), self.curved(points)])
            with np.errstate(all="ignore"):
                found = (values[: len(x)] - values[len(x) :]).T / (above - below)
        return np.nan_to_num(np.vstack([found[:1], self.matrix, found[1:]]), posinf=0, neginf=0)


def continuous_program(problem: Problem, piece: Array | None = None) -> Program:
    """(9)-(10): each hole is a concave row, and counts and lattices are left out.

    With `piece`, the convex program on those pieces.
    """
    domains, columns = problem.domains, np.arange(problem.size)
    rows = [row for row in problem.rows if not row.body.is_count]
    plain = [row for row in rows if row.body.is_plain]
    kinked = [row for row in rows if not row.body.is_plain]
    functions = [problem.objective, *(Function(row.body) for row in kinked)]
    functions += [limit.body for limit in problem.limits]
    is_hole = domains.lower[1:] - domains.upper[:-1] > 1.5 * domains.step  # more than between lots
    gap, holed = np.nonzero(is_hole & (piece is None))
    left, right = domains.upper[gap, holed], domains.lower[gap + 1, holed]
    depth = 4 / (right - left) ** 2

    def evaluate(function: Function, x: Array) -> tuple[float, Array]:
        return _with_gradient(
            function,
            x,
            domains.nearest(x).piece if piece is None and _is_kinked(function) else piece,
        )

    def curved(points: Array) -> Array:
        own = [[evaluate(function, x)[0] for function in functions[1:]] for x in points]
        phi = depth * (points[:, holed] - left) * (points[:, holed] - right)
        return np.hstack([np.reshape(own, (len(points), -1)), phi])

    def derivatives(x: Array) -> Array:
        phi = np.zeros((len(holed), len(x)))
        phi[np.arange(len(holed)), holed] = depth * (2 * x[holed] - left - right)
        return np.vstack([*(evaluate(function, x)[1] for function in functions), phi])

    sides = [(row.lower - row.body.constant, row.upper - row.body.constant) for row in plain]
    sides += [(row.lower, row.upper) for row in kinked]
    sides += [(-np.inf, limit.upper) for limit in problem.limits] + [(0.0, np.inf)] * len(holed)
    return Program(
        lower=domains.least if piece is None else domains.lower[piece, columns],
        upper=domains.most if piece is None else domains.upper[piece, columns],
        step=domains.step,
        origin=domains.origin,
        objective=lambda points: np.array([evaluate(functions[0], x)[0] for x in points]),
        matrix=np.array([row.body.slope for row in plain]).reshape(len(plain), problem.size),
        curved=curved,
        sides=np.array(sides).reshape(-1, 2).T,
        derivatives=derivatives,
    )


def _is_kinked(function: Function) -> bool:
    return not (function.affine.is_plain and (function.denominator or function.affine).is_plain)


def _with_gradient(function: Function, x: Array, piece: Array | None) -> tuple[float, Array]:
    value, gradient = function.affine.with_slope(x, piece)
    if function.quadratic is not None:
        pull = function.quadratic.times(x)
        value, gradient = value + float(pull @ x), gradient + 2 * pull
    for hinges in function.hinges:
        value, gradient = value + float(hinges.value(x)), gradient + hinges.gradient(x)
    for root in function.roots:
        square, slope = _with_gradient(root, x, piece)
        if square > 0:
            value, gradient = value + square**0.5, gradient + slope / (2 * square**0.5)
    if function.denominator is None:
        return value, gradient
    below, slope = function.denominator.with_slope(x, piece)
    below = max(below, 1 / ENDLESS)
    return value / below**2, (gradient - 2 * value / below * slope) / below**2
