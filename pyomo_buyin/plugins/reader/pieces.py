"""The ordered pieces of one variable's domain, from the rows that concern it alone."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

from pyomo_buyin.engines.problem import MAX_PIECES
from pyomo_buyin.plugins.reader.cases import ROUNDING, Case, NoPattern, System, Use, cases
from pyomo_buyin.plugins.reader.patterns import Interval

MAX_BINARIES = 6


@dataclass(frozen=True)
class Block:
    """A main variable, numbered 0, and its helpers. Equal blocks are analysed once."""

    rows: tuple[tuple[tuple[tuple[int, float], ...], float, float], ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    integer: tuple[bool, ...]
    holes: tuple[Interval, ...]
    lattice: tuple[float, float] | None  # step and origin
    uses: tuple[Use, ...]


@dataclass(frozen=True)
class Domain:
    pieces: tuple[Case, ...]  # empty if no value is allowed
    step: float
    origin: float
    cases: tuple[Case, ...]
    uses: tuple[Use, ...]

    def helpers(self, piece: int, x: float) -> list[float]:
        """Their values, from the first case that is as good as the piece: z = 0 where y = 0."""
        case = chosen = self.pieces[piece]
        for other in self.cases:
            if other.lower == x == other.upper and _dominates(other, chosen, (x,), self.uses):
                case = other
                break
        return [slope * x + offset for slope, offset in case.helpers]


def domain_of(block: Block) -> Domain:
    system = System(
        [(dict(row), low, high) for row, low, high in block.rows],
        list(block.lower),
        list(block.upper),
        {},
    )
    integers = [key for key in range(1, len(block.lower)) if block.integer[key]]
    step, origin = _lattice(block, system, integers)
    binaries = [key for key in integers if key not in system.solved]
    if len(binaries) > MAX_BINARIES or any(
        block.lower[k] < 0 or block.upper[k] > 1 for k in binaries
    ):
        raise NoPattern
    ends = [abs(end) for end in (block.lower[0], block.upper[0]) if 0 < abs(end) < math.inf]
    size = min(*ends, 1.0) if ends else 1e-3
    found = list(cases(system, binaries, block.uses, size))
    for hole in block.holes:
        found = [part for case in found for part in _without(case, hole, size)]
    if step:
        found = [
            case
            for case in (_on_lattice(c, step, origin) for c in found)
            if case.lower <= case.upper
        ]
    found = _with_shared_ends(found, size)
    pieces = _ordered(found, block.uses)
    if len(pieces) > MAX_PIECES:
        raise NoPattern
    return Domain(tuple(pieces), step, origin, tuple(found), block.uses)


def _lattice(block: Block, system: System, integers: list[int]) -> tuple[float, float]:
    """Of the main variable: given, its own, or from an equality with one integer, as in (47)."""
    found = [block.lattice] if block.lattice else []
    found += [(1.0, 0.0)] if block.integer[0] else []
    for position, (row, low, high) in enumerate(system.rows):
        counter = next((key for key in integers if row.keys() == {0, key}), None)
        if low == high and counter is not None and block.upper[counter] - block.lower[counter] > 1:
            found.append((abs(row[counter] / row[0]), low / row[0] + 0.0))
            del system.rows[position]
            system.solve_row(counter, row, low)
            break
    if len(found) > 1:
        raise NoPattern
    return found[0] if found else (0.0, 0.0)


def _without(case: Case, hole: Interval, size: float) -> list[Case]:
    slack = ROUNDING * size
    if hole[0] >= hole[1] or hole[1] <= case.lower or hole[0] >= case.upper:
        return [case]
    parts = []
    if hole[0] > -math.inf and case.lower <= hole[0] + slack:
        parts.append(replace(case, upper=hole[0] if hole[0] > case.lower + slack else case.lower))
    if hole[1] < math.inf and case.upper >= hole[1] - slack:
        parts.append(replace(case, lower=hole[1] if hole[1] < case.upper - slack else case.upper))
    return parts


def _on_lattice(case: Case, step: float, origin: float) -> Case:
    lower, upper = (case.lower - origin) / step, (case.upper - origin) / step
    if math.isfinite(lower):
        lower = math.ceil(lower - 1e-12 * (1 + abs(lower)))
    if math.isfinite(upper):
        upper = math.floor(upper + 1e-12 * (1 + abs(upper)))
    return replace(case, lower=origin + step * lower, upper=origin + step * upper)


def _with_shared_ends(found: list[Case], size: float) -> list[Case]:
    """Ends that differ by rounding alone become one number."""
    seen: list[float] = []

    def shared(end: float) -> float:
        near = (
            old for old in seen if math.isclose(old, end, rel_tol=ROUNDING, abs_tol=ROUNDING * size)
        )
        seen.append(next(near, end))
        return seen[-1]

    return [Case(shared(case.lower), shared(case.upper), case.helpers) for case in found]


def effect(case: Case, use: Use) -> tuple[float, float]:
    """The slope and the offset that the helpers add to an outside function."""
    slope = offset = 0.0
    for key, coefficient in use.coefficients:
        slope += coefficient * case.helpers[key - 1][0]
        offset += coefficient * case.helpers[key - 1][1]
    return slope, offset


def _dominates(case: Case, other: Case, ends: tuple[float, ...], uses: tuple[Use, ...]) -> bool:
    for use in uses:
        (slope, offset), (other_slope, other_offset) = effect(case, use), effect(other, use)
        for end in ends:
            x = max(min(end, 1e100), -1e100)
            change = (slope - other_slope) * x + offset - other_offset
            noise = ROUNDING * (abs(offset) + abs(other_offset) + abs((slope - other_slope) * x))
            if abs(change) > noise and change * use.harmless <= 0:
                return False
    return True


def _best(found: list[Case], ends: tuple[float, ...], uses: tuple[Use, ...]) -> list[Case]:
    """The cases over these ends that no other one beats; of equals, the first."""
    best: list[Case] = []
    for case in found:
        covers = case.lower <= ends[0] and ends[-1] <= case.upper
        if covers and not any(_dominates(kept, case, ends, uses) for kept in best):
            best = [kept for kept in best if not _dominates(case, kept, ends, uses)] + [case]
    return best


def _ordered(found: list[Case], uses: tuple[Use, ...]) -> list[Case]:
    ends = sorted({end for case in found for end in (case.lower, case.upper)})
    stretches = [_best(found, pair, uses) for pair in itertools.pairwise(ends)]
    if any(len(stretch) > 1 for stretch in stretches):
        raise NoPattern
    pieces: list[Case] = []
    for position, end in enumerate(ends):
        before = stretches[position - 1] if position else []
        after = stretches[position] if position < len(stretches) else []
        points = [
            Case(end, end, case.helpers)
            for case in _best(found, (end,), uses)
            if not any(_dominates(side, case, (end,), uses) for side in before + after)
        ]
        pieces += points
        if after and before and not points and after[0].helpers == before[0].helpers:
            pieces[-1] = replace(pieces[-1], upper=ends[position + 1])
        elif after:
            pieces.append(Case(end, ends[position + 1], after[0].helpers))
    return pieces
