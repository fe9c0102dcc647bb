"""A Cholesky factor that grows and shrinks by one variable.

The lower triangle is packed by rows, and each diagonal entry is stored as its reciprocal.
"""

import math

from pyomo_buyin.engines.compiled import inlined, inner
from pyomo_buyin.engines.problem import Array
from pyomo_buyin.engines.qp.state import SMALLEST_PIVOT


@inlined
def row_of(factor: Array, index: int) -> Array:
    start = index * (index + 1) // 2
    return factor[start : start + index + 1]


@inner
def dot(first: Array, second: Array, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += first[i] * second[i]
    return total


@inner
def add_multiple(target: Array, weight: float, source: Array, length: int) -> None:
    for i in range(length):
        target[i] += weight * source[i]


@inner
def forward(factor: Array, size: int, vector: Array) -> None:
    for i in range(size):
        row = row_of(factor, i)
        vector[i] = (vector[i] - dot(row, vector, i)) * row[i]


@inner
def solve(factor: Array, size: int, vector: Array) -> None:
    forward(factor, size, vector)
    for i in range(size - 1, -1, -1):
        row = row_of(factor, i)
        vector[i] *= row[i]
        add_multiple(vector, -vector[i], row, i)


@inner
def append(factor: Array, size: int) -> None:
    """Factor row `size`, which holds the new row of the matrix.

    A singular matrix gets a tiny pivot, so its flat direction is followed to the next bound.
    """
    row = row_of(factor, size)
    forward(factor, size, row)
    row[size] = 1.0 / math.sqrt(max(row[size] - dot(row, row, size), SMALLEST_PIVOT))


@inner
def delete(factor: Array, size: int, index: int, rotations: Array) -> None:
    """Remove a row and its column; Givens rotations restore the triangle."""
    for i in range(index, size - 1):
        source, target = row_of(factor, i + 1), row_of(factor, i)
        for j in range(index):
            target[j] = source[j]
        carried = source[index]
        for j in range(index, i):
            cosine, sine, following = rotations[j, 0], rotations[j, 1], source[j + 1]
            target[j] = cosine * carried + sine * following
            carried = cosine * following - sine * carried
        diagonal = 1.0 / source[i + 1]
        inverse = 1.0 / math.sqrt(carried * carried + diagonal * diagonal)
        rotations[i, 0], rotations[i, 1] = carried * inverse, diagonal * inverse
        target[i] = inverse
