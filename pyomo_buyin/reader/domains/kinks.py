"""Cut a domain's pieces at the kinks of a cost, which then is one more affine helper on each."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace

from pyomo_buyin.engines.problem import MAX_PIECES
from pyomo_buyin.engines.tolerances import SAME_NUMBER
from pyomo_buyin.reader.domains.cases import Case
from pyomo_buyin.reader.domains.pieces import Domain, on_lattice
from pyomo_buyin.reader.model.costs import Cost

Lines = list[tuple[float, float]]  # slopes and offsets


def with_cost(domain: Domain, key: int, cost: Cost) -> Domain | None:
    """`key` is the argument's number in the block. None if there would be too many pieces."""
    pieces: list[Case] = []
    kinks = cost.kinks.tolist()
    lines = list(zip(cost.slopes.tolist(), cost.offsets.tolist(), strict=True))
    for piece in domain.pieces:
        parts = _parts(piece, *(piece.helpers[key - 1] if key else (1.0, 0.0)), kinks, lines)
        if domain.step and len(parts) > 1:
            parts = _on_lots(parts, piece, domain)
        pieces += parts
    return replace(domain, pieces=tuple(pieces)) if len(pieces) <= MAX_PIECES else None


def _parts(piece: Case, rate: float, start: float, kinks: list[float], lines: Lines) -> list[Case]:
    """The argument is start + rate * x."""
    lower, upper = piece.lower, piece.upper
    if not rate or lower == upper:
        line = bisect.bisect_left(kinks, start + (rate * lower if rate else 0.0))
        ends, lines = [lower, upper], [lines[line]]
    else:
        way, reach = 1 if rate > 0 else -1, abs(start / rate)
        kinks = [(kink - start) / rate for kink in kinks[::way]]
        first = bisect.bisect_right(kinks, lower, key=lambda x: x - SAME_NUMBER * (reach + abs(x)))
        end = bisect.bisect_left(kinks, upper, key=lambda x: x + SAME_NUMBER * (reach + abs(x)))
        ends, lines = [lower, *kinks[first:end], upper], lines[::way][first : max(first, end) + 1]
    found = [
        Case(low, high, (*piece.helpers, (slope * rate, slope * start + offset)))
        for low, high, (slope, offset) in zip(ends, ends[1:], lines, strict=False)
    ]
    return [part for part in found if part.lower < part.upper] or found[:1]


def _on_lots(parts: list[Case], piece: Case, domain: Domain) -> list[Case]:
    """Each lattice point goes to one part alone, so that none is searched twice."""
    found, taken, half = [], -math.inf, domain.step / 2
    for part in parts:
        own = on_lattice(part, domain.step, domain.origin)
        lower = piece.lower if own.lower < piece.lower + half else own.lower
        upper = piece.upper if own.upper > piece.upper - half else own.upper
        if lower < taken + half:
            lower = on_lattice(own._replace(lower=taken + half), domain.step, domain.origin).lower
        if lower < upper + half:
            found.append(own._replace(lower=min(lower, upper), upper=upper))
            taken = upper
    return found
