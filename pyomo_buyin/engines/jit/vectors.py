"""Loops over vectors, which the compiler inlines and vectorises."""

from pyomo_buyin.engines.jit.kernels import kernel
from pyomo_buyin.engines.jit.structs import Matrix, Vector


@kernel
def dot(first: Vector, second: Vector) -> float:
    """Over the length of the first."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def add_multiple(target: Vector, weight: float, source: Vector) -> None:
    """Over the length of the source."""
    for i in range(len(source)):
        target[i] += weight * source[i]


@kernel
def set_multiple(target: Vector, weight: float, source: Vector) -> None:
    for i in range(len(source)):
        target[i] = weight * source[i]


@kernel
def fill(target: Vector, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def add_rows(target: Vector, weights: Vector, matrix: Matrix) -> None:
    """Add weights'matrix. Rows with a weight go four at a time, to save passes over the target."""
    first = second = third = waiting = 0
    for row in range(len(matrix)):
        if weights[row] == 0:
            continue
        if waiting < 3:
            first, second, third, waiting = row, first, second, waiting + 1
            continue
        a, b, c, d, waiting = weights[first], weights[second], weights[third], weights[row], 0
        p, q, r, s = matrix[first], matrix[second], matrix[third], matrix[row]
        for i in range(len(p)):
            target[i] += (a * p[i] + b * q[i]) + (c * r[i] + d * s[i])
    for _ in range(waiting):
        add_multiple(target, weights[first], matrix[first])
        first, second = second, third
