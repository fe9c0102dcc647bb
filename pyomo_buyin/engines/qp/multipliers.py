"""Move a node's multipliers between minimisations. Each step returns what it may still gain."""

from pyomo_buyin.engines.compiled import inner
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.state import FREE, Active, Node, Prices, Rows

GROWTH = 4.0  # the most that one step multiplies or divides by
SMALLEST_COUNT_DUAL = 1e-8
RUNAWAY = 1e3
PREVIOUS, SUBGRADIENT, FIRST = 0, 1, 2


@inner
def step_rows(node: Node, prices: Prices, history: Array, first: bool, stalled: bool) -> None:
    """The method of multipliers.

    Rows that cannot be met push the multipliers along a ray. Following it geometrically lifts the
    bound over the ceiling in a few steps, and that proves infeasibility.
    """
    drift = 0.0
    for row in range(len(prices.duals)):
        drift += prices.residual[row] * (prices.duals[row] - history[FIRST, row])
    for row in range(len(prices.duals)):
        dual = prices.duals[row]
        if first or not stalled or drift <= 0:
            history[FIRST, row] = dual
        node.duals[row] = dual + (GROWTH - 1) * (dual - history[FIRST, row])


@inner
def forget_runaways(node: Node, count: int) -> None:
    """Multipliers from a failed proof of infeasibility would take longer to undo than to redo."""
    largest = 0.0
    for at in range(count):
        largest = max(largest, abs(node.duals[at]))
    if largest > RUNAWAY:
        for at in range(count):
            node.duals[at] = 0.0


@inner
def _secant(history: Array, at: int, dual: float, excess: float, guess: float) -> float:
    """The next estimate of the root of a falling function of a positive dual."""
    run, fall = dual - history[PREVIOUS, at], history[SUBGRADIENT, at] - excess
    if history[PREVIOUS, at] > 0 and run != 0:
        if run * fall > 0:
            guess = dual + excess * run / fall
        elif abs(run) > 1e-9 * dual:
            guess = dual * GROWTH if excess > 0 else dual / GROWTH
    history[PREVIOUS, at], history[SUBGRADIENT, at] = dual, excess
    return min(max(guess, dual / GROWTH), dual * GROWTH)


@inner
def _count(offset: Array, node: Node, active: Active) -> tuple[float, float]:
    """A count row at x, and how much of that comes from variables on bridges."""
    total = fractional = 0.0
    for i in range(len(node.x)):
        if active.status[i] != FREE:
            total += offset[node.home[i], i]
            continue
        segment = active.segments[i]
        left, right = offset[segment.left, i], offset[segment.right, i]
        share = (node.x[i] - segment.lower) / (segment.upper - segment.lower)
        total += left + share * (right - left)
        fractional += left + share * (right - left) - min(left, right)
    return total, fractional


@inner
def _first_count_dual(separable: Array, x: Array) -> float:
    """The mean of d x^2 over the variables in use: the size of the dual at which they matter."""
    total, used = 0.0, 1e-9
    for i in range(len(x)):
        total += separable[i] * x[i] ** 2
        used += x[i] != 0
    return max(total / used, 2 * SMALLEST_COUNT_DUAL)


@inner
def step_counts(separable: Array, rows: Rows, node: Node, active: Active, history: Array) -> float:
    gain = 0.0
    for row in range(len(rows.count_range)):
        at = len(rows.rhs) + row
        total, fractional = _count(rows.count_offset[row], node, active)
        lower, upper, dual = rows.count_range[row, 0], rows.count_range[row, 1], node.duals[at]
        side = 1.0 if dual > 0 or (dual == 0 and total > upper) else -1.0
        excess, size = total - upper if side > 0 else lower - total, abs(dual)
        if abs(excess) < 1e-9 or (size == 0 and excess < 0):
            continue
        if size == 0:
            moved = _first_count_dual(separable, node.x)
        else:
            room = max(fractional - excess, 1e-9)
            moved = _secant(history, at, size, excess, size * (fractional + 1e-6) / room)
        node.duals[at] = side * moved if moved > SMALLEST_COUNT_DUAL else 0.0
        gain += abs(excess * (moved - size)) / 2
    return gain


@inner
def step_reward(node: Node, history: Array, intercept: float, denominator: float) -> None:
    """Move the reward on a ratio's denominator toward a zero intercept: an exact bound."""
    at = len(node.duals) - 1
    reward = node.duals[at]
    moved = _secant(history, at, reward, intercept, reward + intercept / denominator)
    node.duals[at] = max(moved, 1e-12)
