"""Turn a `Problem` into the scaled arrays of the compiled solver.

Variables are scaled by powers of two, so the ends of pieces come back exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_buyin.engines.problem import Affine, Array, Domains, Point, Problem, Quadratic, Row
from pyomo_buyin.engines.qp import state
from pyomo_buyin.engines.qp.state import Costs, Data, Node, Pieces, Rows

NEARLY_PARALLEL = 0.9
FEW_FACTORS = 25  # with more, a gradient is cheaper from the held rows of a dense matrix
LARGEST_DENSE = 6000
ZERO = 1e-14  # a scaled value below it is rounding


@dataclass(frozen=True)
class Slack:
    """A row's body is `unit` times the value of this variable, plus `shift`."""

    variable: int
    unit: float
    shift: float


@dataclass(frozen=True)
class Scaled:
    data: Data
    live: Array
    units: Array  # a variable is its scaled value times this
    objective_unit: float
    slacks: dict[int, Slack]  # by position in Problem.rows
    equalities: Array  # the plain equality rows, over the problem's own variables
    is_empty: bool  # some row cannot be met, whatever the others say

    def root(self) -> Node:
        node = state.new_node(self.data, self.live)
        denominator = self.data.costs.constants["denominator"]
        if denominator >= 0:
            # From above, so that of all equally good multiples the largest is found.
            node.x[denominator] = node.box[1, denominator]
            node.duals[-1] = 2.0 / max(node.x[denominator], 1e-9)
        return node

    def point(self, x: Array, home: Array) -> Point:
        size = len(self.units)
        exact = np.where(np.abs(x[:size]) < ZERO, 0.0, x[:size])
        return Point(exact * self.units, home[:size].astype(np.int64))

    def with_diagonal(self, separable: Array, convexifier: float) -> Data:
        """The same problem with D = diag(separable) in the perspective bound."""
        costs = self.data.costs
        padded = np.zeros(len(self.live))
        padded[: len(separable)] = separable
        constants = np.array([costs.constants])[0]
        constants["convexifier"] = convexifier
        diagonal = costs.diagonal + 2 * (costs.separable - padded)
        return self.data._replace(
            costs=costs._replace(diagonal=diagonal, separable=padded, constants=constants)
        )


@dataclass
class _Held:
    """slope'x + kinks(x) + constant in [lower, upper], in scaled units."""

    index: int
    slope: Array
    kinks: tuple[Array, Array] | None
    lower: float
    upper: float
    side: float
    unit: float
    shift: float
    constant: float


def scale(problem: Problem) -> Scaled:
    """For a bounded problem with no limits."""
    domains = problem.domains
    units = np.ldexp(1.0, np.frexp(np.maximum(-domains.least, domains.most) * (1 - 1e-15))[1])
    held, counts, is_empty = _sort_rows(problem, units)
    ranged = [row for row in held if row.lower < row.upper or _is_denominator(problem, row)]
    slacks = {
        row.index: Slack(problem.size + position, row.unit, row.shift)
        for position, row in enumerate(ranged)
    }
    size = problem.size + len(ranged)
    costs, unit = _costs(problem, units, size)
    pieces = _pieces(problem, units, ranged, unit)
    if not problem.objective.affine.is_plain:
        costs.constants["ceiling"] += np.abs(pieces.slope).sum() + np.abs(pieces.offset).sum()
    for row in ranged:
        if _is_denominator(problem, row):
            costs.constants["denominator"] = slacks[row.index].variable
            unit /= row.unit**2
            break
    live = np.ones(size, np.int16)
    live[: problem.size] = (1 << domains.count) - 1
    plain = [row.slope for row in held if row.kinks is None and row.index not in slacks]
    data = Data(costs, pieces, _rows(held, counts, slacks, pieces.lower.shape))
    equalities = np.array(plain).reshape(len(plain), problem.size)
    return Scaled(data, live, units, unit, slacks, equalities, is_empty)


