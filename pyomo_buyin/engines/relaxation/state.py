"""What the node solver works on. All of it is in the problem's own units.

A node's relaxation is

    min  c'x + q_0(x)   subject to   lower <= rows(x) <= upper,   counts(x) <= limits,
                                     q_j(x) <= limit_j + psi_j(s_j)

over the live pieces of each variable. A curve q_j has the *side* s_j, one of the last variables,
or none; psi is s or a multiple of s^2. Rows are held by an augmented Lagrangian. Counts and curves
are priced: with weights w_j, each variable's cost sum_j w_j d_ji x^2 + (its piece's price) is
replaced by its convex envelope, and sum_j w_j x'(Q_j - D_j)x couples the variables.

The objective's hinges are *soft* rows, and need no variables. For max(row - upper, 0) the
multiplier is kept between 0 and 1. Its square is a row's penalty term as it stands: a *spring*.
"""

from __future__ import annotations

import itertools
from typing import Annotated, Any

import numpy as np

from pyomo_buyin.engines.jit.structs import (
    Bytes,
    Indices,
    Layout,
    Matrix,
    Struct,
    Tensor,
    Vector,
    record,
)
from pyomo_buyin.engines.problem import Array

# How hard to try: for a bound, to full accuracy, or only to grade a trial move.
QUICK, THOROUGH, GLANCE = 0, 1, 2
RESTING, FREE, BLOCKED = 0, 1, 2
# The objective q; the objective q / s^2; the row q <= limit + s; the row q <= level * s^2.
OBJECTIVE, RATIO, LIMIT, CONE = 0, 1, 2, 3
NONE = -1

CURVE = record(
    kind=int, side=int, dense=int, first_factor=int, end_factor=int, constant=float, limit=float
)
# A stretch of a variable's envelope, drawn over `live`: part of a piece, or a bridge between two.
# A bridge is a chord of d x^2, and so is a stretch between two lattice points.
SEGMENT = record(
    lower=float,
    upper=float,
    slope=float,
    curvature=float,
    left=int,
    right=int,
    live=int,
    is_chord=int,
)
# A live piece on the envelope, which touches it from the slope `enters` on.
HULL_PIECE = record(
    lower=float,
    upper=float,
    slope=float,
    offset=float,
    enters=float,
    piece=int,
    step=float,
    origin=float,
)

Curve = Annotated[Any, Layout(CURVE, 0)]
Segment = Annotated[Any, Layout(SEGMENT, 0)]
HullPiece = Annotated[Any, Layout(HULL_PIECE, 0)]
Hull = Annotated[Array, Layout(HULL_PIECE, 1)]
PieceSets = Annotated[Array, Layout(np.int16, 1)]  # one bit a piece


class Pieces(Struct):
    """Tables are [piece, variable]. `slope` and `offset` are each piece's part of the objective."""

    lower: Matrix
    upper: Matrix
    slope: Matrix
    offset: Matrix
    step: Vector
    origin: Vector


class Rows(Struct):
    """Held rows, the kinked ones first, and counts. Tables are [row, piece, variable]."""

    matrix: Matrix
    lower: Vector
    upper: Vector
    rounding: Vector  # that the sides already have
    kink_slope: Tensor
    kink_offset: Tensor
    count_offset: Tensor
    count_limit: Vector
    hard: int  # so many come before the soft rows
    unsprung: int  # and so many before the springs
    hinge_sizes: (
        Matrix  # by variable: sum |a| and sum a^2 of the hinges, then sum a^2 of the springs
    )


class Curves(Struct):
    """q = x'(dense + factors'factors + diagonal + D)x + linear'x + constant, for each curve."""

    each: Annotated[Array, Layout(CURVE, 1)]
    dense: Tensor
    factors: Matrix
    diagonal: Matrix
    separable: Matrix  # D
    linear: Matrix
    variance: Matrix  # the whole diagonal of Q
    centre: Matrix  # where a curve with a squared side is least


