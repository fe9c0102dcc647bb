"""Write a `Truth` in Pyomo as a person might: in any units, with big-Ms and loose bounds."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from tests.sweep.trial import Trial

INTERVALS = "big-m", "folded big-m", "disjunction", "tight", "holes"
SQUARES = "matrix", "factors", "residuals"
ROOTS = "root", "square", "bounded root", "named root", "named square"


@dataclass(frozen=True)
class Style:
    """None of it changes the answer."""

    capital: float = 1.0  # a variable is the truth's times this
    gain: float = 1.0  # and the objective times this
    big_m: float = 10.0  # in capitals, as is the next
    loose: float | None = 10.0  # the declared bounds
    intervals: str = "tight"
    squares: str = "matrix"
    roots: str = "root"
    row_decades: int = 0  # rows are multiplied by up to so many powers of ten
    maximise: bool = False

    @classmethod
    def drawn(cls, random):
        def power(chance, low, high, usual):
            return (
                float(10.0 ** random.integers(low, high + 1)) if random.random() < chance else usual
            )

        return cls(
            capital=power(0.5, -2, 12, 1.0) * float(random.choice([1, 5])),
            gain=power(0.4, -6, 12, 1.0),
            big_m=power(0.7, 2, 9, 10.0),
            loose=None if random.random() < 0.3 else power(0.6, 2, 9, 10.0),
            intervals=str(random.choice(INTERVALS)),
            squares=str(random.choice(SQUARES)),
            roots=str(random.choice(ROOTS)),
            row_decades=int(random.choice([0, 0, 6])),
            maximise=bool(random.random() < 0.3),
        )


class Writer:
    def __init__(self, truth, style, random):
        self.truth, self.style, self.random = truth, style, random
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(len(truth.options)))
        model.switches, model.helpers = pyo.VarList(domain=pyo.Binary), pyo.VarList()
        model.rows, self.x = pyo.ConstraintList(), list(model.x.values())
        sums = [truth.objective, *(row for row, _, _ in truth.rows)]
        self.is_counted = any(total.features for total in sums)
        self.held = [self._domain(i, options) for i, options in enumerate(truth.options)]
        for total, lower, upper in truth.rows:
            self._row(total, lower, upper)
        self.unit = style.gain * (-1 if style.maximise else 1)
        sense = pyo.maximize if style.maximise else pyo.minimize
        model.objective = pyo.Objective(expr=self.unit * self._objective(), sense=sense)
        if style.intervals == "disjunction":
            pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=style.big_m * style.capital)

    def trial(self, floor):
        def loaded():
            x = np.array([variable.value or 0.0 for variable in self.x]) / self.style.capital
            return self.truth.loss(x, 1e-6 if self.style.intervals == "folded big-m" else 1e-8)

        return Trial(self.model, self.truth.best, loaded, self._loss_of, floor)

    def _domain(self, i, options):
        """Options are one interval; whole numbers; or zero and an interval on either side."""
        style, x, rows = self.style, self.x[i], self.model.rows
        ends = [(option.lower * style.capital, option.upper * style.capital) for option in options]
        far = np.inf if style.loose is None else style.loose * style.capital
        least, most = min(low for low, _ in ends), max(high for _, high in ends)
        x.bounds = max(least, -far * 1e3), min(most, far * 1e3)
        if len(ends) == 1 or any(option.features.get("is_slack") for option in options):
            return 0
        if not options[-1].features:
            count = self.model.helpers.add()
            count.domain, count.bounds = pyo.Integers, (0, len(ends) - 1)
            rows.add(x == ends[1][0] * count)
            return 0
        if style.intervals == "holes" and not self.is_counted:
            for (_, left), (right, _) in itertools.pairwise(sorted(ends)):
                rows.add((x - left) * (x - right) >= 0)
            return 0
        x.bounds = min(least, -far) if least < 0 else 0, max(most, far)
        return self._switches(i, ends)

    def _switches(self, i, ends):
        style, x, model = self.style, self.x[i], self.model
        big = style.big_m * style.capital
        if style.intervals == "disjunction":
            either = Disjunction(expr=[[x >= low, x <= high] for low, high in ends])
            model.add_component(f"either_{i}", either)
            return 1 - either.disjuncts[0].binary_indicator_var
        switches = [model.switches.add() for _ in ends[1:]]
        if len(switches) > 1:
            model.rows.add(sum(switches) <= 1)
        if style.intervals in ("tight", "holes"):
            pairs = list(zip(ends[1:], switches, strict=True))
            model.rows.add(x >= sum(low * z for (low, _), z in pairs))
            model.rows.add(x <= sum(high * z for (_, high), z in pairs))
            return sum(switches)
        model.rows.add(x <= big * sum(switches))
        model.rows.add(x >= -big * sum(switches))
        for (low, high), z in zip(ends[1:], switches, strict=True):
            is_folded = style.intervals == "folded big-m" and style.big_m <= 1e6
            model.rows.add(x >= (low - big) + big * z if is_folded else x >= low - big * (1 - z))
            model.rows.add(x + big * z <= high + big if is_folded else x <= high + big * (1 - z))
        return sum(switches)

    def _affine(self, line):
        """In the model's units."""
        terms = [float(c) * x for c, x in zip(line, self.x, strict=False) if c]
        return sum(terms) + float(line[-1] * self.style.capital)

    def _square(self, part):
        """In the square of the model's units."""
        if self.style.squares == "factors":
            return sum(self._affine(line) ** 2 for line in part)
        if self.style.squares == "residuals":
            residuals = [self.model.helpers.add() for _ in part]
            for residual, line in zip(residuals, part, strict=True):
                self.model.rows.add(residual == self._affine(line))
            return sum(residual**2 for residual in residuals)
        matrix, x = (part.T @ part).tolist(), [*self.x, self.style.capital]
        pairs = ((i, j) for i in range(len(x)) for j in range(len(x)) if matrix[i][j])
        return sum(matrix[i][j] * x[i] * x[j] for i, j in pairs)

    def _root(self, part):
        if self.style.roots == "root":
            return pyo.sqrt(self._square(part))
        bound = self.model.helpers.add()
        bound.setlb(0)
        square = self._square(part)
        left, right = (
            (square, bound**2) if "square" in self.style.roots else (pyo.sqrt(square), bound)
        )
        self.model.rows.add(left == right if "named" in self.style.roots else left <= right)
        return bound

    def _sum(self, total):
        """In the model's units."""
        capital = self.style.capital
        found = self._affine(np.append(total.linear, total.constant))
        for weight, held in zip(total.features.get("held", ()), self.held, strict=False):
            found = found + float(weight * capital) * held
        found = found + sum(self._square(part) for part in total.squares) / capital
        return found + sum(self._root(part) for part in total.roots)

    def _row(self, total, lower, upper):
        factor = 10.0 ** self.random.integers(-self.style.row_decades, self.style.row_decades + 1)
        factor = float(
            factor if total.linear.any() or not total.features else 1 / self.style.capital
        )
        sides = [
            float(side * self.style.capital * factor) if np.isfinite(side) else None
            for side in (lower, upper)
        ]
        body = factor * self._sum(total)
        if not isinstance(body, float):
            self.model.rows.add(body == sides[0] if lower == upper else (sides[0], body, sides[1]))

    def _objective(self):
        objective, below = self.truth.objective, self.truth.denominator
        if below is None:
            return self._sum(objective) / self.style.capital
        square = self._square(*objective.roots)
        if self.style.roots == "root":
            return -self._sum(below) / pyo.sqrt(square)
        return square / self._sum(below) ** 2

    def _loss_of(self, value):
        value /= self.unit
        if self.truth.denominator is None:
            return value
        return -1 / value if self.style.roots == "root" else max(value, 0.0) ** 0.5
