"""The compiled tree search: plunge from the best open node until the dive is cut off."""

import math

from pyomo_buyin.engines.bnb import branching
from pyomo_buyin.engines.bnb.branching import Split
from pyomo_buyin.engines.bnb.fixing import fix_by_reduced_cost, propagate_counts
from pyomo_buyin.engines.bnb.pool import Pool, pop, push
from pyomo_buyin.engines.bounds.lattice_bound import lattice_bound
from pyomo_buyin.engines.jit.kernels import entry, kernel
from pyomo_buyin.engines.jit.structs import Struct
from pyomo_buyin.engines.jit.vectors import fill
from pyomo_buyin.engines.node.free_set import STALE
from pyomo_buyin.engines.node.iteration import copy_node, pin, pinned_value, relax
from pyomo_buyin.engines.relaxation.state import NONE, QUICK, THOROUGH, Data, Node, Work
from pyomo_buyin.engines.tolerances import NEAR_ZERO, ROUNDING

PAUSED, EXHAUSTED, NEEDS_ROOM, STUCK = 0, 1, 2, 3
CONE_PATIENCE = 2.0
PLUNGE = 0.5  # of the way from the best open bound to the cutoff


class Tree(Struct):
    node: Node
    sibling: Node  # of `node`, kept out of the pool while it may be next
    candidate: Node
    incumbent: Node
    split: Split
    nodes: int
    unfinished: int  # of the nodes, those that the node solver gave up
    opinion_due: int  # from this node on, such a one is left to Python
    node_limit: int
    iteration_limit: int
    diving: bool  # whether `node` is open
    has_sibling: bool
    sibling_bound: float
    effort: int  # for the next solve of `node`
    bound: float  # of `node`
    fixing: bool
    best: float  # a solution must beat this
    cutoff: float  # a node whose bound reaches this is closed
    rel_gap: float  # with abs_gap: how far below a new best the cutoff goes
    abs_gap: float
    found: bool  # whether `incumbent` is new
    rounding_due: int  # from this node on, one that lacks only whole lots is shown to Python
    is_roundable: bool  # whether `candidate` is such a node
    closed: float  # the least bound of any closed node


@kernel
def _close(tree: Tree, bound: float) -> None:
    tree.closed = min(tree.closed, bound)
    tree.diving = False


@kernel
def _queue_sibling(tree: Tree, pool: Pool) -> None:
    if tree.has_sibling:
        push(pool, tree.sibling, tree.sibling_bound)
    tree.has_sibling = False


@kernel
def _branch(data: Data, tree: Tree, pool: Pool) -> None:
    """Carry on with one child, and keep the other at hand."""
    _queue_sibling(tree, pool)
    copy_node(tree.node, tree.sibling)
    is_upper, tree.sibling_bound = tree.split.upper_first, tree.bound
    tree.has_sibling = branching.restrict(data.pieces, tree.sibling, tree.split, not is_upper)
    tree.diving = branching.restrict(data.pieces, tree.node, tree.split, is_upper)
    tree.effort = QUICK


@kernel
def _select_node(tree: Tree, work: Work, pool: Pool) -> None:
    """The sibling, which starts warm and leads on to a leaf, unless a far better node waits."""
    least = pool.keys[0] if pool.heap_size > 0 and pool.stack_size == 0 else tree.sibling_bound
    if tree.has_sibling and not tree.sibling_bound - least > PLUNGE * (tree.cutoff - least):
        copy_node(tree.sibling, tree.node)
        tree.bound, tree.has_sibling = tree.sibling_bound, False
    else:
        _queue_sibling(tree, pool)
        tree.bound = pop(pool, tree.node, tree.cutoff)
        work.active.updates = STALE + 1  # the old factor is of no use here
    tree.effort, tree.diving = QUICK, True


