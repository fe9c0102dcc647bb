"""Where whole lots are much of the objective, draw each envelope through the lattice points.

Nearly every variable of a relaxed solution then rests on a whole lot. Where lots are too fine to
matter, walking from one to the next would only cost time.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_buyin.engines.node.solver import NodeSolver
from pyomo_buyin.engines.relaxation.state import Data, Node

WORTHWHILE = 1e-3  # of the objective: what rounding may be expected to cost


def with_lot_envelopes(solver: NodeSolver, data: Data, root: Node) -> tuple[Data, Node]:
    """The data and the root to search from. A ratio or a cone has its own use for the lattice."""
    if not data.has_lattice or solver.lifting.cone_vars or not data.quads.separable.any():
        return data, root
    start = root.copy()
    bound, pieces = solver.solve(start, data), data.pieces
    costs = solver.work.prices.curvature * pieces.step**2 * (start.x != 0)
    if not WORTHWHILE * abs(bound) < costs.sum() / 12 < math.inf:
        return data, root
    whole = np.flatnonzero(pieces.step)
    point = solver.lifting.problem.domains.nearest(start.x)
    start.x[whole], start.home[whole] = point.x[whole], point.piece[whole]
    return data.replaced(has_lot_envelopes=True), start
