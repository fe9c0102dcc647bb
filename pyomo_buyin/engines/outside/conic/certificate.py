"""What any duals prove about a scaled cone program, once they have paid for their rounding.

Duals z in the cones give  objective - z'(rows)  as a lower estimate at every feasible point. That
is a sum of parabolas in one variable each, and is minimised exactly over the box.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.outside.conic.program import HEAD, POSITIVE, ConeProgram
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.tolerances import (
    BOUND_ACCURACY,
    ENDLESS,
    INFEASIBILITY_MARGIN,
    PRICE_NOISE,
    REACH,
    ROUNDING,
)


def proved_bound(program: ConeProgram, duals: Array, x: Array, weight: float = 1.0) -> float:
    """With the objective times `weight`. A reduced cost that is only rounding is followed no
    further than the reach beyond x.
    """
    duals = _in_cones(program, duals)
    across, sizes = program.matrix.transposed, np.abs(duals)
    slope, bend = weight * program.cost - across.times(duals), weight * program.squares
    terms = weight * np.abs(program.cost) + across.sizes.times(sizes)
    reach = np.abs(x) + REACH
    with np.errstate(all="ignore"):
        least = np.where(slope == 0, 0.0, -slope / (2 * bend))
        least = np.where(np.abs(slope) <= PRICE_NOISE * terms, np.clip(least, -reach, reach), least)
        least = np.clip(least, program.lower, program.upper)
        far = np.minimum(np.maximum(-program.lower, program.upper), reach)
        is_in_doubt = (np.abs(slope) <= ROUNDING * terms) & (bend == 0)
        extent = np.maximum(np.abs(least), np.where(is_in_doubt, far, 0.0))
        total = (bend * least + slope) @ least - duals @ program.offset + weight * program.constant
        gross = terms @ extent + sizes @ np.abs(program.offset) + weight * abs(program.constant)
        total -= ROUNDING * gross + sizes @ program.rounding
    return float(total) if math.isfinite(total) else -math.inf


def outward(program: ConeProgram) -> Array:
    """1 or -1 for a variable with no square and one far end, toward that end; else 0."""
    ways = (program.upper > REACH).astype(float) - (program.lower < -REACH)
    return ways * (program.squares == 0)


def outward_pull(program: ConeProgram, duals: Array) -> float:
    """The largest reduced cost that points toward such an end, and so ruins the bound."""
    slope = program.cost - program.matrix.transposed.times(_in_cones(program, duals))
    pulls, span = -slope * outward(program), np.minimum(program.upper - program.lower, ENDLESS)
    return float(pulls.max(where=pulls * span > BOUND_ACCURACY, initial=0.0))


def proves_infeasible(program: ConeProgram, duals: Array, x: Array) -> bool:
    """Farkas's lemma, with room to move each row by a share of its size, which is one."""
    return proved_bound(program, duals, x, 0.0) > INFEASIBILITY_MARGIN * np.abs(duals).sum()


def _in_cones(program: ConeProgram, duals: Array) -> Array:
    """Those that are only the rounding of the others are dropped first."""
    duals = np.where(np.abs(duals) > ROUNDING * np.abs(duals).max(initial=0.0), duals, 0.0)
    least = program.tail_lengths(duals) * (1 + ROUNDING)
    return np.where(
        (program.role == POSITIVE) | (program.role == HEAD), np.maximum(duals, least), duals
    )
