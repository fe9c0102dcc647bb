"""A small problem stated apart from Pyomo, and solved by trying every choice of intervals.

Each choice is a cone program for Clarabel. Its point counts only if plain arithmetic confirms it,
so the oracle can miss a solution, but cannot invent one.
"""

import itertools
from dataclasses import dataclass, field

import clarabel
import numpy as np
from scipy import sparse

WITNESS = 2e-9  # by how much a point of the oracle may miss a row


@dataclass
class Option:
    """An interval of one variable, and the slope and offset of each feature on it."""

    lower: float
    upper: float
    features: dict = field(default_factory=dict)


@dataclass
class Sum:
    """linear'x + constant + features + |G x + g|^2 for each square + |G x + g| for each root.

    A square or a root is the matrix [G g]. `features` gives a weight for each variable, by name.
    """

    linear: np.ndarray
    constant: float = 0.0
    features: dict = field(default_factory=dict)
    squares: list = field(default_factory=list)
    roots: list = field(default_factory=list)

    def affine(self, choice):
        line = np.append(self.linear, self.constant).astype(float)
        for name, weights in self.features.items():
            for i, option in enumerate(choice):
                line[[i, -1]] += weights[i] * np.array(option.features.get(name, (0, 0)))
        return line

    def value(self, choice, x):
        x = np.append(x, 1.0)
        squares = sum(np.square(part @ x).sum() for part in self.squares)
        return self.affine(choice) @ x + squares + sum(np.linalg.norm(r @ x) for r in self.roots)


@dataclass
class Truth:
    """Minimise the objective, or if there is a denominator its one root over that."""

    options: list
    objective: Sum
    rows: list  # (sum, lower, upper); a curved one has only an upper side
    denominator: Sum | None = None

    def loss(self, x, tolerance):
        """inf if no choice of intervals allows the point."""
        near = [
            [o for o in own if o.lower - tolerance <= value <= o.upper + tolerance]
            for own, value in zip(self.options, x, strict=True)
        ]
        losses = (self._loss(choice, x, tolerance) for choice in itertools.product(*near))
        return min(losses, default=np.inf)

    def _loss(self, choice, x, tolerance):
        for row, lower, upper in self.rows:
            size = abs(upper) if row.squares else max(np.abs(row.linear) @ np.abs(x), 0.01)
            slack = tolerance * min(size, 1.0) + 1e-14 * size
            if not lower - slack <= row.value(choice, x) <= upper + slack:
                return np.inf
        below = 1.0 if self.denominator is None else self.denominator.value(choice, x)
        return self.objective.value(choice, x) / below if below > 1e-9 else np.inf

    def best(self):
        """The least loss that was confirmed; inf if there is none."""
        least = np.inf
        for choice in itertools.product(*self.options):
            lower, upper = np.array([(o.lower, o.upper) for o in choice]).T
            if self._may_be_met(choice, lower, upper):
                least = min(least, self._least_on(choice, lower, upper))
        return least

    def _may_be_met(self, choice, lower, upper):
        ends = np.clip([np.append(lower, 1), np.append(upper, 1)], -1e30, 1e30)
        for row, low, high in self.rows:
            terms = row.affine(choice) * ends
            if terms.min(axis=0).sum() > high + 1e-9 or terms.max(axis=0).sum() < low - 1e-9:
                return False
        return True

    def _least_on(self, choice, lower, upper):
        if (lower == upper).all():
            return self._loss(choice, lower, WITNESS)
        least, unit = np.inf, 1.0
        for _ in range(2):  # a tiny optimum is solved again in its own units
            x = _Program(self, choice, unit).solution()
            loss = np.inf if x is None else self._loss(choice, np.clip(x, lower, upper), WITNESS)
            least = min(least, loss)
            if not 0 < abs(loss) < 1e-3:
                break
            unit = max(abs(loss), 1e-10)
        return least


class _Program:
    """In (x, t, a variable for each root), with t = 1, or else the denominator = 1."""

    def __init__(self, truth, choice, unit):
        self.n = n = len(choice)
        sums = [truth.objective, *(row for row, _, _ in truth.rows)]
        self.size, self.next = n + 1 + sum(len(s.roots) for s in sums), n + 1
        self.blocks, self.choice, one = [], choice, np.eye(self.size)[n]
        first = one if truth.denominator is None else self._line(truth.denominator)
        self._add(clarabel.ZeroConeT, [first], -1.0)
        self._add(clarabel.NonnegativeConeT, [one])
        for own, option in zip(np.eye(self.size), choice, strict=False):
            self._between(own, option.lower, option.upper)
        for row, lower, upper in truth.rows:
            if row.squares:
                room, size = upper * one - self._line(row), abs(upper) or 1.0
                inside = 2 * self._wide(np.vstack(row.squares)) / size**0.5
                self._add(
                    clarabel.SecondOrderConeT, [room / size + one, room / size - one, *inside]
                )
            else:
                self._between(self._line(row), lower, upper)
        self.cost = self._line(truth.objective) / unit
        square = self._wide(np.vstack([np.zeros(n + 1), *truth.objective.squares]))
        self.hessian = 2 * square.T @ square / unit

    def _wide(self, matrix):
        return np.pad(matrix, [(0, 0), (0, self.size - matrix.shape[1])])

    def _line(self, total):
        line = self._wide(total.affine(self.choice)[None])[0]
        for root in total.roots:
            line[self.next] = 1.0
            self._add(clarabel.SecondOrderConeT, [np.eye(self.size)[self.next], *self._wide(root)])
            self.next += 1
        return line

    def _between(self, line, lower, upper):
        one = np.eye(self.size)[self.n]
        if lower == upper:
            self._add(clarabel.ZeroConeT, [line - lower * one])
            return
        for sign, side in ((1, lower), (-1, upper)):
            if np.isfinite(side):
                self._add(
                    clarabel.NonnegativeConeT, [sign * (line - side * one) / max(abs(side), 1)]
                )

    def _add(self, cone, lines, constant=0.0):
        self.blocks.append((cone(len(lines)), np.array(lines), np.full(len(lines), constant)))

    def solution(self):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
        cones, lines, constants = zip(*self.blocks, strict=True)
        found = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(self.hessian)),
            self.cost,
            sparse.csc_matrix(-np.vstack(lines)),
            np.concatenate(constants),
            list(cones),
            settings,
        ).solve()
        x = np.array(found.x)
        is_point = "Infeasible" not in str(found.status) and np.isfinite(x).all() and x[self.n] > 0
        return x[: self.n] / x[self.n] if is_point else None


def root_of(cov, centre=None):
    """[G g] with |G x + g|^2 = (x - centre)' cov (x - centre), accurate for each variance."""
    unit = np.sqrt(cov.diagonal())
    sizes, vectors = np.linalg.eigh(cov / np.outer(*[np.where(unit > 0, unit, 1)] * 2))
    root = (vectors * np.sqrt(np.where(sizes > 1e-14, sizes, 0))).T * unit
    return np.column_stack([root, np.zeros(len(cov)) if centre is None else -root @ centre])
