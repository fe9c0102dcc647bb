"""The way into the node solver and out of it, in kernels: in Python it would outlast a solve."""

from pyomo_buyin.engines.jit.kernels import entry
from pyomo_buyin.engines.node.scaling import guess_scale
from pyomo_buyin.engines.relaxation.piece_sets import add_piece
from pyomo_buyin.engines.relaxation.state import Data, Node, Work
from pyomo_buyin.engines.tolerances import ENDLESS, ZERO


@entry
def prepare_root(data: Data, root: Node, work: Work) -> None:
    """Close the open ranges, and make a blank node and a blank work ready for the first solve."""
    pieces, matrix = data.pieces, data.rows.matrix
    for i in range(len(root.x)):
        for k in range(len(pieces.lower)):
            pieces.lower[k, i] = min(max(pieces.lower[k, i], -ENDLESS), ENDLESS)
            pieces.upper[k, i] = min(max(pieces.upper[k, i], -ENDLESS), ENDLESS)
        root.lower[i], root.upper[i] = pieces.lower[0, i], pieces.upper[len(pieces.upper) - 1, i]
        add_piece(root.live, 0, i)  # a cone variable has no other
        for row in range(len(matrix)):
            work.active.columns[i, row] = matrix[row, i]
    guess_scale(data, root, work)


@entry
def without_specks(data: Data, node: Node, work: Work) -> None:
    """Put x into `work.bound.least`, with the values that are only rounding as zeros."""
    for i in range(data.size):
        is_speck = abs(node.x[i]) < ZERO * work.scale.unit[i]
        is_speck &= data.pieces.lower[node.home[i], i] <= 0
        work.bound.least[i] = 0.0 if is_speck else node.x[i]
