"""Local search for problems whose variables all lie on lattices: move one or two by whole lots."""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.local.lattice_moves import MOST_MOVES, Moves, RowChanges, Violations
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Array, Point, Problem, extend
from pyomo_buyin.engines.tolerances import IMPROVEMENT, MET_ROW, TINY

FIRST_MOVES = 32  # that a repair pairs with every other move
FEW_BROKEN = 2  # with more broken rows, a repair first tries the best first move alone
LEAST_REPAIR = 0.02  # of the violation: smaller steps would creep on for hundreds of moves
CHECKED_PAIRS = 200  # the most promising pairs, whose scenarios are then worked out exactly
ROUNDING_STEPS = 40  # a relaxed solution that needs more is no guide to whole lots
LONG_STREAK = 8  # steps in a row that suggest a long way, on which moves of more lots are tried
MOST_MATCHED = 16
MATCH_SAMPLES = 20_000
NO_MOVE = np.zeros(1, int)

Pair = tuple[int, int]


def is_lattice(problem: Problem) -> bool:
    domains = problem.domains
    if not domains.has_lattice:
        return False
    is_point = (domains.lower == domains.upper).all(axis=0)
    is_whole = (domains.step > 0) | is_point
    # A level, such as CVaR's, waits while the lots move, and then has an exact solve.
    return bool(is_whole.all() or (is_whole | problem.is_only_in_sums).all())


def rounded(problem: Problem, guide: Array, clock: Clock) -> Point | None:
    """The best that local moves make of a relaxed solution, among the variables that it uses."""
    start = problem.domains.nearest(guide)
    at = start.piece, np.arange(problem.size)
    is_single = problem.domains.lower[at] == problem.domains.upper[at]
    keep = np.flatnonzero((guide != start.x) | ~is_single)
    part, point = problem.select(keep, start), Point(start.x[keep], start.piece[keep])
    found = _descent(part, point, guide[keep], clock, True, ROUNDING_STEPS) if len(keep) else point
    whole = extend(found, keep, start)
    return whole if problem.allows(whole) else None


def lattice_search(
    problem: Problem, point: Point, guide: Array, clock: Clock, improve: bool
) -> Point | None:
    """Reach the rows; with `improve`, go on lowering the objective. `guide` is the relaxation."""
    point = _descent(problem, point, guide, clock, improve)
    return point if problem.allows(point) else _meet_equalities(problem, point)


def _descent(
    problem: Problem,
    point: Point,
    guide: Array,
    clock: Clock,
    improve: bool,
    most_steps: float = math.inf,
) -> Point:
    """Take the best pair of moves again and again, with ever fewer lots in a move."""
    step = problem.domains.step
    violations = Violations(problem, Point(guide, problem.domains.nearest(guide).piece))
    distance = np.max(np.abs(point.x - guide)[step > 0] / step[step > 0], initial=0.0)
    lots, streak = 1 << int(np.log2(max(distance, 1.0))), 0
    while lots >= 1 and most_steps > 0:
        most_steps -= 1
        clock.check()
        moves = Moves.around(problem, point, lots, guide)
        rows = violations.of_rows(moves)
        if rows.is_broken.any() or violations.of_limits(moves, NO_MOVE, NO_MOVE, False)[0] > 0:
            pair = _repairing_pair(problem, moves, rows, violations)
        elif improve:
            pair = _improving_pair(problem, moves, rows, violations)
        else:
            break
        if pair is None:
            lots, streak = lots // 2, 0
            continue
        point, streak = moves.applied(*pair), streak + 1
        if streak == LONG_STREAK:
            lots, streak = 2 * lots, 0
    return point


def _repairing_pair(
    problem: Problem, moves: Moves, rows: RowChanges, violations: Violations
) -> Pair | None:
    """Return the pair that leaves the least violation; of several that leave none, the best.

    The first move is one of those that do most for what is broken now.
    """
    every = moves.numbers
    of_limits = violations.of_limits(moves, NO_MOVE, every, False)
    left_by_singles = rows.violation(NO_MOVE, every, rows.is_broken) + of_limits
    is_near = np.count_nonzero(rows.is_broken) <= FEW_BROKEN
    for count in (FIRST_MOVES,) if is_near else (1, FIRST_MOVES):
        leading = np.argsort(left_by_singles, kind="stable")[:count]
        first, second = np.repeat(leading, len(every)), np.tile(every, len(leading))
        left = rows.violation(first, second) + violations.of_limits(moves, first, second, False)
        left[moves.clash(first, second)] = np.inf
        values = moves.values(problem.objective, first, second, False)
        likely = np.lexsort((values, left))[:CHECKED_PAIRS]
        first, second, is_possible = first[likely], second[likely], left[likely] < np.inf
        left = rows.violation(first, second) + violations.of_limits(moves, first, second, True)
        best = int(np.where(is_possible, left, np.inf).argmin())
        if left[best] < (1 - LEAST_REPAIR) * left_by_singles[0]:
            return int(first[best]), int(second[best])
    return None


def _improving_pair(
    problem: Problem, moves: Moves, rows: RowChanges, violations: Violations
) -> Pair | None:
    """Return the pair that lowers the objective most and breaks nothing, if there is one."""
    objective, every = problem.objective, moves.numbers
    estimates = moves.values(objective, every[:, None], every, False)
    wanted = estimates[0, 0] - IMPROVEMENT * abs(estimates[0, 0])
    # Two moves can cancel on the hinges, so there a pair may be better than its estimate.
    is_hopeful = (estimates < wanted) | bool(objective.hinges)
    is_hopeful &= (every[:, None] < every) & ~moves.clash(every[:, None], every)
    first, second = rows.allowed(*np.nonzero(is_hopeful))
    excess = violations.of_limits(moves, first, second, False)
    likely = np.lexsort((estimates[first, second], excess))[:CHECKED_PAIRS]
    first, second = first[likely], second[likely]
    if len(first) == 0:
        return None
    values = moves.values(objective, first, second, True)
    values[violations.of_limits(moves, first, second, True) > 0] = np.inf
    best = int(values.argmin())
    return (int(first[best]), int(second[best])) if values[best] < wanted else None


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
            if problem.allows(moved):
                found.append(moved)
        if found:
            return min(found, key=problem.objective.value)
    return None
