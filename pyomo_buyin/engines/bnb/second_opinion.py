"""Clarabel's opinion of a node that the compiled solver could not finish."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from pyomo_buyin.engines.bnb.choice import suits_clarabel
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.outside.conic.box import Box
from pyomo_buyin.engines.problem import Point, Problem
from pyomo_buyin.engines.relaxation.state import Node

if TYPE_CHECKING:  # Most solves never need to import Clarabel.
    from pyomo_buyin.engines.outside.conic.solver import ConicSolver


class SecondOpinion:
    def __init__(self, problem: Problem, clock: Clock, gap: float) -> None:
        self.problem, self.clock, self.gap = problem, clock, gap

    @functools.cached_property
    def is_affordable(self) -> bool:
        """Whether a node that is no leaf can be referred."""
        return suits_clarabel(self.problem)

    @functools.cached_property
    def _solver(self) -> ConicSolver:
        from pyomo_buyin.engines.outside.conic.solver import ConicSolver

        return ConicSolver(self.problem, self.clock, self.gap)

    def opinion(self, node: Node, cutoff: float) -> tuple[Point | None, float, bool]:
        """A solution or None, a bound, and whether the node is a leaf."""
        from pyomo_buyin.engines.outside.conic.leaves import solved_leaf

        domains, size = self.problem.domains, self.problem.size
        live = node.live[:size] >> np.arange(len(domains.lower))[:, None] & 1 == 1
        box = Box.of(domains).within(node.lower[:size], node.upper[:size], live)
        if box is None:
            return None, math.inf, True
        if not box.is_undecided.any():
            leaf = Point(np.clip(0.0, box.lower, box.upper), box.live.argmax(axis=0))
            return *solved_leaf(self.problem, leaf, self.clock, cutoff, self.gap), True
        if not self.is_affordable:
            return None, -math.inf, False
        found = self._solver.solve(box, cutoff)
        return found.point, found.bound, not found.box.is_undecided.any()