class Data(Struct):
    pieces: Pieces
    rows: Rows
    curves: Curves
    linear: Vector
    constant: float
    size: int  # of the variables, without the curves' sides
    has_lattice: bool
    is_grainy: bool  # whether the envelopes go through the lattice points


class Node(Struct):
    """A subproblem, and the point and the multipliers that its solve starts from."""

    numbers: Vector  # all the vectors below, end to end
    x: Vector
    lower: Vector  # narrowed only for lattices and sides
    upper: Vector
    duals: Vector  # of the held rows
    levels: Vector  # of the curves; that of a ratio is its latest value
    priced: Vector  # the next three, end to end
    tolls: Vector  # the multipliers of the counts
    weights: Vector  # those of the curves
    anchors: Vector  # the value of each side at which psi is linearised
    home: Bytes  # the piece that a resting variable lies in
    live: PieceSets


class Scale(Struct):
    """The sizes of things at a solution. Penalties and tolerances are shares of them."""

    objective: float
    total: float  # with the multipliers' terms
    is_measured: bool  # else it is a guess from the bounds
    is_loose: bool  # whether some variable's range goes beyond its reach
    unit: Vector  # how far each variable must move to matter
    reach: Vector  # how far a reduced cost that is only rounding is followed
    row: Vector
    row_rounding: Vector
    row_tolerance: Vector  # by how much an answer may miss the row
    curve: Vector
    curve_rounding: Vector
    soft_bend: Vector  # about how curved the soft rows make the objective in each variable


class Prices(Struct):
    """The Lagrangian at the multipliers in force."""

    objective_weight: float  # 1, or 0 in a proof of infeasibility
    duals: Vector
    tolls: Vector
    weights: Vector
    cost: Vector  # its linear part
    curvature: Vector  # sum_j w_j D_j
    pull: Matrix  # (Q_j - D_j) x
    coupled: Vector  # x'(Q_j - D_j) x
    gradient: Vector
    slope: Matrix
    offset: Matrix
    noise: Vector  # the rounding error of each reduced cost, if the scale is loose
    value: Matrix  # its least value on each piece
    least: Vector


class Bound(Struct):
    """What the latest prices prove. Tables are [curve, toward the lower or the upper end]."""

    local: float  # the Lagrangian's least value with each side as it is
    surplus: float  # how far that lies above what would close the node
    room: float  # no better solution lies on a piece whose reduced cost is above this
    lattice_gain: float  # the part of `local` that is due to whole lots
    rates: Matrix  # [piece, variable]: how each value moves as a side grows
    least: Vector  # scratch
    slope: Vector  # of the Lagrangian along each side, and its bend
    bend: Vector
    conic: Matrix  # what it gains at the end of the side's range, by the conic estimate
    loss: Matrix  # and by the better estimate, if that is below zero
    is_paid: bool  # whether `local` has been lowered by its rounding
    doubt: float  # the most by which rounding may have moved a piece's value
    extent: Vector  # how far from zero each variable's rounding counts
    in_doubt: PieceSets  # and on which pieces
    cost_span: float  # the objective's terms at the ends of the ranges; likewise the next two
    row_span: Vector
    curve_span: Vector


class Active(Struct):
    """The free variables, the rows in force, and the Cholesky factor of their Hessian."""

    size: int
    updates: int  # of the factor since it was last built afresh
    status: Bytes
    members: Indices
    segments: Annotated[Array, Layout(SEGMENT, 1)]
    hull: Hull
    columns: Matrix  # [variable, row], along the variable's segment
    weights: Vector  # those that the factor was built for
    penalty: Vector
    above: Vector  # dual + penalty * (row - upper), which is the row's multiplier if positive
    below: Vector  # likewise at the lower side, if negative
    binding: Bytes  # 1 at the upper side, -1 at the lower, 0 at neither
    factor: Vector
    descent: Vector
    direction: Vector
    rates: Vector  # of the rows along the direction
    weighted: Vector  # scratch, by row
    rotations: Matrix


