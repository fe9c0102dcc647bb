"""Bounds that a convex function implies, where it may not exceed a level."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.barrier import definite_inverse
from pyomo_buyin.engines.problem import Affine, Array, Domains, Function, Quadratic
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN, NULL_CURVATURE, ROUNDING, SINGULAR

LARGEST_INVERSE = 1500  # variables


def ellipsoid_bounds(function: Function, level: float, domains: Domains) -> tuple[Array, Array]:
    """Of  x'Qx + l'x <= r:  each x_i is within sqrt(r' (Q^-1)_ii) of the centre."""
    lower, upper = domains.least.copy(), domains.most.copy()
    quadratic, affine = function.quadratic, function.affine
    if quadratic is None or function.denominator is not None:
        return lower, upper
    used = np.flatnonzero(quadratic.full_diagonal() > 0)
    if not 0 < len(used) <= LARGEST_INVERSE:
        return lower, upper
    unit = np.sqrt(quadratic.full_diagonal()[used])
    # Taking a little curvature away makes up for the rounding of the inverse.
    correlations = quadratic.select(used).matrix() / np.outer(unit, unit)
    inverse = definite_inverse(correlations - SINGULAR * np.eye(len(used)))
    if inverse is None:
        return lower, upper
    others = affine.slope.copy()
    others[used] = 0.0
    least = Affine(others, affine.constant, affine.piece_slope, affine.piece_offset).extent(domains)
    half = affine.slope[used] / unit / 2
    centre = -inverse @ half
    terms = level, -least[0], -float(half @ centre)
    radius = max(sum(terms), 0.0) + IMPLIED_MARGIN * sum(map(abs, terms))
    reach = np.sqrt(radius * inverse.diagonal())
    lower[used] = np.maximum(lower[used], (centre - reach) / unit)
    upper[used] = np.minimum(upper[used], (centre + reach) / unit)
    return lower, upper


def curved_directions(quadratic: Quadratic) -> tuple[Array, Array]:
    """Rows R and sizes s with Q = R' diag(s) R. Q is flat along the null space of R."""
    variances = quadratic.full_diagonal()
    used = np.flatnonzero(variances > 0)
    unit = np.sqrt(variances[used])
    sizes, vectors = np.linalg.eigh(quadratic.select(used).matrix() / np.outer(unit, unit))
    kept = sizes > NULL_CURVATURE * sizes.max(initial=0.0)
    vectors[np.abs(vectors) < ROUNDING] = 0.0
    rows = np.zeros((kept.sum(), len(variances)))
    rows[:, used] = vectors[:, kept].T * unit
    return rows, sizes[kept]


def factored_centre(quadratic: Quadratic, slope: Array) -> Array | None:
    """The centre by Woodbury's identity, if a positive diagonal stands beside a few factors."""
    used = np.flatnonzero(quadratic.diagonal > SINGULAR * quadratic.full_diagonal())
    factors, centre = quadratic.factors[:, used], np.zeros(len(slope))
    is_whole = len(used) == np.count_nonzero((quadratic.full_diagonal() != 0) | (slope != 0))
    if quadratic.dense.size or not is_whole or len(factors) > len(used):
        return None
    scaled, free = factors / quadratic.diagonal[used], slope[used] / quadratic.diagonal[used]
    small = np.eye(len(factors)) + scaled @ factors.T
    centre[used] = (np.linalg.solve(small, factors @ free) @ scaled - free) / 2
    return centre


def centre_of(quadratic: Quadratic, slope: Array) -> Array | None:
    """A point where  x'Qx + slope'x  is least, or None if it falls without end."""
    if not slope.any():
        return np.zeros(len(slope))
    if (centre := factored_centre(quadratic, slope)) is not None:
        return centre
    variances = quadratic.full_diagonal()
    if slope[variances <= 0].any():
        return None
    weights = np.where(variances > 0, 1 / np.where(variances > 0, variances, 1.0), 0.0)
    rows, sizes = curved_directions(quadratic)
    along = rows @ (weights * slope)
    rest = slope - along @ rows
    if rest**2 @ weights > NULL_CURVATURE**2 * len(slope) * (slope**2 @ weights):
        return None
    return -weights * ((along / sizes) @ rows) / 2


def least_value(function: Function, domains: Domains) -> float:
    """A bound that needs no rows. It settles a true zero, where the nodes' bounds are rounding."""
    if function.denominator is not None:
        return 0.0
    quadratic, affine = function.quadratic, function.affine
    least = affine.extent(domains)[0]
    centre = centre_of(quadratic, affine.slope) if quadratic and affine.is_plain else None
    if centre is None:
        return least
    return max(least, affine.constant + float(affine.slope @ centre) / 2)
