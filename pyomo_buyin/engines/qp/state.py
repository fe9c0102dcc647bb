"""The arrays that the compiled solver works on, and its tolerances. All are in scaled units.

A node's relaxation is

    min  x'(Q - D)x + cost'x + sum_i envelope_i(x_i)   subject to   rows(x) = rhs,

where envelope_i is the convex envelope of d_i x^2 plus the piece's own cost over the live pieces
of x_i. An inequality has a slack, which is one more variable. Rows that only count pieces are
not held: their multipliers are part of each piece's cost.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.problem import Array

PENALTY = 131072.0  # of the augmented Lagrangian that holds the rows
SMALLEST_PIVOT = 1e-9
GRADIENT_TOLERANCE = 2e-10
GAIN_TOLERANCE = 1e-13
LOOSE_ROWS = 3e-6  # enough for a bound
TIGHT_ROWS = 1e-13  # aimed at for an answer
FEASIBLE_ROWS = 2e-10  # accepted for an answer
ROUNDING = 1e-12  # a bound holds even with every row relaxed by this
ON_DOMAIN = 1e-9
ABSOLUTE_GAP = 1e-9  # no smaller gap can be proved
HUGE = 1e300

RESTING, FREE, BLOCKED = 0, 1, 2

CONSTANTS = np.dtype(
    [
        ("offset", "f8"),
        ("ceiling", "f8"),  # no point costs more, so a bound above it proves infeasibility
        ("convexifier", "f8"),  # Q - D + convexifier * A'A is positive semidefinite
        ("denominator", "i8"),  # the variable that holds a ratio's denominator, or -1
    ],
    align=True,
)

# A stretch of a variable's envelope: part of one piece, or a bridge between two.
SEGMENT = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("slope", "f8"),
        ("curvature", "f8"),
        ("left", "i8"),
        ("right", "i8"),
        ("live", "i8"),  # the pieces that the envelope was drawn over
    ],
    align=True,
)

# A live piece on the envelope, which touches it from the slope `enters` on.
HULL_PIECE = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("slope", "f8"),
        ("offset", "f8"),
        ("enters", "f8"),
        ("piece", "i8"),
    ],
    align=True,
)

TALLY = np.dtype(
    [
        ("free", "i8"),
        ("updates", "i8"),  # of the factor since it was last built afresh
        ("iterations", "i8"),
        ("halted", "i8"),  # set from another thread to end a long solve
        ("quadratic", "f8"),  # x'(Q - D)x
        ("lagrangian", "f8"),  # the bound from the latest prices
        ("violation", "f8"),
        ("largest_dual", "f8"),
        ("relax_address", "u8"),
    ],
    align=True,
)


class Costs(NamedTuple):
    """dense + factors'factors + diag(diagonal) is 2(Q - D)."""

    dense: Array
    factors: Array
    diagonal: Array
    separable: Array  # D
    variance: Array  # the diagonal of Q
    linear: Array
    constants: Any


class Pieces(NamedTuple):
    """Indexed [piece, variable], but for the lattice."""

    lower: Array
    upper: Array
    slope: Array
    offset: Array
    step: Array
    origin: Array


class Rows(NamedTuple):
    """Held rows, the kinked ones first, and count rows. Tables are [row, piece, variable]."""

    matrix: Array
    rhs: Array
    kink_slope: Array
    kink_offset: Array
    kink_side: Array  # the sign of the row's multiplier, where it is known
    count_offset: Array
    count_range: Array


class Data(NamedTuple):
    costs: Costs
    pieces: Pieces
    rows: Rows


class Node(NamedTuple):
    """A subproblem and the point that its solve starts from."""

    x: Array
    home: Array  # the piece that a resting variable lies in
    live: Array  # one bit a piece
    box: Array  # [lower or upper, variable]; only lattice variables are narrowed
    duals: Array  # of the held rows, of the count rows, and the reward on the denominator


class Prices(NamedTuple):
    gradient: Array
    residual: Array
    duals: Array
    slope: Array
    offset: Array
    value: Array  # the Lagrangian's least value on each piece
    least: Array


class Active(NamedTuple):
    """The free variables and the Cholesky factor of their Hessian."""

    status: Array
    members: Array
    segments: Array
    columns: Array  # [variable, row], along the variable's segment
    factor: Array
    descent: Array
    direction: Array
    rotations: Array
    hull: Array


class Work(NamedTuple):
    prices: Prices
    active: Active
    history: Array  # the previous duals, their subgradients, and the first duals
    tally: Any


def record(dtype: np.dtype[Any]) -> Any:
    """Named numbers that a kernel can change in place."""
    return np.zeros(1, dtype)[0]


def new_node(data: Data, live: Array) -> Node:
    lower, upper = data.pieces.lower[0], data.pieces.upper[-1]
    return Node(
        x=np.minimum(np.maximum(lower, 0.0), upper),
        home=np.zeros(len(live), np.int8),
        live=live.astype(np.int16),
        box=np.array([lower, upper]),
        duals=np.zeros(len(data.rows.rhs) + len(data.rows.count_range) + 1),
    )


def new_work(data: Data) -> Work:
    pieces, size = data.pieces.lower.shape
    held = len(data.rows.rhs)
    prices = Prices(
        gradient=np.zeros(size),
        residual=np.zeros(held),
        duals=np.zeros(held),
        slope=np.empty((pieces, size)),
        offset=np.empty((pieces, size)),
        value=np.empty((pieces, size)),
        least=np.empty(size),
    )
    active = Active(
        status=np.zeros(size, np.int8),
        members=np.empty(size, np.int64),
        segments=np.empty(size + 1, SEGMENT),
        columns=data.rows.matrix.T.copy(),
        factor=np.empty(size * (size + 1) // 2),
        descent=np.empty(size),
        direction=np.empty(size),
        rotations=np.empty((size, 2)),
        hull=np.empty(pieces + 1, HULL_PIECE),
    )
    history = np.zeros((3, held + len(data.rows.count_range) + 1))
    return Work(prices, active, history, record(TALLY))
