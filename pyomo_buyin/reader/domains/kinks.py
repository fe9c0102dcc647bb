"""Cut a domain's pieces at the kinks of a cost, which then is one more affine helper on each."""

from __future__ import annotations

import math
from dataclasses import replace

from pyomo_buyin.engines.problem import MAX_PIECES
from pyomo_buyin.engines.tolerances import SAME_NUMBER
from pyomo_buyin.reader.domains.cases import Case
from pyomo_buyin.reader.domains.pieces import Domain, on_lattice
from pyomo_buyin.reader.model.costs import Cost


def with_cost(domain: Domain, key: int, cost: Cost) -> Domain | None:
    """`key` is the argument's number in the block. None if there would be too many pieces."""
    pieces: list[Case] = []
    for piece in domain.pieces:
        parts = _parts(piece, *(piece.helpers[key - 1] if key else (1.0, 0.0)), cost)
        if domain.step and len(parts) > 1:
            parts = _on_lots(parts, piece, domain)
        pieces += parts
    return replace(domain, pieces=tuple(pieces)) if len(pieces) <= MAX_PIECES else None


def _parts(piece: Case, rate: float, start: float, cost: Cost) -> list[Case]:
    """The argument is start + rate * x."""
    lower, upper = piece.lower, piece.upper
    if not rate or lower == upper:
        line = int(cost.kinks.searchsorted(start + (rate * lower if rate else 0.0)))
        ends, lines = [lower, upper], [line]
    else:
        kinks, way = (cost.kinks - start) / rate, 1 if rate > 0 else -1
        kinks, margin = kinks[::way], SAME_NUMBER * (abs(start / rate) + abs(kinks[::way]))
        first, end = int((kinks - margin <= lower).sum()), int((kinks + margin < upper).sum())
        ends = [lower, *kinks[first:end].tolist(), upper]
        lines = list(range(len(kinks) + 1))[::way][first : max(first, end) + 1]
    slopes, offsets = cost.slopes[lines], cost.offsets[lines]
    forms = zip((slopes * rate).tolist(), (slopes * start + offsets).tolist(), strict=True)
    each = zip(ends, ends[1:], forms, strict=False)
    found = [Case(low, high, (*piece.helpers, form)) for low, high, form in each]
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
