"""The compiled tree search: plunge from the best open node until the dive is cut off."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_buyin.engines.bnb import branching
from pyomo_buyin.engines.bnb.fixing import drop_dearer, propagate_counts
from pyomo_buyin.engines.bnb.pool import Pool, node_in, pop, push
from pyomo_buyin.engines.compiled import entry, inlined, inner
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.active_set import room_below
from pyomo_buyin.engines.qp.linking import relax_at
from pyomo_buyin.engines.qp.relaxation import QUICK, THOROUGH, copy_node, pin, pinned_value
from pyomo_buyin.engines.qp.state import FEASIBLE_ROWS, HUGE, Data, Node, Work

PAUSED, EXHAUSTED, NEEDS_ROOM = 0, 1, 2

CONTROL = np.dtype(
    [
        ("nodes", "i8"),
        ("node_limit", "i8"),
        ("iteration_limit", "i8"),
        ("diving", "i8"),  # whether `Tree.node` is open
        ("effort", "i8"),  # for the next solve of `Tree.node`
        ("fixing", "i8"),
        ("bound", "f8"),  # of `Tree.node`
        ("best", "f8"),  # a solution must beat this
        ("cutoff", "f8"),  # a node whose bound reaches this is closed
        ("rel_gap", "f8"),  # with abs_gap: how far below a new best the cutoff goes
        ("abs_gap", "f8"),
        ("found", "i8"),  # whether `Tree.best` is new
        ("closed", "f8"),  # the least bound of any closed node
    ]
)


class Tree(NamedTuple):
    node: Node
    candidate: Node
    best: Node
    nearest: Array
    split: Any
    control: Any


@inner
def _close(control: Any, bound: float) -> None:
    control.closed = min(control.closed, bound)
    control.diving = False


@inner
def _branch(data: Data, tree: Tree, pool: Pool) -> None:
    """Queue one child and carry on with the other."""
    control, upper_first = tree.control, tree.split.upper_first != 0
    copy_node(tree.node, tree.candidate)
    if branching.restrict(data.pieces, tree.candidate, tree.split, not upper_first):
        copy_node(tree.candidate, node_in(pool.nodes, push(pool, control.bound)))
    control.diving = branching.restrict(data.pieces, tree.node, tree.split, upper_first)
    control.effort = QUICK


@inlined
def _improves(data: Data, tree: Tree, work: Work) -> bool:
    """Solve exactly on the pieces that x lies in."""
    candidate, control = tree.candidate, tree.control
    copy_node(tree.node, candidate)
    for i in range(len(candidate.x)):
        pin(data.pieces, candidate, i, tree.nearest[i])
    for at in range(len(data.rows.rhs), len(candidate.duals) - 1):
        candidate.duals[at] = 0.0
    bound = relax_at(work.tally.relax_address, data, candidate, work, control.best, THOROUGH)
    if bound >= control.best or work.tally.violation > FEASIBLE_ROWS or work.tally.halted:
        return False
    value = pinned_value(data, candidate, work.tally)
    if value >= control.best - 1e-11 * (1 + abs(value)):
        return False
    copy_node(candidate, tree.best)
    control.best, control.found = value, True
    control.cutoff = min(control.cutoff, value - max(control.rel_gap * abs(value), control.abs_gap))
    return True


@inlined
def _explore(data: Data, tree: Tree, work: Work, pool: Pool) -> None:
    """Solve the current node, then close it, split it, or leave it to be solved again."""
    node, control, tally = tree.node, tree.control, work.tally
    if not propagate_counts(data.rows, node, work.prices):
        _close(control, HUGE)
        return
    bound = relax_at(tally.relax_address, data, node, work, control.cutoff, control.effort)
    control.bound = max(control.bound, bound)
    if control.bound >= control.cutoff:
        _close(control, control.bound)
        return
    if tally.halted:
        return
    broken = branching.choose(data, node, work.active.status, tree.nearest, tree.split)
    splittable = tree.split.variable >= 0 or branching.choose_any(
        data, node, work, tree.nearest, tree.split
    )
    if control.fixing:
        room = room_below(data, node, tally, control.cutoff)
        if room > 0 and drop_dearer(work.prices.value, work.prices.least, node.live, room):
            control.closed = min(control.closed, control.cutoff)
    if not broken:
        if _improves(data, tree, work):
            return
        if control.effort == QUICK:
            control.effort = THOROUGH
            return
    if splittable:
        _branch(data, tree, pool)
    elif broken and not propagate_counts(data.rows, node, work.prices):
        _close(control, HUGE)
    elif not tally.halted:
        _close(control, control.bound)  # rounding beat us: the bound stays on record


@entry
def search(data: Data, tree: Tree, work: Work, pool: Pool) -> int:
    """Explore until a limit in `control` is reached, or Python has something to do."""
    control, sizes = tree.control, pool.sizes
    while control.diving or sizes.heap + sizes.stack > 0:
        if control.nodes >= control.node_limit or work.tally.halted:
            return PAUSED
        if work.tally.iterations >= control.iteration_limit:
            return PAUSED
        if sizes.spare == 0:
            return NEEDS_ROOM
        if not control.diving:
            slot = pop(pool)
            control.bound, control.effort, control.diving = pool.bounds[slot], QUICK, True
            if control.bound < control.cutoff:
                copy_node(node_in(pool.nodes, slot), tree.node)
                work.tally.updates = 1 << 30  # the old factor is of no use here
        if control.bound >= control.cutoff:
            _close(control, control.bound)
            continue
        control.nodes += 1
        _explore(data, tree, work, pool)
    return EXHAUSTED
