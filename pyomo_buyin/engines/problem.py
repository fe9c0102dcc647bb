"""The one problem that every form of a model is read into.

Each variable lives on an ordered union of intervals, its *pieces*, perhaps cut down to a
lattice. Whatever the model said with binaries and helper variables (held, bought, sold, a
cost) is affine on each piece, so those variables do not appear here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_buyin.engines.hinges import Hinges
from pyomo_buyin.engines.tolerances import (
    CANCELLATION,
    ENDLESS,
    EPSILON,
    MET_ROW,
    ROUNDING,
    WORST_ROUNDING,
)

Array = NDArray[Any]

MAX_PIECES = 15  # a node keeps a variable's live pieces as the bits of an int16


@dataclass(frozen=True)
class Domains:
    """Piece k of variable i is [lower[k, i], upper[k, i]], for k < count[i].

    Pieces ascend and meet at most at their ends. Slots past the count repeat the last piece.
    Where step[i] > 0 only origin[i] + j * step[i] is allowed, and pieces end on such points;
    but a piece that is a single point may lie anywhere.
    """

    lower: Array
    upper: Array
    count: Array
    step: Array
    origin: Array

    @property
    def least(self) -> Array:
        return self.lower[0]

    @property
    def most(self) -> Array:
        return self.upper[-1]

    @property
    def is_open(self) -> Array:
        return np.isinf(self.least) | np.isinf(self.most)

    @property
    def is_switch(self) -> Array:
        """Whether a variable is a binary, or a multiple of one."""
        return self.most - self.least < 1.5 * self.step

    def nearest(self, x: Array) -> Point:
        """The allowed point closest to x; of two that touch there, the narrower piece."""
        distance = np.maximum(np.maximum(self.lower - x, x - self.upper), 0.0)
        ties = distance <= distance.min(axis=0)
        piece = np.where(ties, np.minimum(self.upper - self.lower, ENDLESS), np.inf).argmin(axis=0)
        return self.snap(x, piece)

    def on_lattice(self, x: Array) -> Array:
        if not self.step.any():
            return x
        step = np.where(self.step > 0, self.step, 1.0)
        return np.where(self.step > 0, self.origin + np.round((x - self.origin) / step) * step, x)

    def snap(self, x: Array, piece: Array) -> Point:
        """x moved onto the lattice and into the given pieces."""
        x = self.on_lattice(x)
        columns = np.arange(len(x))
        return Point(np.clip(x, self.lower[piece, columns], self.upper[piece, columns]), piece)

    def select(self, keep: Array) -> Domains:
        return Domains(
            self.lower[:, keep],
            self.upper[:, keep],
            self.count[keep],
            self.step[keep],
            self.origin[keep],
        )


@dataclass(frozen=True)
class Point:
    """Values of the variables, and the piece that each lies in."""

    x: Array
    piece: Array


@dataclass(frozen=True)
class Affine:
    """slope'x + constant, plus piece_slope[k, i] x_i + piece_offset[k, i] on piece k of x_i."""

    slope: Array
    constant: float = 0.0
    piece_slope: Array | None = None
    piece_offset: Array | None = None

    @property
    def is_plain(self) -> bool:
        return self.piece_offset is None

    @property
    def is_count(self) -> bool:
        """Whether only the choice of pieces matters, as in a limit on the number of assets."""
        return self.piece_slope is not None and not (self.slope.any() or self.piece_slope.any())

    def tables(self, pieces: int) -> tuple[Array, Array]:
        """The whole slope and the offset on every piece."""
        zero = np.zeros((pieces, len(self.slope)))
        if self.piece_slope is None or self.piece_offset is None:
            return self.slope + zero, zero
        return self.slope + self.piece_slope, self.piece_offset

    def with_slope(self, x: Array, piece: Array | None) -> tuple[float, Array]:
        """The value at x, and the slope there. A plain function needs no pieces."""
        if self.piece_slope is None or self.piece_offset is None or piece is None:
            return float(self.slope @ x + self.constant), self.slope
        at = piece, np.arange(len(x))
        slope = self.slope + self.piece_slope[at]
        return float(slope @ x + self.piece_offset[at].sum() + self.constant), slope

    def value(self, point: Point) -> float:
        return self.with_slope(point.x, point.piece)[0]

    def on_pieces(self, piece: Array) -> Affine:
        """The plain function that it is on one piece of each variable."""
        if self.piece_slope is None or self.piece_offset is None:
            return self
        at = piece, np.arange(len(piece))
        constant = math.fsum([self.constant, *self.piece_offset[at]])
        return Affine(self.slope + self.piece_slope[at], constant)

    def terms(self, point: Point) -> float:
        """The sum of the sizes of its terms at a point, to which its rounding is in proportion."""
        slope = self.with_slope(point.x, point.piece)[1]
        size = float(np.abs(slope) @ np.abs(point.x)) + abs(self.constant)
        if self.piece_offset is not None:
            size += float(np.abs(self.piece_offset[point.piece, np.arange(len(slope))]).sum())
        return size

    def ranges(self, domains: Domains) -> tuple[Array, Array]:
        """The least and the greatest term of each variable."""
        if self.is_plain:
            slope, offset = self.slope[None], np.zeros(1)
            lower, upper = domains.least, domains.most
        else:
            slope, offset = self.tables(len(domains.lower))
            lower, upper = domains.lower, domains.upper
        flat = slope == 0
        first = slope * np.where(flat, 0.0, lower) + offset
        last = slope * np.where(flat, 0.0, upper) + offset
        return np.minimum(first, last).min(axis=0), np.maximum(first, last).max(axis=0)

    def extent(self, domains: Domains) -> tuple[float, float]:
        """The least and the greatest value over the domains, ignoring all rows."""
        low, high = self.ranges(domains)
        return float(low.sum() + self.constant), float(high.sum() + self.constant)

    def times(self, factor: float) -> Affine:
        if self.piece_slope is None or self.piece_offset is None:
            return Affine(self.slope * factor, self.constant * factor)
        return Affine(
            self.slope * factor,
            self.constant * factor,
            self.piece_slope * factor,
            self.piece_offset * factor,
        )

    def taken(self, at: Array) -> Affine:
        """The terms of some variables, with the constant."""
        tables = (None if t is None else t[:, at] for t in (self.piece_slope, self.piece_offset))
        return Affine(self.slope[at], self.constant, *tables)

    def spread(self, at: Array, size: int) -> Affine:
        """As a function of more variables, among which its own are `at`."""

        def wide(table: Array) -> Array:
            found = np.zeros((*table.shape[:-1], size))
            found[..., at] = table
            return found

        tables = (None if t is None else wide(t) for t in (self.piece_slope, self.piece_offset))
        return Affine(wide(self.slope), self.constant, *tables)

    def select(self, keep: Array, rest: Point) -> Affine:
        """The function of the kept variables, with the others as they are in `rest`."""
        part = Affine(self.slope[keep])
        if self.piece_slope is not None and self.piece_offset is not None:
            part = Affine(part.slope, 0.0, self.piece_slope[:, keep], self.piece_offset[:, keep])
        terms = self.with_slope(rest.x, rest.piece)[1] * rest.x
        if self.piece_offset is not None:
            terms += self.piece_offset[rest.piece, np.arange(len(terms))]
        terms[keep] = 0.0
        return replace(part, constant=math.fsum([self.constant, *terms[terms != 0]]))