def _is_denominator(problem: Problem, row: _Held) -> bool:
    denominator = problem.objective.denominator
    return denominator is not None and row.index == len(problem.rows)


def _sort_rows(problem: Problem, units: Array) -> tuple[list[_Held], list[Row], bool]:
    held, counts, is_empty = [], [], False
    rows = list(problem.rows)
    denominator = problem.objective.denominator
    if denominator is not None:
        rows.append(Row(denominator, *_known_range(denominator, problem)))
    for index, row in enumerate(rows):
        is_denominator = index == len(problem.rows)
        if denominator is not None and not is_denominator and _same(row.body, denominator):
            continue
        if row.body.is_count and not is_denominator:
            counts.append(row)
            continue
        scaled = _scale_row(index, row, problem.domains, units, keep_constant=is_denominator)
        is_empty |= scaled.lower > scaled.upper + state.FEASIBLE_ROWS
        scaled.lower = min(scaled.lower, scaled.upper)
        held.append(scaled)
    held.sort(key=lambda row: row.kinks is None)
    _separate_directions([row for row in held if not _is_denominator(problem, row)])
    return held, counts, is_empty


def _known_range(body: Affine, problem: Problem) -> tuple[float, float]:
    rows = [row for row in problem.rows if _same(row.body, body)]
    return max(row.lower for row in rows), min(row.upper for row in rows)


def _same(first: Affine, second: Affine) -> bool:
    if first is second:
        return True
    if first.is_plain != second.is_plain or first.constant != second.constant:
        return False
    pieces = 1 if first.piece_offset is None else len(first.piece_offset)
    return np.array_equal(first.tables(pieces), second.tables(pieces))


def _scale_row(index: int, row: Row, domains: Domains, units: Array, keep_constant: bool) -> _Held:
    body, kinks = row.body, None
    slope = body.slope * units
    unit = _largest(slope)
    if body.piece_slope is not None and body.piece_offset is not None:
        kinks = body.piece_slope * units, body.piece_offset
        unit = max(unit, np.abs(kinks[0]).max(), np.abs(kinks[1]).max())
    unit = unit or 1.0
    lower, upper = row.lower, row.upper
    side = float(math.isfinite(upper)) - float(math.isfinite(lower))
    if lower < upper:
        least, most = body.extent(domains)
        lower, upper = max(lower, least), min(upper, most)
    if kinks is not None:
        kinks = kinks[0] / unit, kinks[1] / unit
    shift = 0.0 if keep_constant else body.constant
    lower, upper, constant = ((value - shift) / unit for value in (lower, upper, body.constant))
    return _Held(index, slope / unit, kinks, lower, upper, side, unit, shift, constant)


def _separate_directions(held: list[_Held]) -> None:
    """Subtract the first equality from rows that nearly repeat it, as gross returns do."""
    base = next((row for row in held if row.kinks is None and row.lower == row.upper), None)
    length = 0.0 if base is None else base.slope @ base.slope
    if base is None or length == 0:
        return
    for row in held:
        if row is base or row.kinks is not None:
            continue
        overlap = float(row.slope @ base.slope)
        if overlap**2 > NEARLY_PARALLEL**2 * length * (row.slope @ row.slope):
            slope = row.slope - overlap / length * base.slope
            unit, shift = _largest(slope), float(overlap / length * base.upper)
            if unit > 1e-6:
                unit = min(unit, 1.0)
                row.slope = slope / unit
                row.lower, row.upper = (row.lower - shift) / unit, (row.upper - shift) / unit
                row.shift, row.unit = row.shift + shift * row.unit, row.unit * unit


