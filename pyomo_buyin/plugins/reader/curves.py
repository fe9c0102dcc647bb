"""Quadratic terms as matrices, and the proof that they are convex."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from pyomo_buyin.engines.problem import Affine, Array, Quadratic
from pyomo_buyin.engines.tolerances import CONVEXITY, ZERO
from pyomo_buyin.plugins.reader.terms import Terms


def quadratic_of(terms: Terms, place: Array, size: int, sign: float) -> Quadratic:
    """`place` maps the model's variable numbers to the problem's."""
    diagonal, factors, dense = np.zeros(size), [], np.zeros((0, 0))
    general: list[Any] = []
    for weight, left, right in terms.products:
        if left is right and sign * weight > 0:
            factors.append(np.bincount(place[left[0]], left[1], size) * np.sqrt(sign * weight))
        else:
            general.append((sign * weight, *sorted((left, right), key=lambda side: len(side[0]))))
    pairs = np.array(terms.pairs).reshape(-1, 3)
    first, second = place[pairs[:, 0].astype(int)], place[pairs[:, 1].astype(int)]
    if general or (first != second).any():
        dense = np.zeros((size, size))
        np.add.at(dense, (first, second), sign * pairs[:, 2] / 2)
        for weight, (rows, row_weights), (columns, column_weights) in general:
            spread = np.bincount(place[columns], column_weights, size) * (weight / 2)
            for row, row_weight in zip(place[rows], row_weights, strict=True):
                dense[row] += row_weight * spread
        dense += dense.T.copy()
    else:
        np.add.at(diagonal, first, sign * pairs[:, 2])
    loadings = np.array(factors).reshape(len(factors), size)
    if factors and dense.size:
        dense, loadings = dense + loadings.T @ loadings, loadings[:0]
    return Quadratic(dense, loadings, diagonal)


def diagonal_of(terms: Terms, size: int) -> Array:
    """The size of each variable's own square."""
    diagonal = np.zeros(size)
    for i, j, weight in terms.pairs:
        diagonal[i] += weight * (i == j)
    for weight, left, right in terms.products:
        diagonal += weight * np.bincount(*left, size) * np.bincount(*right, size)
    return np.abs(diagonal)


def is_convex(quadratic: Quadratic) -> bool:
    if not quadratic.dense.size and (quadratic.diagonal >= 0).all():
        return True
    return _is_semidefinite(quadratic.matrix())


def is_nonnegative(quadratic: Quadratic, affine: Affine) -> bool:
    """Whether a convex quadratic plus an affine part is nowhere below zero."""
    if not affine.is_plain or affine.constant < 0:
        return False
    if not affine.slope.any():
        return True
    half = affine.slope[:, None] / 2
    return _is_semidefinite(np.block([[quadratic.matrix(), half], [half.T, affine.constant]]))


def _is_semidefinite(matrix: Array) -> bool:
    """Judged on the correlations, so that the variables' units do not matter."""
    diagonal = matrix.diagonal()
    if diagonal.max() <= 0:
        return not matrix.any()
    weights = 1 / np.sqrt(np.maximum(diagonal, ZERO * diagonal.max()))
    matrix *= weights
    matrix *= weights[:, None]
    matrix[np.diag_indices_from(matrix)] += CONVEXITY
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return not failed and bool(np.isfinite(factor.diagonal()).all())
