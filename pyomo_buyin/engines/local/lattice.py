"""Local search for problems whose variables all lie on lattices: move one or two by whole lots."""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Affine, Array, Function, Point, Problem, extend
from pyomo_buyin.engines.tolerances import ENDLESS, IMPROVEMENT, MET_ROW, TINY

MOST_MOVES = 260
MOST_HINGED_MOVES = 80  # each pair of them costs a pass over the scenarios
MOST_MATCHED = 16
MATCH_SAMPLES = 20_000


def is_lattice(problem: Problem) -> bool:
    domains = problem.domains
    if not domains.has_lattice:
        return False
    is_point = (domains.lower == domains.upper).all(axis=0)
    is_whole = (domains.step > 0) | is_point
    # A level, such as CVaR's, waits while the lots move, and then has an exact solve.
    return bool(is_whole.all() or (is_whole | problem.is_only_in_sums).all())


class _Moves:
    """Changes of one variable each; the first changes nothing. Tables are over pairs of them."""

    def __init__(self, point: Point, variable: Array, piece: Array, x: Array) -> None:
        self.point = point
        self.variable = np.concatenate([[0], variable])
        self.piece = np.concatenate([point.piece[:1], piece])
        self.x = np.concatenate([point.x[:1], x])
        self.shift = self.x - point.x[self.variable]

    def change(self, affine: Affine) -> Array:
        change = affine.slope[self.variable] * self.shift
        if affine.piece_slope is not None and affine.piece_offset is not None:
            new, old = (self.piece, self.variable), (self.point.piece[self.variable], self.variable)
            change += affine.piece_slope[new] * self.x + affine.piece_offset[new]
            change -= affine.piece_slope[old] * (self.x - self.shift) + affine.piece_offset[old]
        return change

    def affine(self, affine: Affine) -> Array:
        change = self.change(affine)
        return affine.value(self.point) + change + change[:, None]

    def function(self, function: Function) -> Array:
        table = self.affine(function.affine)
        if function.quadratic is not None:
            pull = function.quadratic.times(self.point.x)
            distinct, position = np.unique(self.variable, return_inverse=True)
            block = function.quadratic.select(distinct).matrix()[np.ix_(position, position)]
            single = self.shift * (2 * pull[self.variable] + block.diagonal() * self.shift)
            table += pull @ self.point.x + single + single[:, None]
            table += 2 * block * np.outer(self.shift, self.shift)
        for hinges in function.hinges:
            changes = hinges.matrix.T[self.variable] * self.shift[:, None]
            singles = changes + hinges.arguments(self.point.x)
            for line, single in zip(table, singles, strict=True):
                line += hinges.total(single + changes)
        for root in function.roots:
            table += np.sqrt(np.maximum(self.function(root), 0.0))
        if function.denominator is not None:
            denominator = self.affine(function.denominator)
            table = np.where(
                denominator > 0, table / np.maximum(denominator, 1 / ENDLESS) ** 2, ENDLESS
            )
        return table

    def applied(self, first: int, second: int) -> Point:
        x, piece = self.point.x.copy(), self.point.piece.copy()
        for move in sorted((first, second)):
            x[self.variable[move]], piece[self.variable[move]] = self.x[move], self.piece[move]
        return Point(x, piece)


def _neighbours(problem: Problem, point: Point, lots: int, guide: Array) -> _Moves:
    """Up and down by some lots, and to the near end of every other piece."""
    domains = problem.domains
    pieces = np.arange(len(domains.lower))[:, None]
    reach = lots * domains.step
    ends = (domains.on_lattice(point.x + way * reach) for way in (-1, 1))
    tables = [np.clip(end, domains.lower, domains.upper) for end in ends]
    found = []
    for way, table in enumerate(tables):
        wanted = (pieces < domains.count) & ((table != point.x) | (pieces != point.piece))
        wanted &= (way == 0) | (table != tables[0])
        piece, variable = np.nonzero(wanted)
        found.append((variable, piece, table[piece, variable]))
    variable, piece, x = (np.concatenate(part) for part in zip(*found, strict=True))
    away = np.abs(x - guide[variable]) / np.maximum(reach[variable], TINY)
    keep = np.argsort(away + (guide[variable] == 0) * (x != 0), kind="stable")
    keep = keep[: MOST_HINGED_MOVES if problem.hinges else MOST_MOVES]
    return _Moves(point, variable[keep], piece[keep], x[keep])


def _size(body: Affine, sides: tuple[float, ...], guide: Point) -> float:
    """Of a row: its terms in the relaxation, which stay the same while the point moves."""
    nearest_side = min((abs(side) for side in sides), default=0.0)
    return max(body.terms(guide), nearest_side) or 1.0