@dataclass(frozen=True)
class Quadratic:
    """x'(dense)x with a symmetric matrix, or, if that is empty, x'(factors'factors + diagonal)x."""

    dense: Array
    factors: Array
    diagonal: Array

    @classmethod
    def zero(cls, size: int) -> Quadratic:
        return cls(np.zeros((0, 0)), np.zeros((0, size)), np.zeros(size))

    def times(self, x: Array) -> Array:
        """The matrix applied to a point, or to each row of a batch of points."""
        if self.dense.size:
            return x @ self.dense
        return x * self.diagonal + (x @ self.factors.T) @ self.factors

    def full_diagonal(self) -> Array:
        if self.dense.size:
            return self.dense.diagonal()
        return self.diagonal + np.square(self.factors).sum(axis=0)

    def matrix(self) -> Array:
        if self.dense.size:
            return self.dense.copy()
        matrix = self.factors.T @ self.factors
        matrix[np.diag_indices_from(matrix)] += self.diagonal
        return matrix

    def select(self, keep: Array) -> Quadratic:
        dense = self.dense[np.ix_(keep, keep)] if self.dense.size else self.dense
        return Quadratic(dense, self.factors[:, keep], self.diagonal[keep])


@dataclass(frozen=True)
class Function:
    """An affine part plus a convex quadratic; plus hinges and the square roots of others, or over
    the square of a positive denominator.

    What stands under a root, or over a denominator, is nowhere negative, and has no kinks.
    """

    affine: Affine
    quadratic: Quadratic | None = None
    denominator: Affine | None = None
    roots: tuple[Function, ...] = ()
    hinges: tuple[Hinges, ...] = ()

    @property
    def is_linear(self) -> bool:
        return self.is_polyhedral and not self.hinges

    @property
    def is_polyhedral(self) -> bool:
        is_curved = self.quadratic or self.roots or any(own.power == 2 for own in self.hinges)
        return not is_curved

    @property
    def curved_variables(self) -> Array:
        """Those in a quadratic, under a root or in a denominator."""
        found = np.zeros(len(self.affine.slope), bool)
        for part in (self, *self.roots):
            found |= False if part.quadratic is None else part.quadratic.full_diagonal() != 0
        for affine in filter(None, (self.denominator, *(root.affine for root in self.roots))):
            found |= affine.tables(1)[0].any(axis=0)
        return found

    def numerator(self, point: Point) -> float:
        curved = 0.0 if self.quadratic is None else self.quadratic.times(point.x) @ point.x
        roots = sum(math.sqrt(max(root.value(point), 0.0)) for root in self.roots)
        hinged = sum(hinges.value(point.x) for hinges in self.hinges)
        return float(curved + self.affine.value(point) + roots + hinged)

    def value(self, point: Point) -> float:
        if self.denominator is None:
            return self.numerator(point)
        denominator = self.denominator.value(point)
        return self.numerator(point) / denominator**2 if denominator > 0 else np.inf

    def rounding(self, point: Point, share: float) -> float:
        """How far the value may be off, if each term is off by a share of its size."""
        size = self.affine.terms(point) + sum(hinges.terms(point.x) for hinges in self.hinges)
        if self.quadratic is not None:
            deviations = np.sqrt(np.abs(self.quadratic.full_diagonal()))
            if self.denominator is not None:  # a constant return is left with a variance of 1e-37
                deviations = np.maximum(deviations, math.sqrt(EPSILON) * deviations.max())
            size += float(deviations @ np.abs(point.x)) ** 2
        error = share * size
        for root in self.roots:
            value = max(root.value(point), 0.0)
            error += math.sqrt(value + root.rounding(point, share)) - math.sqrt(value)
        return error if self.denominator is None else error / self.denominator.value(point) ** 2

    def select(self, keep: Array, rest: Point) -> Function:
        affine, quadratic = self.affine.select(keep, rest), None
        if self.quadratic is not None:
            outside = rest.x.copy()
            outside[keep] = 0.0
            pull = self.quadratic.times(outside)
            affine = replace(
                affine,
                slope=affine.slope + 2 * pull[keep],
                constant=affine.constant + float(pull @ outside),
            )
            quadratic = self.quadratic.select(keep)
        denominator = self.denominator and self.denominator.select(keep, rest)
        roots = tuple(root.select(keep, rest) for root in self.roots)
        hinges = tuple(own.select(keep, rest.x) for own in self.hinges)
        return Function(affine, quadratic, denominator, roots, hinges)


