"""Grade many small changes of a support in one compiled call."""

from pyomo_buyin.engines.compiled import entry
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.linking import relax_at
from pyomo_buyin.engines.qp.relaxation import GLANCE, copy_node, pin, pinned_value
from pyomo_buyin.engines.qp.state import HUGE, Data, Node, Work

NEARLY_MET = 1e-8
VIOLATION_COST = 1e4


@entry
def grade_moves(
    data: Data, base: Node, trial: Node, work: Work, moves: Array, merits: Array, cutoff: float
) -> None:
    """Move j puts variable moves[j, c, 0] on piece moves[j, c, 1], for each c.

    Its merit is the objective plus a price on what the rows miss, or HUGE if that is shown to be
    no better than the cutoff or an earlier move. `trial` is left at the last move's solution.
    """
    for j in range(len(moves)):
        copy_node(base, trial)
        for change in range(moves.shape[1]):
            pin(data.pieces, trial, moves[j, change, 0], moves[j, change, 1])
        merits[j] = HUGE
        bound = relax_at(work.tally.relax_address, data, trial, work, cutoff, GLANCE)
        if cutoff >= HUGE or bound < cutoff:
            missed = 0.0
            for residual in work.prices.residual:
                missed += abs(residual)
            merits[j] = pinned_value(data, trial, work.tally)
            if missed > NEARLY_MET:
                merits[j] += VIOLATION_COST * missed
            elif cutoff < HUGE:
                cutoff = min(cutoff, merits[j])