def _violation(problem: Problem, moves: _Moves, guide: Point) -> Array:
    total = np.zeros((len(moves.x), len(moves.x)))
    for row in problem.rows:
        unit = _size(row.body, (row.lower, row.upper), guide)
        table = moves.affine(row.body)
        excess = np.maximum(table - row.upper, row.lower - table) / unit
        total += np.where(excess > MET_ROW / 10, excess, 0.0)
    for limit in problem.limits:
        unit = abs(limit.upper) or _size(limit.body.affine, (), guide)
        excess = (moves.function(limit.body) - limit.upper) / unit
        total += np.where(excess > MET_ROW / 10, excess, 0.0)
    return total


def rounded(problem: Problem, guide: Array, clock: Clock) -> Point | None:
    """The best that local moves make of a relaxed solution, among the variables that it uses."""
    start = problem.domains.nearest(guide)
    at = start.piece, np.arange(problem.size)
    is_single = problem.domains.lower[at] == problem.domains.upper[at]
    keep = np.flatnonzero((guide != start.x) | ~is_single)
    part, point = problem.select(keep, start), Point(start.x[keep], start.piece[keep])
    found = _descent(part, point, guide[keep], clock, improve=True) if len(keep) else point
    whole = extend(found, keep, start)
    return whole if problem.allows(whole) else None


def lattice_search(
    problem: Problem, point: Point, guide: Array, clock: Clock, improve: bool
) -> Point | None:
    """Reach the rows; with `improve`, go on lowering the objective. `guide` is the relaxation."""
    point = _descent(problem, point, guide, clock, improve)
    return point if problem.allows(point) else _meet_equalities(problem, point)


def _descent(problem: Problem, point: Point, guide: Array, clock: Clock, improve: bool) -> Point:
    step, relaxed = problem.domains.step, Point(guide, problem.domains.nearest(guide).piece)
    distance = np.max(np.abs(point.x - guide)[step > 0] / step[step > 0], initial=0.0)
    lots = 1 << int(np.log2(max(distance, 1.0)))
    while True:
        clock.check()
        moves = _neighbours(problem, point, lots, guide)
        violation, values = _violation(problem, moves, relaxed), moves.function(problem.objective)
        clash = moves.variable == moves.variable[:, None]
        clash[0, :] = clash[:, 0] = False
        violation[clash] = np.inf
        if violation[0, 0] == 0 and not improve:
            return point
        merits = np.where(violation == 0, values, np.inf)
        if violation.min() > 0:
            merits = violation
        best = np.unravel_index(merits.argmin(), merits.shape)
        least_gain = MET_ROW / 10 if merits is violation else IMPROVEMENT * abs(merits[best])
        if merits[best] < merits[0, 0] - least_gain:
            point = moves.applied(int(best[0]), int(best[1]))
        elif lots > 1:
            lots //= 2
        else:
            return point


def _meet_equalities(problem: Problem, point: Point) -> Point | None:
    """Small steps seldom land on an equality. Pair up many changes to two halves of the assets."""
    from scipy.spatial import KDTree  # seldom needed, and slow to import

    domains, random = problem.domains, np.random.default_rng(0)
    rows = [row for row in problem.rows if row.lower == row.upper and row.body.is_plain]
    movable = np.flatnonzero((domains.step > 0) & (point.x != 0))[:MOST_MATCHED]
    if not rows or len(movable) < 2:
        return None
    effects = np.array([row.body.slope[movable] * domains.step[movable] for row in rows]).T
    units = np.array([row.body.terms(point) for row in rows]) + TINY
    missing = np.array([row.upper - row.body.value(point) for row in rows]) / units
    first_half = np.arange(len(movable)) % 2 == 0
    for reach in (1, 3, 10, 30):
        lots = random.integers(-reach, reach + 1, (MATCH_SAMPLES, len(movable)))
        left, right = np.unique(lots * first_half, axis=0), np.unique(lots * ~first_half, axis=0)
        tree = KDTree(right @ effects / units)
        distance, partner = tree.query(
            missing - left @ effects / units, distance_upper_bound=MET_ROW / 20
        )
        changes = left[np.isfinite(distance)] + right[partner[np.isfinite(distance)]]
        found = []
        for change in changes[np.argsort(np.square(changes).sum(axis=1))[:MOST_MOVES]]:
            x = point.x.copy()
            x[movable] += change * domains.step[movable]
            moved = domains.nearest(x)
            if (
                _violation(problem, _Moves(moved, movable[:0], movable[:0], x[:0]), point)[0, 0]
                == 0
            ):
                found.append(moved)
        if found:
            return min(found, key=problem.objective.value)
    return None