@dataclass(frozen=True)
class Row:
    """lower <= body <= upper, to within the `rounding` of terms that went into its constant.

    A short row of a wide problem stores its body in its own variables alone, which are `at`.
    """

    stored: Affine
    lower: float
    upper: float
    rounding: float = 0.0
    at: Array | None = None
    size: int = 0  # of the problem, for a short row

    @property
    def body(self) -> Affine:
        return self.stored if self.at is None else self.stored.spread(self.at, self.size)

    @property
    def columns(self) -> Array:
        """The variables of the stored body."""
        return np.arange(len(self.stored.slope)) if self.at is None else self.at

    def own(self, domains: Domains) -> Domains:
        """Those of the stored body's variables."""
        return domains if self.at is None else domains.select(self.at)

    def seen(self, point: Point) -> Point:
        """As the stored body takes it."""
        return point if self.at is None else Point(point.x[self.at], point.piece[self.at])

    def with_body(self, body: Affine) -> Row:
        """A short row stays so."""
        if self.at is None:
            return replace(self, stored=body)
        at = np.flatnonzero(np.any(body.tables(1), axis=(0, 1)))
        return replace(self, stored=body.taken(at), at=at, size=len(body.slope))

    def reduced_to(self, body: Affine, point: Point) -> Row:
        """With a body in which some of the terms at a point have become a constant."""
        rounding = self.rounding + ROUNDING * self.stored.terms(self.seen(point))
        return replace(self.with_body(body), rounding=rounding)

    def allows(self, point: Point, is_switch: Array) -> bool:
        """A switch's term is part of the side, so a big-M buys no slack beyond its rounding."""
        body, point = self.stored, self.seen(point)
        value, slope = body.with_slope(point.x, point.piece)
        miss = max(self.lower - value, value - self.upper)
        if miss <= 0:
            return True
        terms = np.where(is_switch[self.columns], 0.0, slope * point.x)
        size = min(np.abs(terms).sum(), abs(terms.sum()) + miss)
        rounding = self.rounding + ROUNDING * len(slope) * body.terms(point)
        return bool(miss <= rounding + MET_ROW * size)


