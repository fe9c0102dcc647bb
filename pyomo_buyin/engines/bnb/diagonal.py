"""Find the diagonal D of the perspective bound.

D is as large as it can be while Q - D stays positive semidefinite on the null space of the
equality rows. A log-det barrier maximises a weighted trace; the weights follow the gradient of
the root bound, which favours the assets that are fractional there.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_buyin.engines.barrier import definite_inverse, largest_diagonal
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.scaling import Scaled

CONVEXIFIER = 100.0
EVEN_SHARE = 0.3  # of the weights, spread over all assets: deeper nodes use others than the root
MEMORY = 0.7  # of the earlier weights, at each step along the barrier path


def free_diagonal(scaled: Scaled) -> Array:
    """The specific variances of a factor model, which cost nothing to find."""
    specific = scaled.data.costs.diagonal[: len(scaled.units)] / 2
    usable = (scaled.live[: len(specific)] > 1) & (specific >= 0).all()
    return specific * usable * (1 - 1e-6)


def best_diagonal(scaled: Scaled, usefulness: Callable[[Array], Array], clock: Clock) -> Array:
    """`usefulness(D)` is how fast the root bound grows with each entry of D."""
    costs, size = scaled.data.costs, len(scaled.units)
    wanted = np.flatnonzero((scaled.live[:size] > 1) & (costs.variance[:size] > 0))
    separable = np.zeros(size)
    matrix = _room(scaled, wanted) if len(wanted) else None
    if matrix is None:
        return separable
    unit = costs.variance[wanted]
    matrix /= np.sqrt(np.outer(unit, unit))
    remembered: list[Array] = []

    def weigh(diagonal: Array) -> Array:
        separable[wanted] = diagonal * unit
        gains = usefulness(separable)[wanted] * unit
        weights = (1 - EVEN_SHARE) * gains / (gains.mean() or 1.0) + EVEN_SHARE
        remembered.append(
            MEMORY * remembered[-1] + (1 - MEMORY) * weights if remembered else weights
        )
        return remembered[-1]

    separable[wanted] = largest_diagonal(matrix, weigh, clock) * unit
    return separable


def _room(scaled: Scaled, wanted: Array) -> Array | None:
    """Q + c A'A, with the variables that get no D eliminated."""
    costs, size = scaled.data.costs, len(scaled.units)
    factors = costs.factors[:, :size]
    matrix = factors.T @ factors / 2 + CONVEXIFIER * scaled.equalities.T @ scaled.equalities
    matrix[np.diag_indices(size)] += costs.diagonal[:size] / 2 + costs.separable[:size]
    if costs.dense.size:
        matrix += costs.dense / 2
    rest = np.setdiff1d(np.flatnonzero(matrix.any(axis=0)), wanted)
    block = matrix[np.ix_(wanted, wanted)]
    if len(rest) == 0:
        return block
    inverse = definite_inverse(matrix[np.ix_(rest, rest)] + 1e-12 * np.eye(len(rest)))
    coupling = matrix[np.ix_(rest, wanted)]
    return None if inverse is None else block - coupling.T @ inverse @ coupling
