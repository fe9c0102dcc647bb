"""The largest diagonal D that leaves a matrix positive definite, by a log-det barrier."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.problem.quadratics import definite_inverse
from pyomo_buyin.engines.tolerances import SAME_NUMBER, SINGULAR, TINY

BARRIER_WEIGHTS = (0.3, 0.06, 0.012, 0.003)
NEWTON_STEPS = 3
KRYLOV_FOR_STEPS, KRYLOV_FOR_SCALING = 8, 30


def largest_diagonal(matrix: Array, weigh: Callable[[Array], Array], clock: Clock) -> Array:
    """Maximise weights'd. `weigh` gives the weights anew for each step along the barrier's path.

    The matrix has a diagonal of about one. A singular matrix gets zeros.
    """
    start = _interior_point(matrix)
    if start is None:
        return np.zeros(len(matrix))
    diagonal, inverse = start
    for barrier in BARRIER_WEIGHTS:
        weights = weigh(diagonal)
        pull = weights / (barrier * (weights @ diagonal) / len(matrix))
        for _ in range(NEWTON_STEPS):
            clock.check()
            diagonal, inverse, settled = _newton_step(matrix, diagonal, inverse, pull)
            if settled:
                break
    return diagonal


def scaled_diagonal(matrix: Array, clock: Clock) -> Array:
    """The largest multiple of each variable's variance given the others. It costs two inverses.

    That is near the best where the matrix is a few factors plus a diagonal, or has been shrunk.
    """
    inverse = _shifted_inverse(matrix, np.full(len(matrix), SINGULAR))
    if inverse is None:
        return np.zeros(len(matrix))
    diagonal = 1 / inverse.diagonal()
    diagonal /= _largest_eigenvalue(inverse, diagonal, KRYLOV_FOR_SCALING)
    for share in (0.99, 0.9, 0.5):  # the eigenvalue is an estimate from below
        clock.check()
        shifted = matrix.copy()
        shifted[np.diag_indices_from(shifted)] -= share * diagonal
        if not lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)[1]:
            return share * diagonal
    return np.zeros(len(matrix))


def _shifted_inverse(matrix: Array, diagonal: Array) -> Array | None:
    shifted = matrix.copy()
    shifted[np.diag_indices_from(shifted)] -= diagonal
    return definite_inverse(shifted)


def _interior_point(matrix: Array) -> tuple[Array, Array] | None:
    """A share of each variable's variance given all the others."""
    inverse = _shifted_inverse(matrix, np.full(len(matrix), SINGULAR))
    if inverse is None:
        return None
    diagonal = 0.8 / inverse.diagonal()
    while diagonal.max() > SINGULAR:
        inverse = _shifted_inverse(matrix, diagonal)
        if inverse is not None:
            diagonal *= 0.8
            inverse = _shifted_inverse(matrix, diagonal)
            return None if inverse is None else (diagonal, inverse)
        diagonal /= 2
    return None


def _newton_step(
    matrix: Array, diagonal: Array, inverse: Array, pull: Array
) -> tuple[Array, Array, bool]:
    """On pull'd + log det(matrix - D) + sum(log d)."""
    gradient = pull - inverse.diagonal() + 1 / diagonal
    hessian = inverse * inverse
    hessian[np.diag_indices_from(hessian)] += 1 / diagonal**2
    _, step, failed = lapack.dposv(hessian.T, gradient, lower=True, overwrite_a=True)
    if failed:
        return diagonal, inverse, True
    length = min(1.0, 0.8 / max((-step / diagonal).max(), SAME_NUMBER))
    length = min(
        length, 0.8 / max(_largest_eigenvalue(inverse, step, KRYLOV_FOR_STEPS), SAME_NUMBER)
    )
    for _ in range(8):
        moved = diagonal + length * step
        moved_inverse = _shifted_inverse(matrix, moved)
        if moved_inverse is not None:
            return moved, moved_inverse, bool(gradient @ step < 1.0)
        length /= 2
    return diagonal, inverse, True


def _largest_eigenvalue(inverse: Array, step: Array, vectors: int) -> float:
    """Of inverse @ diag(step), from a few Krylov vectors: the step to the boundary is 1 over it."""
    basis = np.empty((min(vectors, len(step)), len(step)))
    images = np.empty_like(basis)
    vector = np.cos(np.arange(len(step)) ** 2.0) * np.maximum(step, 0) + SAME_NUMBER
    for j in range(len(basis)):
        for _ in range(2):  # once is not enough where the eigenvalues cluster
            vector = vector - (images[:j] @ vector) @ basis[:j]
        image = inverse @ vector
        norm = np.sqrt(max(vector @ image, TINY))
        basis[j], images[j] = vector / norm, image / norm
        vector = step * images[j]
    return float(np.linalg.eigvalsh((images * step) @ images.T)[-1])