def _costs(problem: Problem, units: Array, size: int) -> tuple[Costs, float]:
    objective = problem.objective
    quadratic = objective.quadratic or Quadratic.zero(problem.size)
    variance = quadratic.full_diagonal() * units**2
    linear = objective.affine.slope * units
    curved = sorted(filter(None, variance.tolist())) or [0.0]
    steepest = _largest(linear)
    unit = max(curved[len(curved) // 4], 1e-4 * curved[-1], steepest / 100) or 1.0
    weights = units * math.sqrt(2 / unit)
    dense, factors = quadratic.dense, quadratic.factors * weights
    if dense.size:
        dense = dense * weights
        dense *= weights[:, None]
    elif len(factors) > FEW_FACTORS and problem.size <= LARGEST_DENSE:
        dense, factors = factors.T @ factors, factors[:0]
    constants = state.record(state.CONSTANTS)
    constants["offset"] = objective.affine.constant / unit
    constants["denominator"] = -1
    reach = len(curved) * sum(curved) + problem.size * steepest
    constants["ceiling"] = 1 + (1.001 * reach + objective.affine.constant) / unit
    costs = Costs(
        dense=np.ascontiguousarray(dense),
        factors=_pad(factors, size),
        diagonal=_pad(quadratic.diagonal * weights**2, size),
        separable=np.zeros(size),
        variance=_pad(variance / unit, size),
        linear=_pad(linear / unit, size),
        constants=constants,
    )
    return costs, unit


def _pieces(problem: Problem, units: Array, ranged: list[_Held], unit: float) -> Pieces:
    domains, affine = problem.domains, problem.objective.affine
    size = problem.size + len(ranged)
    lower, upper = _pad(domains.lower / units, size), _pad(domains.upper / units, size)
    for slack, row in enumerate(ranged, problem.size):
        lower[:, slack], upper[:, slack] = row.lower, row.upper
    slope, offset = np.zeros(lower.shape), np.zeros(lower.shape)
    if affine.piece_slope is not None and affine.piece_offset is not None:
        slope[:, : problem.size] = affine.piece_slope * units / unit
        offset[:, : problem.size] = affine.piece_offset / unit
    step, origin = _pad(domains.step / units, size), _pad(domains.origin / units, size)
    return Pieces(lower, upper, slope, offset, step, origin)


def _rows(
    held: list[_Held], counts: list[Row], slacks: dict[int, Slack], shape: tuple[int, ...]
) -> Rows:
    size = shape[1]
    kinks = [row.kinks for row in held if row.kinks is not None]
    matrix, rhs = np.zeros((len(held), size)), np.zeros(len(held))
    for position, row in enumerate(held):
        matrix[position, : len(row.slope)] = row.slope
        if row.index in slacks:
            matrix[position, slacks[row.index].variable] = -1.0
            rhs[position] = -row.constant
        else:
            rhs[position] = row.upper
    count_offset, count_range = np.zeros((len(counts), *shape)), np.zeros((len(counts), 2))
    for position, count in enumerate(counts):
        offset = count.body.tables(shape[0])[1]
        unit = _largest(offset.ravel()) or 1.0
        count_offset[position, :, : offset.shape[1]] = offset / unit
        for side, limit in enumerate((count.lower, count.upper)):
            limit = (limit - count.body.constant) / unit
            count_range[position, side] = min(max(limit, -state.HUGE), state.HUGE)
    kink_slope, kink_offset = np.zeros((len(kinks), *shape)), np.zeros((len(kinks), *shape))
    for position, (slope, offset) in enumerate(kinks):
        kink_slope[position], kink_offset[position] = _pad(slope, size), _pad(offset, size)
    return Rows(
        matrix=matrix,
        rhs=rhs,
        kink_slope=kink_slope,
        kink_offset=kink_offset,
        kink_side=np.array([row.side for row in held[: len(kinks)]], dtype=float),
        count_offset=count_offset,
        count_range=count_range,
    )


def _largest(values: Array) -> float:
    """In size. On short arrays this is quicker than NumPy, and set-up is most of an easy solve."""
    return max(map(abs, values.tolist()), default=0.0)


def _pad(values: Array, size: int) -> Array:
    """Zeros for the slacks."""
    if values.shape[-1] == size and values.flags.c_contiguous:
        return values
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., : values.shape[-1]] = values
    return padded
