"""Bounds that rows imply. Each is widened by its rounding, so it never cuts off a solution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.problem import Affine, Array, Domains, Row
from pyomo_buyin.engines.tolerances import IMPLIED_MARGIN, ROUNDING

PASSES = 4
LOOSE = 8.0  # a finite bound is replaced only if it is this many times too wide


def propagate(
    matrix: Array, sides: Array, lower: Array, upper: Array, clock: Clock | None = None
) -> tuple[Array, Array]:
    """The variables' bounds, tightened by the rows  sides[0] <= matrix x <= sides[1]."""
    weights, limits = np.vstack([matrix, -matrix]), np.concatenate([sides[1], -sides[0]])
    weights, limits = weights[limits < math.inf], limits[limits < math.inf, None]
    rising, falling = weights > 0, weights < 0
    for _ in range(PASSES if len(limits) else 0):
        if clock is not None:
            clock.check()
        least = weights * np.where(rising, lower, np.where(falling, upper, 0.0))
        is_open = np.isinf(least)
        least[is_open] = 0.0
        rounding = ROUNDING * (np.abs(least).sum(axis=1, keepdims=True) + np.abs(limits))
        room = limits - least.sum(axis=1, keepdims=True) + rounding + least
        room[is_open.sum(axis=1, keepdims=True) > is_open] = math.inf
        with np.errstate(all="ignore"):
            room /= weights
        high = np.minimum(upper, room.min(axis=0, where=rising, initial=math.inf))
        low = np.maximum(lower, room.max(axis=0, where=falling, initial=-math.inf))
        if (high >= upper).all() and (low <= lower).all():
            break
        lower, upper = low, high
    return lower, upper


def implied_by(rows: Sequence[Row], domains: Domains, clock: Clock) -> tuple[Array, Array]:
    """What a row's pieces add counts as a range of its constant."""
    matrix, sides = np.zeros((len(rows), len(domains.count))), np.zeros((2, len(rows)))
    for position, row in enumerate(rows):
        body = row.body
        least = most = body.constant
        if not body.is_plain:
            least, most = replace(body, slope=np.zeros_like(body.slope)).extent(domains)
        matrix[position] = body.slope
        sides[:, position] = row.lower - most - row.rounding, row.upper - least + row.rounding
    return propagate(matrix, sides, domains.least, domains.most, clock)


def pulled_in(domains: Domains, low: Array, high: Array) -> Domains:
    """The domains with infinite or very loose ends replaced, as a budget does for weights."""
    ends = np.abs(np.array([low, high]))
    reach = np.where(ends < math.inf, ends, 0.0).max(axis=0)
    is_low = (low > domains.least) & (-domains.least > LOOSE * reach)
    is_high = (high < domains.most) & (domains.most > LOOSE * reach)
    if not (is_low.any() or is_high.any()):
        return domains
    low = np.where(is_low, low - IMPLIED_MARGIN * reach, domains.least)
    high = np.where(is_high, high + IMPLIED_MARGIN * reach, domains.most)
    step = np.where(domains.step > 0, domains.step, 1.0)
    origin, on_lattice = domains.origin, domains.step > 0
    low = np.where(on_lattice & is_low, origin + step * np.ceil((low - origin) / step), low)
    high = np.where(on_lattice & is_high, origin + step * np.floor((high - origin) / step), high)
    # A piece is never cut to nothing, so the pieces keep their numbers: the rows rule out the rest.
    lower = np.minimum(np.maximum(domains.lower, low), domains.upper)
    return replace(domains, lower=lower, upper=np.maximum(np.minimum(domains.upper, high), lower))


def range_under(body: Affine, rows: Sequence[Row], domains: Domains) -> tuple[float, float]:
    """The range of a function: from the domains, and from each row on its own."""
    least, most = body.extent(domains)
    for row in rows:
        low, high = _range_given(body, row, domains)
        least, most = max(least, low), min(most, high)
    return least, most


def _range_given(body: Affine, row: Row, domains: Domains) -> tuple[float, float]:
    """As a multiple of the row plus a remainder."""
    length = row.body.slope @ row.body.slope
    factor = (body.slope @ row.body.slope) / length if length else 0.0
    if factor == 0:
        return -math.inf, math.inf
    pieces = len(domains.lower)
    own = np.array(body.tables(pieces))
    rest = own - factor * np.array(row.body.tables(pieces))
    rest[np.abs(rest) <= ROUNDING * np.abs(own)] = 0.0
    constant = body.constant - factor * row.body.constant
    least, most = Affine(np.zeros_like(body.slope), constant, rest[0], rest[1]).extent(domains)
    ends = sorted((factor * row.lower, factor * row.upper))
    slack = ROUNDING * (abs(least) + abs(most)) if rest.any() else 0.0
    return ends[0] + least - slack, ends[1] + most + slack
