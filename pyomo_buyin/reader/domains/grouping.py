"""Decide which variables only help to describe another one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

SHORT, LONG = 6, 4000
# For each try: the longest row that may be local, whether a continuous variable may help, and the
# most variables in a group. Only a function with many segments needs the first.
TRIES = (LONG, True, 150), (SHORT, True, 24), (3, True, 24), (SHORT, False, 24), (0, False, 24)
CURVE_BINARIES = 6  # a group with so many may be a curve, and on the first try may have any size
UNCLAIMED = -1

Touching = dict[int, list[dict[int, float]]]  # the short rows of each variable


def owners(
    rows: list[dict[int, float]],
    variables: Sequence[int],
    mains: Iterable[int],
    is_integer: Sequence[bool],
    longest: int,
) -> dict[int, int]:
    """For each variable, the main variable that it belongs to; itself for a main one.

    A variable joins the main one with which it shares short rows. If it shares them with several,
    it describes none, and is a main one itself. A poor guess costs speed, never correctness: a
    group that fits no pattern is grouped again by stricter rules.
    """
    short = [row for row in rows if 1 < len(row) <= min(longest, SHORT)]
    touching, owner = _touching(short), dict.fromkeys(variables, UNCLAIMED)
    _grow(owner, list(mains), touching)
    if longest > SHORT and UNCLAIMED in owner.values():
        wider = _touching([row for row in rows if 1 < len(row) <= longest])
        _widen(owner, [variable for variable, main in owner.items() if main != UNCLAIMED], wider)
    left = [variable for variable, main in owner.items() if main == UNCLAIMED]
    for variable in sorted(left, key=is_integer.__getitem__):
        if owner[variable] == UNCLAIMED:
            _grow(owner, [variable], touching)
    _free_shared(owner, short)
    return owner


def _touching(rows: list[dict[int, float]]) -> Touching:
    touching = defaultdict(list)
    for row in rows:
        for variable in row:
            touching[variable].append(row)
    return touching


def _grow(owner: dict[int, int], mains: list[int], touching: Touching) -> None:
    owner.update(zip(mains, mains, strict=True))
    _widen(owner, mains, touching)


def _widen(owner: dict[int, int], edge: list[int], touching: Touching) -> None:
    """All groups widen by one row at a time, so that none takes what another is as near to."""
    while edge:
        claims = _claims(owner, edge, touching)
        owner.update(claims)
        edge = [variable for variable, main in claims.items() if variable != main]


def _claims(owner: dict[int, int], edge: list[int], touching: Touching) -> dict[int, int]:
    """By the rows that hold no other group's variable. One that two claim is its own main."""
    claims: dict[int, int] = {}
    for variable in edge:
        main = owner[variable]
        for row in touching[variable]:
            strangers = []
            for other in row:
                if owner[other] == UNCLAIMED:
                    strangers.append(other)
                elif owner[other] != main:
                    break
            else:
                for other in strangers:
                    claims[other] = main if claims.get(other, main) == main else other
    return claims


def _free_shared(owner: dict[int, int], rows: list[dict[int, float]]) -> None:
    """A helper that a short row ties to another main variable, without its own, is no helper.

    That row would depend on which piece a stranger lies in, and its relaxation be weak.
    """
    is_changing = True
    while is_changing:
        is_changing = False
        for row in rows:
            strays = [variable for variable in row if owner[variable] not in row]
            if strays and any(owner[variable] == variable for variable in row):
                owner.update(zip(strays, strays, strict=True))
                is_changing = True
