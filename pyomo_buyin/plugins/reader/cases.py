"""Split one variable and its helpers into cases, in each of which every helper is affine.

Variable 0 is the main one. Binaries are enumerated; a continuous helper is then fixed by its
bounds, solved from an equality, or pushed in the direction that harms nothing outside.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

CONSTANT = -1  # the key of the constant in a linear form
ROUNDING = 1e-12

Form = dict[int, float]
LocalRow = tuple[Form, float, float]


class NoPattern(Exception):
    """The helpers are not a function of the main variable."""


@dataclass(frozen=True)
class Use:
    """How a row or an objective outside the block depends on the helpers."""

    coefficients: tuple[tuple[int, float], ...]
    harmless: int  # -1 if lowering it harms nothing, 1 if raising it does not, 0 if either may


@dataclass(frozen=True)
class Case:
    lower: float
    upper: float
    helpers: tuple[tuple[float, float], ...]  # slope and offset of variables 1, 2, ...


@dataclass
class System:
    rows: list[LocalRow]
    lower: list[float]
    upper: list[float]
    solved: dict[int, Form]

    def copy(self) -> System:
        return System(list(self.rows), list(self.lower), list(self.upper), dict(self.solved))

    def solve(self, variable: int, form: Form) -> None:
        """Replace a variable everywhere; its bounds become a row."""
        self.rows.append(({variable: 1.0}, self.lower[variable], self.upper[variable]))
        self.rows = [(_substitute(row, variable, form), low, high) for row, low, high in self.rows]
        self.solved = {key: _substitute(old, variable, form) for key, old in self.solved.items()}
        self.solved[variable] = form

    def solve_row(self, variable: int, row: Form, target: float) -> None:
        pivot = row[variable]
        form = {key: -c / pivot for key, c in row.items() if key != variable}
        form[CONSTANT] = (target - row.get(CONSTANT, 0.0)) / pivot
        self.solve(variable, form)

    def tighten(self, size: float) -> bool:
        """Turn rows in one variable into bounds. False if the system has no solution."""
        rows, self.rows = self.rows, []
        for row, low, high in rows:
            constant = row.get(CONSTANT, 0.0)
            keys = [key for key in row if key != CONSTANT]
            if len(keys) > 1:
                self.rows.append((row, low, high))
            elif keys:
                key, c = keys[0], row[keys[0]]
                low, high = (low - constant) / c, (high - constant) / c
                self.lower[key] = max(self.lower[key], low if c > 0 else high)
                self.upper[key] = min(self.upper[key], high if c > 0 else low)
            elif max(low - constant, constant - high) > ROUNDING * max(abs(constant), size):
                return False
        for key, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            if low != high and math.isclose(low, high, rel_tol=ROUNDING, abs_tol=ROUNDING * size):
                self.lower[key] = self.upper[key] = min(low, high, key=lambda end: len(repr(end)))
            elif low > high:
                return False
        return True


def _substitute(form: Form, variable: int, replacement: Form) -> Form:
    if variable not in form:
        return form
    form = dict(form)
    weight = form.pop(variable)
    for key, coefficient in replacement.items():
        term = weight * coefficient
        form[key] = form.get(key, 0.0) + term
        if abs(form[key]) <= 1e-14 * abs(term):
            del form[key]
    return form


def cases(
    system: System, binaries: list[int], uses: tuple[Use, ...], size: float
) -> Iterator[Case]:
    """`size` is the main variable's magnitude, against which rounding is judged."""
    while system.tighten(size):
        unsolved = [key for key in range(1, len(system.lower)) if key not in system.solved]
        if not unsolved:
            forms = [system.solved[key] for key in range(1, len(system.lower))]
            helpers = tuple((form.get(0, 0.0), form.get(CONSTANT, 0.0)) for form in forms)
            yield Case(system.lower[0] + 0.0, system.upper[0] + 0.0, helpers)
            return
        binary = next((key for key in unsolved if key in binaries), None)
        if binary is not None:
            for choice in (0.0, 1.0):
                if system.lower[binary] - 1e-9 <= choice <= system.upper[binary] + 1e-9:
                    branch = system.copy()
                    branch.lower[binary] = branch.upper[binary] = choice
                    branch.solve(binary, {CONSTANT: choice})
                    yield from cases(branch, binaries, uses, size)
            return
        if not _solve_one(system, unsolved):
            for branch in _pushed(system, unsolved[0], uses):
                yield from cases(branch, binaries, uses, size)
            return


def _solve_one(system: System, unsolved: list[int]) -> bool:
    for key in unsolved:
        if system.lower[key] == system.upper[key]:
            system.solve(key, {CONSTANT: system.lower[key]})
            return True
    for position, (row, low, high) in enumerate(system.rows):
        if low == high:
            del system.rows[position]
            system.solve_row(next(key for key in unsolved if key in row), row, low)
            return True
    return False


def _pushed(system: System, variable: int, uses: tuple[Use, ...]) -> Iterator[System]:
    """One system for each row that can stop the variable on its way in a harmless direction."""
    rates = {key: form.get(variable, 0.0) for key, form in system.solved.items()} | {variable: 1.0}
    effects = [(sum(c * rates.get(key, 0.0) for key, c in use.coefficients), use) for use in uses]
    rows = [*system.rows, ({variable: 1.0}, system.lower[variable], system.upper[variable])]
    for way in (-1, 1):
        if any(effect != 0 and way * effect * use.harmless <= 0 for effect, use in effects):
            continue
        stops = [
            (row, high if way * row[variable] > 0 else low)
            for row, low, high in rows
            if variable in row
        ]
        stops = [(row, end) for row, end in stops if math.isfinite(end)]
        for row, end in stops:
            branch = system.copy()
            branch.solve_row(variable, row, end)
            yield branch
        if stops:
            return
    raise NoPattern