class Steps(Struct):
    """The state of the outer iteration. Unknowns are laid out as `Node.priced`."""

    violation: float  # the most that a row is missed by, over its size
    is_feasible: bool  # whether x meets the rows and the curves as an answer must
    is_finished: bool  # whether the solve came to its end, and did not just run out of rounds
    is_stalled: bool  # whether multipliers are running away, as on an infeasible node
    is_unsettled: bool  # whether refining left a gradient, as it does if the rows are too stiff
    gain: float  # what the step is expected to add to the bound
    motion: float  # what it changes to the first order
    stiffness: Vector  # multiplies each row's penalty
    miss: Vector
    excess: Vector  # the derivative of the Lagrangian by each unknown
    boost: Vector  # multiplies it in the Newton step
    radius: Vector  # the factor by which each may change
    growth: Vector  # how quickly that widens
    heading: Vector  # the sign of its last step; doubled if the radius held it back
    step: Vector
    last_step: Vector
    held: Bytes
    jacobian: Matrix
    hessian: Matrix
    system: Matrix


class Work(Struct):
    scale: Scale
    prices: Prices
    bound: Bound
    active: Active
    steps: Steps
    iterations: int
    halted: bool  # set from another thread to end a long solve
    accuracy: float  # the error in the bound that is not worth another Newton step


def new_node(data: Data, live: Array) -> Node:
    size, rows, curves = len(live), len(data.rows.lower), len(data.curves.each)
    lengths = size, size, size, rows, curves, len(data.rows.count_limit), curves, curves
    ends = list(itertools.accumulate(lengths, initial=0))
    names = "x", "lower", "upper", "duals", "levels", "tolls", "weights", "anchors"
    node = Node(
        numbers=(ends[-1],),
        **dict(zip(names, map(slice, ends, ends[1:]), strict=True)),
        priced=slice(ends[5], ends[-1]),
        home=(size,),
        live=(size,),
    )
    node.lower[:], node.upper[:], node.live[:] = data.pieces.lower[0], data.pieces.upper[-1], live
    return node


def _zeros(names: str, *shape: int) -> dict[str, tuple[int, ...]]:
    return dict.fromkeys(names.split(), shape)


def new_work(data: Data) -> Work:
    pieces, size = data.pieces.lower.shape
    rows, counts, curves = len(data.rows.lower), len(data.rows.count_limit), len(data.curves.each)
    unknowns = counts + 2 * curves
    scale = Scale(
        **_zeros("curve curve_rounding", curves),
        **_zeros("unit reach soft_bend", size),
        **_zeros("row row_rounding row_tolerance", rows),
    )
    prices = Prices(
        duals=(rows,),
        tolls=(counts,),
        pull=(curves, size),
        **_zeros("weights coupled", curves),
        **_zeros("cost curvature gradient noise least", size),
        **_zeros("slope offset value", pieces, size),
    )
    bound = Bound(
        rates=(pieces, size),
        row_span=(rows,),
        **_zeros("least extent in_doubt", size),
        **_zeros("slope bend curve_span", curves),
        **_zeros("conic loss", curves, 2),
    )
    active = Active(
        segments=(size + 1,),
        hull=(pieces + 1,),
        columns=data.rows.matrix.T.copy(),
        weights=(curves,),
        factor=np.empty(size * (size + 1) // 2),
        rotations=(size, 2),
        **_zeros("binding penalty above below rates weighted", rows),
        **_zeros("status members descent direction", size),
    )
    steps = Steps(
        jacobian=(unknowns, size),
        hessian=(unknowns, unknowns),
        system=(unknowns, unknowns + 1),
        **_zeros("stiffness miss", rows),
        **_zeros("held excess boost radius growth heading step last_step", unknowns),
    )
    return Work(scale=scale, prices=prices, bound=bound, active=active, steps=steps)
