"""Which of the two node solvers suits a problem.

The compiled one is dense, and is made for few rows and few quadratics over many assets. Clarabel
takes milliseconds for any node, but its work follows the non-zeros.
"""

from __future__ import annotations

import numpy as np

from pyomo_buyin.engines.problem import Function, Problem

MANY_QUADS, VARIABLES_A_QUAD = 8, 20
MANY_CELLS, MOST_CELLS = 40_000, 10_000_000  # rows times variables
SPARSE = 0.1  # of the cells
MOST_ENTRIES = 60_000  # with more, and a dense quadratic, one node takes Clarabel seconds


def suits_compiled(problem: Problem) -> bool:
    quads = sum(len(_quadratic_parts(function)) for function in problem.functions)
    if quads > max(MANY_QUADS, problem.size / VARIABLES_A_QUAD):
        return False
    rows = len(problem.rows)
    cells = rows * problem.size
    if cells <= MANY_CELLS or (2 * rows < problem.size and cells <= MOST_CELLS):
        return True
    return _entries(problem) > SPARSE * cells


def suits_clarabel(problem: Problem) -> bool:
    return _entries(problem) <= MOST_ENTRIES


def _quadratic_parts(function: Function) -> list[Function]:
    return [part for part in (function, *function.roots) if part.quadratic is not None]


def _entries(problem: Problem) -> int:
    tables = [row.stored.tables(1)[0].any(axis=0) for row in problem.rows]
    for function in problem.functions:
        tables += [hinges.matrix for hinges in function.hinges]
        for part in _quadratic_parts(function):
            tables += vars(part.quadratic).values()
    return int(sum(map(np.count_nonzero, tables)))