@kernel
def _improves(data: Data, tree: Tree, work: Work) -> bool:
    """Solve exactly on the pieces that x lies in."""
    candidate = tree.candidate
    copy_node(tree.node, candidate)
    for i in range(data.size):
        pin(data.pieces, candidate, i, tree.split.nearest[i])
    for i in range(data.size, len(candidate.x)):
        candidate.lower[i], candidate.upper[i] = data.pieces.lower[0, i], data.pieces.upper[0, i]
    fill(candidate.count_duals, 0.0)
    bound = relax(data, candidate, work, tree.best, THOROUGH)
    if bound >= tree.best or not work.steps.is_feasible or work.halted:
        return False
    value = pinned_value(data, candidate, work, 0.0)
    if not value + ROUNDING * abs(value) < tree.best:
        return False
    copy_node(candidate, tree.incumbent)
    tree.best, tree.found = value, True
    tree.cutoff = min(tree.cutoff, value - max(tree.rel_gap * abs(value), tree.abs_gap))
    if abs(value) < NEAR_ZERO * ROUNDING * work.scale.objective:
        tree.iteration_limit = 0  # a true zero ends the search, which would only chase rounding
    return True


@kernel
def _explore(data: Data, tree: Tree, work: Work, pool: Pool) -> bool:
    """Solve the current node, then close it, split it, or leave it to be solved again.

    False if it needs a second opinion: the solve was not finished, or it is a leaf that stays open.
    """
    node, split = tree.node, tree.split
    if not propagate_counts(data.rows, node, work.prices):
        _close(tree, math.inf)
        return True
    tree.bound = max(tree.bound, relax(data, node, work, tree.cutoff, tree.effort))
    if data.has_lattice and not data.has_lot_envelopes and tree.bound < tree.cutoff:
        tree.bound = max(tree.bound, lattice_bound(data, node, work, tree.cutoff))
    if tree.bound >= tree.cutoff:
        _close(tree, tree.bound)
    if not tree.diving or work.halted:
        return True
    tree.unfinished += not work.steps.is_finished
    if not work.steps.is_finished and tree.nodes >= tree.opinion_due:
        return False
    is_broken = branching.choose(data, node, work, split)
    if split.variable == NONE:
        branching.choose_any(data, node, work, split)
    is_leaf, is_beaten = split.variable == NONE, work.bound.surplus > 0
    is_cut = not is_leaf and branching.choose_cone_var(data, node, work, split, CONE_PATIENCE)
    has_room = tree.fixing and work.bound.room > 0
    if (has_room and fix_by_reduced_cost(work.prices, node, work.bound.room)) or is_cut:
        tree.closed = min(tree.closed, tree.cutoff)
    if not (is_broken or (is_cut and is_beaten)):
        if _improves(data, tree, work):
            tree.effort = THOROUGH if is_leaf else tree.effort
            return True
        if tree.effort == QUICK:
            tree.effort = THOROUGH
            return True
    if is_broken and split.below < math.inf and not is_cut and tree.nodes >= tree.rounding_due:
        copy_node(node, tree.candidate)
        tree.is_roundable, tree.iteration_limit = True, 0
    if not is_leaf:
        _branch(data, tree, pool)
    elif is_broken and not propagate_counts(data.rows, node, work.prices):
        _close(tree, math.inf)
    return not (is_leaf and tree.diving) or work.halted


@entry
def search(data: Data, tree: Tree, work: Work, pool: Pool) -> int:
    """Explore until one of the tree's limits is reached, or Python has something to do."""
    ending = EXHAUSTED
    while ending == EXHAUSTED and tree.diving + tree.has_sibling + pool.heap_size + pool.stack_size:
        if tree.nodes >= tree.node_limit or work.iterations >= tree.iteration_limit or work.halted:
            ending = PAUSED
        elif pool.spare_size < 2:
            ending = NEEDS_ROOM
        elif not tree.diving:
            _select_node(tree, work, pool)
        elif tree.bound >= tree.cutoff:
            _close(tree, tree.bound)
        else:
            tree.nodes += 1
            ending = ending if _explore(data, tree, work, pool) else STUCK
    _queue_sibling(tree, pool)
    return ending
