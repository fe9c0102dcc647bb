"""Decide which variables only help to describe another one."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

from pyomo_buyin.engines.problem import Array

LONGEST_LOCAL_ROW = 6


def owners(rows: list[dict[int, float]], mains: Iterable[int], integer: Array) -> list[int]:
    """For each variable, the main variable that it belongs to; itself for a main one.

    A variable joins the main one with which it shares most short rows. A poor guess costs speed,
    never correctness: a group that fits no pattern is taken apart again.
    """
    touching = defaultdict(list)
    for row in rows:
        if 1 < len(row) <= LONGEST_LOCAL_ROW:
            for variable in row:
                touching[variable].append(row)
    owner = [-1] * len(integer)

    def grow(seeds: list[int]) -> None:
        for seed in seeds:
            owner[seed] = seed
        while seeds:
            votes: dict[int, Counter[int]] = defaultdict(Counter)
            for variable in seeds:
                for row in touching[variable]:
                    if all(owner[other] in (-1, owner[variable]) for other in row):
                        for other in row:
                            if owner[other] < 0:
                                votes[other][owner[variable]] += LONGEST_LOCAL_ROW + 1 - len(row)
            for variable, counted in votes.items():
                owner[variable] = max(counted, key=counted.__getitem__)
            seeds = list(votes)

    grow(list(mains))
    for variable in sorted(range(len(owner)), key=lambda v: bool(integer[v])):
        if owner[variable] < 0:
            grow([variable])
    return owner
