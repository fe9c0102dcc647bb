"""Solve a node: minimise, move the multipliers, and repeat while that pays."""

from typing import Any

from pyomo_buyin.engines.compiled import entry, inner, small
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp import multipliers
from pyomo_buyin.engines.qp.active_set import minimise, numerator
from pyomo_buyin.engines.qp.cholesky import dot
from pyomo_buyin.engines.qp.envelope import is_live
from pyomo_buyin.engines.qp.pricing import total_regret
from pyomo_buyin.engines.qp.state import (
    FEASIBLE_ROWS,
    FREE,
    HUGE,
    LOOSE_ROWS,
    TIGHT_ROWS,
    Data,
    Node,
    Pieces,
    Work,
)

# How hard to try: for a bound, to full accuracy, or only to grade a trial move.
QUICK, THOROUGH, GLANCE = 0, 1, 2
WORTHWHILE = 0.3  # of the distance to the cutoff


@small
def _pending_gain(data: Data, node: Node, work: Work) -> float:
    """Step the multipliers of the counts, and estimate what another round would add."""
    separable = data.costs.separable
    gain = multipliers.step_counts(separable, data.rows, node, work.active, work.history)
    if len(data.rows.kink_side) > 0:
        gain += total_regret(separable, node, work.active, work.prices)
    return gain


@entry
def relax(data: Data, node: Node, work: Work, cutoff: float, effort: int) -> float:
    """A lower bound on the node's objective; HUGE if the node is infeasible.

    On return x, the prices and the tally belong together, and `node.duals` has taken one more
    step, for the children to start from. The reward on a denominator has not.
    """
    constants, tally, history = data.costs.constants, work.tally, work.history
    for at in range(len(node.duals)):
        history[multipliers.PREVIOUS, at] = 0.0
    multipliers.forget_runaways(node, len(data.rows.rhs) + len(data.rows.count_range))
    bound, violation = -HUGE, HUGE
    rounds = 60 if effort == THOROUGH else 25 if effort == QUICK else 3
    for attempt in range(rounds):
        bound = max(bound, minimise(data, node, work, cutoff))
        if bound >= cutoff or tally.halted:
            break
        stalled, violation = tally.violation > violation / 2, tally.violation
        unmet = violation > (LOOSE_ROWS if effort == QUICK else TIGHT_ROWS)
        unmet &= not (stalled and violation < FEASIBLE_ROWS)
        stalled &= unmet and effort != GLANCE
        multipliers.step_rows(node, work.prices, history, attempt == 0, stalled)
        wanted = 1e-11 + 1e-9 * abs(bound)
        if effort != THOROUGH:
            wanted += WORTHWHILE * min(cutoff - bound, 0.1 * abs(bound))
        gain = _pending_gain(data, node, work)
        if constants.denominator >= 0 and attempt < rounds - 1:
            risk, denominator = numerator(data, node, tally), node.x[constants.denominator]
            gain /= denominator**2
            if risk / denominator**2 - bound > wanted / 10 + gain:
                multipliers.step_reward(node, history, risk + tally.lagrangian, denominator)
                continue
        if not unmet and (gain <= wanted or attempt >= (6 if effort == QUICK else 20)):
            break
    return bound


@small
def nearest_piece(pieces: Pieces, node: Node, status: Array, i: int) -> tuple[int, float]:
    """The live piece closest to x_i, and how far away it is."""
    if status[i] != FREE:
        return node.home[i], 0.0
    nearest, distance = 0, HUGE
    for k in range(len(pieces.lower)):
        gap = max(pieces.lower[k, i] - node.x[i], node.x[i] - pieces.upper[k, i], 0.0)
        if gap < distance and is_live(node.live[i], k):
            nearest, distance = k, gap
    return nearest, distance


@small
def pin(pieces: Pieces, node: Node, i: int, piece: int) -> None:
    """Confine variable i to one piece, and on a lattice to the point nearest to x_i."""
    node.live[i], node.home[i] = 1 << piece, piece
    x, step, origin = node.x[i], pieces.step[i], pieces.origin[i]
    if step > 0:
        x = origin + step * round((x - origin) / step)
    node.x[i] = min(max(x, pieces.lower[piece, i]), pieces.upper[piece, i])
    if step > 0:
        node.box[0, i] = node.box[1, i] = node.x[i]


@inner
def pinned_value(data: Data, node: Node, tally: Any) -> float:
    """The objective at the solution of a node whose variables are all pinned."""
    costs, pieces = data.costs, data.pieces
    total = tally.quadratic + dot(costs.linear, node.x, len(node.x)) + costs.constants.offset
    for i in range(len(node.x)):
        home, x = node.home[i], node.x[i]
        total += (costs.separable[i] * x + pieces.slope[home, i]) * x + pieces.offset[home, i]
    if costs.constants.denominator >= 0:
        return max(total, 0.0) / node.x[costs.constants.denominator] ** 2
    return total


@inner
def copy_values(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner
def copy_node(source: Node, target: Node) -> None:
    copy_values(source.x, target.x)
    copy_values(source.home, target.home)
    copy_values(source.live, target.live)
    copy_values(source.box[0], target.box[0])
    copy_values(source.box[1], target.box[1])
    copy_values(source.duals, target.duals)
