"""Bounds that rows imply."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_buyin.engines.problem import Affine, Array, Domains, Row

PASSES = 3
LOOSE = 8.0  # a finite bound is replaced only if it is this many times too wide
MARGIN = 1e-6  # keeps an implied bound from ever cutting off a solution by rounding


def propagate(
    matrix: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The variables' bounds, tightened by each linear row in turn."""
    lower, upper = lower.copy(), upper.copy()
    for _ in range(PASSES):
        before = lower.copy(), upper.copy()
        for slope, low, high in zip(matrix, row_lower, row_upper, strict=True):
            used = np.flatnonzero(slope)
            for weights, limit in ((slope[used], high), (-slope[used], -low)):
                if math.isinf(limit):
                    continue
                least = weights * np.where(weights > 0, lower[used], upper[used])
                is_open = np.isinf(least)
                least[is_open] = 0.0
                room = np.where(is_open.sum() > is_open, np.inf, limit - least.sum() + least)
                upper[used] = np.minimum(upper[used], np.where(weights > 0, room / weights, np.inf))
                lower[used] = np.maximum(
                    lower[used], np.where(weights < 0, room / weights, -np.inf)
                )
        if np.array_equal(before, (lower, upper)):
            break
    return lower, upper


def with_implied_bounds(domains: Domains, rows: Sequence[Row]) -> Domains:
    """The domains with infinite or very loose ends pulled in, as a budget does for weights."""
    plain = [row for row in rows if row.body.is_plain]
    sides = np.array([(r.lower - r.body.constant, r.upper - r.body.constant) for r in plain])
    matrix = np.array([row.body.slope for row in plain]).reshape(len(plain), len(domains.count))
    row_lower, row_upper = sides.reshape(-1, 2).T
    low, high = propagate(matrix, row_lower, row_upper, domains.least, domains.most)
    reach = np.maximum(np.abs(low), np.abs(high))
    wide = np.maximum(np.abs(domains.least), np.abs(domains.most)) > LOOSE * reach
    if not wide.any():
        return domains
    margin = np.where(wide, MARGIN * reach, np.inf)
    low, high = np.where(wide, low, 0) - margin, np.where(wide, high, 0) + margin
    step = np.where(domains.step > 0, domains.step, 1.0)
    origin, on_lattice = domains.origin, domains.step > 0
    low = np.where(on_lattice, origin + step * np.floor((low - origin) / step), low)
    high = np.where(on_lattice, origin + step * np.ceil((high - origin) / step), high)
    # Only the outer pieces are cut, and never to nothing: the rows rule out the rest.
    first = np.minimum(np.maximum(domains.least, low), domains.upper[0])
    lower = np.where(domains.lower == domains.least, first, domains.lower)
    last = np.maximum(np.minimum(domains.most, high), lower[-1])
    upper = np.where(domains.upper == domains.most, last, domains.upper)
    return replace(domains, lower=lower, upper=upper)


def range_given(body: Affine, row: Row, domains: Domains) -> tuple[float, float]:
    """The range of one function, as a multiple of a row plus a remainder."""
    length = row.body.slope @ row.body.slope
    factor = (body.slope @ row.body.slope) / length if length else 0.0
    if factor == 0:
        return -math.inf, math.inf
    pieces = len(domains.lower)
    slope, offset = np.array(body.tables(pieces)) - factor * np.array(row.body.tables(pieces))
    slope[np.abs(slope) < 1e-14 * np.abs(body.slope).max()] = 0.0
    constant = body.constant - factor * row.body.constant
    least, most = Affine(np.zeros_like(body.slope), constant, slope, offset).extent(domains)
    ends = sorted((factor * row.lower, factor * row.upper))
    return ends[0] + least, ends[1] + most