@dataclass(frozen=True)
class Limit:
    """body <= upper. `exact` marks an equality in the model, which only the penalty can use."""

    body: Function
    upper: float
    exact: bool = False

    def allows(self, point: Point) -> bool:
        miss = self.body.value(point) - self.upper
        if not 0 < miss < math.inf:
            return miss <= 0
        return miss <= MET_ROW * abs(self.upper) + self.body.rounding(point, ROUNDING)


@dataclass(frozen=True)
class Problem:
    """Minimise the objective over the domains, subject to the rows and the limits."""

    domains: Domains
    objective: Function
    rows: tuple[Row, ...] = ()
    limits: tuple[Limit, ...] = ()

    @property
    def size(self) -> int:
        return len(self.domains.count)

    @property
    def is_bounded(self) -> bool:
        return not self.domains.is_open.any()

    @property
    def is_linear(self) -> bool:
        """Whether it is, once its hinges are written out."""
        return all(f.is_polyhedral for f in (self.objective, *(own.body for own in self.limits)))

    @property
    def is_only_in_sums(self) -> Array:
        """For each variable: whether it is in no row, and has only slopes and hinges."""
        found = np.ones(self.size, bool)
        for row in self.rows:
            found[row.columns] &= ~np.any(row.stored.tables(1), axis=(0, 1))
        for function in (self.objective, *(limit.body for limit in self.limits)):
            found &= ~function.curved_variables
        return found

    def rounding(self, point: Point, share: float) -> float:
        """Of the objective near a point. At a true zero its own terms may all be zero, and what
        counts is the least that a variable adds by being off as far as its rows can tell.
        """
        error, value = self.objective.rounding(point, share), abs(self.objective.value(point))
        for hinges in self.objective.hinges:  # with nothing held, they all have their kink here
            floor = share * hinges.least_swing(np.maximum(-self.domains.least, self.domains.most))
            error = max(error, floor) if max(value, hinges.terms(point.x)) <= floor else error
        if value > error or not self.rows:
            return error
        costs = np.abs(self.objective.affine.with_slope(point.x, point.piece)[1])
        least = math.inf
        with np.errstate(all="ignore"):
            for row in self.rows:
                slope, at = np.abs(row.stored.slope), row.columns
                added = slope @ np.abs(point.x[at]) / slope * costs[at]
                least = min(least, added.min(where=added > 0, initial=math.inf))
        is_known = least < math.inf and self.objective.denominator is None
        return max(error, share * float(least)) if is_known else error

    def is_lost_at(self, point: Point) -> bool:
        """Whether the point is so far out that a direction which only seems to bend, by rounding,
        is all that stops the objective from falling further.
        """
        if self.is_bounded:
            return False
        fall = -float(self.objective.affine.slope @ point.x)
        error = self.objective.rounding(point, ROUNDING)
        is_rounding = error / CANCELLATION < fall < error / WORST_ROUNDING
        is_far = fall > abs(self.objective.affine.constant) and is_rounding
        return is_far or bool(np.abs(point.x).max() > math.sqrt(ENDLESS))

    def allows(self, point: Point) -> bool:
        """Whether a point of the domains meets the rows and the limits, but for rounding."""
        is_switch = self.domains.is_switch
        if not all(row.allows(point, is_switch) for row in self.rows):
            return False
        return self.objective.value(point) < math.inf and all(
            own.allows(point) for own in self.limits
        )

    def on_pieces(self, point: Point) -> Problem:
        """With each variable confined to the point's piece, and every function plain."""
        piece = point.piece

        def plain(function: Function) -> Function:
            denominator = function.denominator and function.denominator.on_pieces(piece)
            return replace(
                function, affine=function.affine.on_pieces(piece), denominator=denominator
            )

        domains, at = self.domains, (piece, np.arange(self.size))
        ends = domains.lower[at][None], domains.upper[at][None]
        return Problem(
            Domains(*ends, np.ones_like(domains.count), domains.step, domains.origin),
            plain(self.objective),
            tuple(row.reduced_to(row.body.on_pieces(piece), point) for row in self.rows),
            tuple(replace(limit, body=plain(limit.body)) for limit in self.limits),
        )

    def select(self, keep: Array, rest: Point) -> Problem:
        """The problem in the kept variables, with the others fixed as in `rest`."""
        return Problem(
            self.domains.select(keep),
            self.objective.select(keep, rest),
            tuple(row.reduced_to(row.body.select(keep, rest), rest) for row in self.rows),
            tuple(replace(limit, body=limit.body.select(keep, rest)) for limit in self.limits),
        )


@dataclass(frozen=True)
class Scale:
    """The model's objective is weight * f^power + constant, where the problem minimises f."""

    weight: float = 1.0
    power: float = 1.0
    constant: float = 0.0

    def __call__(self, value: float) -> float:
        if self.power != 1:
            value = max(value, 0.0)
            value = value**self.power if value or self.power > 0 else np.inf
        return self.weight * value + self.constant

    def width(self, value: float, share: float, distance: float) -> float:
        """How far f may fall from `value` within a relative or an absolute gap on the objective."""
        allowed = max(share * abs(self(value)), distance) / abs(self.weight)
        if self.power == 1 or value <= 0:
            return allowed
        moved = value**self.power - np.sign(self.power) * allowed
        return float(value - max(moved, 0.0) ** (1 / self.power))


def extend(part: Point, keep: Array, rest: Point) -> Point:
    """A point of `Problem.select(keep, rest)` as a point of the whole problem."""
    x, piece = rest.x.copy(), rest.piece.copy()
    x[keep], piece[keep] = part.x, part.piece
    return Point(x, piece)
