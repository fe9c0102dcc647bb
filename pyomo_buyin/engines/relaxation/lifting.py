"""Turn a `Problem` into the node solver's data, with its cone variables."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_buyin.engines.problem import Affine, Array, Function, Limit, Problem, Quadratic, Row
from pyomo_buyin.engines.problem.slacks import Slacks
from pyomo_buyin.engines.relaxation import state
from pyomo_buyin.engines.relaxation.state import CONE, LIMIT, NONE, OBJECTIVE, RATIO, Data
from pyomo_buyin.engines.tightening.bounds import range_under
from pyomo_buyin.engines.tolerances import (
    ENDLESS,
    IMPLIED_MARGIN,
    ROUNDING,
    SMALLEST_DENOMINATOR,
)

SIMILAR, MOST_CANCELLED = 0.5, 1e5  # the spread of two rows' ratios, over their middle
FEW_FACTORS = 25  # with more, a gradient is cheaper from the held rows of a dense matrix
LARGEST_DENSE = 6000


@dataclass
class ConeVariable:
    """It equals `body` less the cone variables in `less`; with no body it is free."""

    lower: float
    upper: float
    cost: float = 0.0
    body: Affine | None = None
    less: tuple[int, ...] = ()


@dataclass
class Quad:
    kind: int
    form: Quadratic
    affine: Affine
    cone_var: int = NONE  # among the cone variables
    limit: float = 0.0
    level: float = 1.0


@dataclass
class Lifting:
    problem: Problem
    quads: list[Quad] = field(default_factory=list)
    cone_vars: list[ConeVariable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.problem = Slacks(self.problem, in_pairs=True, of_objective=False).problem
        self.rows = list(self.problem.rows)
        self.cost = self._add_objective(self.problem.objective)
        for limit in self.problem.limits:
            self._add_limit(limit)

    def _add_objective(self, objective: Function) -> Affine:
        nothing = Affine(np.zeros(self.problem.size))
        if objective.quadratic is not None and objective.denominator is not None:
            cone_var = self._denominator(objective.denominator)
            self.quads.append(Quad(RATIO, objective.quadratic, objective.affine, cone_var))
            return nothing
        if objective.quadratic is not None:
            self.quads.append(Quad(OBJECTIVE, objective.quadratic, nothing))
        for root in objective.roots:
            self._add_cone(root, self._free_cone_var(root, cost=1.0))
        return objective.affine

    def _add_limit(self, limit: Limit) -> None:
        body = limit.body
        if body.denominator is not None:
            level = max(limit.upper, 0.0)
            self._add_cone(body, self._denominator(body.denominator), level)
            self.quads[-1].limit = limit.upper - level
            return
        last = body.roots[-1] if body.quadratic is None else None
        inner = [root for root in body.roots if root is not last]
        less = tuple(self._free_cone_var(root) for root in inner)
        for root, cone_var in zip(inner, less, strict=True):
            self._add_cone(root, cone_var)
        if body.quadratic is None:
            room = replace(body.affine.times(-1), constant=limit.upper - body.affine.constant)
            self._add_cone(body.roots[-1], self._defined_cone_var(room, less, 0.0))
            return
        # A slope with no curvature beside it would make the dual kinked, so a row holds it.
        priced = np.where(body.quadratic.full_diagonal() > 0, body.affine.slope, 0.0)
        held = replace(body.affine, slope=body.affine.slope - priced, constant=0.0).times(-1)
        has_cone_var = bool(less) or held.slope.any() or not held.is_plain
        cone_var = self._defined_cone_var(held, less, -math.inf) if has_cone_var else NONE
        own = Affine(priced, body.affine.constant)
        self.quads.append(Quad(LIMIT, body.quadratic, own, cone_var, limit.upper))

    def _add_cone(self, inside: Function, cone_var: int, level: float = 1.0) -> None:
        assert inside.quadratic is not None
        self.quads.append(Quad(CONE, inside.quadratic, inside.affine, cone_var, level=level))

    def _free_cone_var(self, root: Function, cost: float = 0.0) -> int:
        """It need never be above the root, which the triangle inequality bounds."""
        assert root.quadratic is not None
        domains = self.problem.domains
        reach = np.minimum(np.maximum(-domains.least, domains.most), ENDLESS)
        most = np.sqrt(np.abs(root.quadratic.full_diagonal())) @ reach
        most += math.sqrt(max(root.affine.constant, 0.0))
        self.cone_vars.append(ConeVariable(0.0, float(most) * (1 + IMPLIED_MARGIN), cost))
        return len(self.cone_vars) - 1

    def _defined_cone_var(self, body: Affine, less: tuple[int, ...], least: float) -> int:
        lower, upper = range_under(body, self.problem.rows, self.problem.domains)
        lower = max(lower - sum(self.cone_vars[other].upper for other in less), least)
        self.cone_vars.append(ConeVariable(lower, max(lower, upper), 0.0, body, less))
        if (
            not less and lower <= upper
        ):  # the cone variable's range now says all that these rows did
            self.rows = [row for row in self.rows if not _repeats(row, body, self.cone_vars[-1])]
        return len(self.cone_vars) - 1

    def _denominator(self, body: Affine) -> int:
        least = SMALLEST_DENOMINATOR * _least_size(self.problem, body)
        return self._defined_cone_var(body, (), max(least, 1 / math.sqrt(ENDLESS)))

    def data(self) -> Data:
        size = self.problem.size + len(self.cone_vars)
        linear = _padded(self.cost.slope, size).copy()
        linear[self.problem.size :] = [cone_var.cost for cone_var in self.cone_vars]
        return Data(
            pieces=self._pieces(size),
            rows=self._rows(size),
            quads=self._quads(size),
            linear=linear,
            constant=self.cost.constant,
            size=self.problem.size,
            has_lattice=self.problem.domains.step.any(),
        )

    def _pieces(self, size: int) -> state.Pieces:
        domains, own = self.problem.domains, self.problem.size
        ends = np.empty((2, len(domains.lower), size))
        ends[0, :, :own], ends[1, :, :own] = domains.lower, domains.upper
        for column, cone_var in enumerate(self.cone_vars, own):
            ends[0, :, column], ends[1, :, column] = cone_var.lower, cone_var.upper
        np.minimum(np.maximum(ends, -ENDLESS, out=ends), ENDLESS, out=ends)
        slope, offset = _kinks(self.cost, ends.shape[1:])
        return state.Pieces(
            lower=ends[0],
            upper=ends[1],
            slope=slope,
            offset=offset,
            step=_padded(domains.step, size),
            origin=_padded(domains.origin, size),
        )

    def _rows(self, size: int) -> state.Rows:
        shape, own = (len(self.problem.domains.lower), size), self.problem.size
        counts = [row for row in self.rows if row.body.is_count]
        held: list[tuple[Row, tuple[int, ...]]] = [
            (row, ()) for row in _separated([r for r in self.rows if not r.body.is_count])
        ]
        held += [
            (
                Row(cone_var.body, 0.0, 0.0, ROUNDING * abs(cone_var.body.constant)),
                (position, *cone_var.less),
            )
            for position, cone_var in enumerate(self.cone_vars)
            if cone_var.body is not None
        ]
        held.sort(key=lambda entry: entry[0].body.is_plain)
        matrix = np.zeros((len(held), size))
        for line, (row, cone_vars) in zip(matrix, held, strict=True):
            line[:own] = row.body.slope
            for cone_var in cone_vars:
                line[own + cone_var] = -1.0
        kinks = [_kinks(row.body, shape) for row, _ in held if not row.body.is_plain]
        sides = [side for row in counts for side in _one_sided(row, shape)]
        rows = [row for row, _ in held]
        lower, upper = (
            [r.lower - r.body.constant for r in rows],
            [r.upper - r.body.constant for r in rows],
        )
        sizes, first_squared = np.zeros((3, size)), len(held)
        for hinges in sorted(self.problem.objective.hinges, key=lambda hinges: hinges.power):
            soft = _padded(hinges.matrix, size)
            matrix, upper = np.vstack([matrix, soft]), upper + (-hinges.offset).tolist()
            sizes[hinges.power] += np.square(soft).sum(axis=0)
            if hinges.power == 1:
                sizes[0], first_squared = sizes[0] + np.abs(soft).sum(axis=0), len(matrix)
        return state.Rows(
            matrix=matrix,
            lower=lower + [-math.inf] * (len(matrix) - len(held)),
            upper=upper,
            rounding=[row.rounding for row in rows],
            hard=len(held),
            first_squared=first_squared,
            hinge_sizes=sizes,
            kink_slope=_stacked([slope for slope, _ in kinks], shape),
            kink_offset=_stacked([offset for _, offset in kinks], shape),
            count_offset=_stacked([offset for offset, _ in sides], shape),
            count_limit=[limit for _, limit in sides],
        )

    def _quads(self, size: int) -> state.Quads:
        own, each = self.problem.size, np.zeros(len(self.quads), state.QUAD)
        tables = np.zeros((5, len(self.quads), size))
        matrices: list[Array] = []
        loadings = np.zeros((0, size))
        for j, quad in enumerate(self.quads):
            dense, factors = quad.form.dense, quad.form.factors
            if len(factors) > FEW_FACTORS and own <= LARGEST_DENSE:
                dense, factors = factors.T @ factors, factors[:0]
            each[j] = (
                quad.kind,
                NONE if quad.cone_var == NONE else own + quad.cone_var,
                len(matrices) if dense.size else NONE,
                len(loadings),
                len(loadings) + len(factors),
                quad.affine.constant,
                quad.limit,
            )
            matrices += [dense] if dense.size else []
            loadings = np.vstack([loadings, _padded(factors, size)]) if len(factors) else loadings
            tables[0, j, :own] = quad.form.diagonal
            tables[1, j, :own] = quad.affine.slope
            tables[2, j, :own] = np.maximum(quad.form.full_diagonal(), 0.0)
        names = "diagonal", "linear", "variance", "separable", "centre"
        return state.Quads(
            each=each,
            dense=_stacked(matrices, (own, own)),
            factors=loadings,
            **dict(zip(names, tables, strict=True)),
        )


def _least_size(problem: Problem, body: Affine) -> float:
    """The least that the sizes of its terms can add up to, unless they are all zero.

    A row that must be filled sets that, and so do holes. No bound does.
    """
    domains, slopes = problem.domains, np.abs(body.tables(1)[0]).min(axis=0)
    nearest = np.maximum(domains.lower, -domains.upper)
    nearest = np.where(nearest > 0, nearest, domains.step * (domains.origin == 0))
    is_used = ((domains.lower != 0) | (domains.upper != 0)) & (slopes > 0)
    sizes = [abs(body.constant), (slopes * nearest)[is_used].min() if is_used.any() else 0.0]
    for row in problem.rows:
        own = row.stored
        forced = max(row.lower - own.constant, own.constant - row.upper)
        if forced > 0 and own.is_plain and own.slope.any():
            used = own.slope != 0
            sizes.append(forced * (slopes[row.columns][used] / np.abs(own.slope[used])).min())
    return float(max(sizes))


def _repeats(row: Row, body: Affine, cone_var: ConeVariable) -> bool:
    if not (row.body.is_plain and body.is_plain and np.array_equal(row.body.slope, body.slope)):
        return False
    shift = body.constant - row.body.constant
    return row.lower + shift <= cone_var.lower and cone_var.upper <= row.upper + shift


def _separated(rows: list[Row]) -> list[Row]:
    """Subtract the first equality from rows that nearly repeat it, as gross returns do."""
    base = next((row for row in rows if row.body.is_plain and row.lower == row.upper), None)
    used = np.flatnonzero(base.body.slope if base else ())
    if base is None or len(used) < 2:
        return rows
    found, ratios = [], np.array([row.body.slope for row in rows])[:, used] / base.body.slope[used]
    for row, least, most in zip(rows, ratios.min(1).tolist(), ratios.max(1).tolist(), strict=True):
        share = (least + most) / 2
        # Rows that differ by less would be left with too few digits.
        if row.body.is_plain and abs(share) / MOST_CANCELLED < most - least < abs(share) * SIMILAR:
            constant = row.body.constant + share * (base.upper - base.body.constant)
            rounding = row.rounding + ROUNDING * abs(constant)
            body = Affine(row.body.slope - share * base.body.slope, constant)
            row = replace(row.with_body(body), rounding=rounding)
        found.append(row)
    return found


def _one_sided(row: Row, shape: tuple[int, ...]) -> list[tuple[Array, float]]:
    """A count as one or two rows  offsets <= limit,  whose largest entry is one."""
    offset = _kinks(row.body, shape)[1]
    unit = np.abs(offset).max() or 1.0
    return [
        (offset * (sign / unit), sign * (end - row.body.constant) / unit)
        for sign, end in ((1, row.upper), (-1, row.lower))
        if math.isfinite(end)
    ]


def _kinks(affine: Affine, shape: tuple[int, ...]) -> tuple[Array, Array]:
    if affine.piece_slope is None or affine.piece_offset is None:
        return np.zeros(shape), np.zeros(shape)
    return _padded(affine.piece_slope, shape[1]), _padded(affine.piece_offset, shape[1])


def _stacked(tables: list[Array], shape: tuple[int, ...]) -> Array:
    """A single one is not copied: it may be a covariance of thousands of assets."""
    return tables[0][None] if len(tables) == 1 else np.array(tables).reshape(len(tables), *shape)


def _padded(values: Array, size: int) -> Array:
    """With zeros for the cone variables."""
    if values.shape[-1] == size:
        return values
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., : values.shape[-1]] = values
    return padded
