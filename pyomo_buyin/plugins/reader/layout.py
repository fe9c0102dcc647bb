"""The problem's variables: the main ones, each with its helpers and its domain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem import Affine, Array, Domains, Point, Row
from pyomo_buyin.engines.tolerances import ROUNDING
from pyomo_buyin.plugins.reader.cases import Case, NoPattern, Use
from pyomo_buyin.plugins.reader.flat import Flat, UnsupportedModelError
from pyomo_buyin.plugins.reader.grouping import LARGEST_GROUP, TRIES, owners
from pyomo_buyin.plugins.reader.pieces import Block, BlockRow, Domain, Entries, domain_of
from pyomo_buyin.plugins.reader.sorting import LinearRow, Sorted
from pyomo_buyin.plugins.reader.terms import CONSTANT, HINGES, Terms

Outside = list[tuple[dict[int, float], int]]  # linear parts, each with its `Use.harmless`


class Layout:
    def __init__(
        self, flat: Flat, found: Sorted, removed: Collection[int], check: Callable[[], None]
    ) -> None:
        self.flat, self.found, self.check = flat, found, check
        self._lower, self._upper = flat.lower.tolist(), flat.upper.tolist()
        self._integer = flat.integer.tolist()
        self._outside = _outside(found, flat.sense)
        self._known: dict[Block, list[Domain | None]] = {}
        self._parts: dict[Any, list[Case]] = {}
        seeds = found.objective.curved_variables() | found.holes.keys() | found.lattices.keys()
        for relation in found.curved:
            seeds |= relation.terms.curved_variables() if relation.terms else set()
        seeds = seeds or {i for i in found.objective.linear if not self._integer[i]}
        # A problem needs one variable, even where the presolve has left none.
        variables = [i for i in range(len(self._lower)) if i not in removed] or [0]
        rows = [row.coefficients for row in found.rows]
        self.owner = owners(rows, variables, sorted(seeds), self._integer, TRIES[0][0])
        self._tries = dict.fromkeys(variables, 0)
        while not self._analyse():
            pass
        self.place = np.full(len(self._lower), -1)
        self.place[self.mains] = np.arange(len(self.mains))
        self.tables = self._tables()

    def _analyse(self) -> bool:
        """Find every domain. False if a group had to be taken apart, which changes the rest."""
        owner, members = self.owner, {v: [v] for v, main in self.owner.items() if v == main}
        self._key = key = dict.fromkeys(members, 0)  # each variable's number in its block
        for variable, main in owner.items():
            if variable != main:
                key[variable] = len(members[main])
                members[main].append(variable)
        self.mains, self.members = list(members), list(members.values())
        local: dict[int, list[LinearRow]] = defaultdict(list)
        self.coupling: list[LinearRow] = []
        for row in self.found.rows:
            touched = {owner[i] for i in row.coefficients}
            (local[touched.pop()] if len(touched) == 1 else self.coupling).append(row)
        uses = self._uses()
        self.domains: list[Domain] = []
        for main, group in members.items():
            self.check()
            domain = self._domain(group, local[main], uses[main])
            if domain is None:
                self._regroup(group, local[main])
            else:
                self.domains.append(domain)
        return len(self.domains) == len(members)

    def _uses(self) -> dict[int, list[Use]]:
        uses, owner, key = defaultdict(list), self.owner, self._key
        for linear, harmless in self._outside + [
            (r.coefficients, r.harmless) for r in self.coupling
        ]:
            used = defaultdict(list)
            for i, coefficient in linear.items():
                if key[i] and coefficient:
                    used[owner[i]].append((key[i], coefficient))
            for main, coefficients in used.items():
                uses[main].append(Use(tuple(coefficients), harmless))
        return uses

    def _regroup(self, group: list[int], rows: list[LinearRow]) -> None:
        if len(group) == 1:
            raise UnsupportedModelError(
                self.flat.variables[group[0]], "its domain is too intricate"
            )
        tries = max(self._tries[variable] for variable in group) + 1
        self._tries |= dict.fromkeys(group, tries)
        coefficients, (longest, may_help) = [row.coefficients for row in rows], TRIES[tries]
        mains = [v for v in group if v == group[0] or not (may_help or self._integer[v])]
        self.owner |= owners(coefficients, group, mains, self._integer, longest)

    def _domain(self, group: list[int], rows: list[LinearRow], uses: list[Use]) -> Domain | None:
        if len(group) > LARGEST_GROUP:
            return None
        block = Block(
            rows=tuple([self._block_row(row) for row in rows]),
            lower=tuple([self._lower[i] for i in group]),
            upper=tuple([self._upper[i] for i in group]),
            integer=tuple([self._integer[i] for i in group]),
            holes=tuple(self.found.holes.get(group[0], ())),
            lattice=self.found.lattices.get(group[0]),
            uses=tuple(uses),
        )
        known = self._known.setdefault(block, [])  # a block takes long to hash
        if not known:
            try:
                known.append(domain_of(block, self._parts))
            except NoPattern:
                known.append(None)
        return known[0]

    def _block_row(self, row: LinearRow) -> BlockRow:
        key, own = self._key, row.coefficients
        extras: Entries = ((CONSTANT, row.constant),) if row.constant else ()
        for i, residue in row.residues.items():
            if i == CONSTANT or i in own:
                extras += ((key.get(i, CONSTANT), residue),)
        return tuple([(key[i], c) for i, c in own.items()]), row.lower, row.upper, extras

    def _tables(self) -> Domains:
        """A variable with no allowed value gets a point here; the reading then has no problem."""
        depth = max(max(len(domain.pieces) for domain in self.domains), 1)
        self._padded = [(d.pieces + d.pieces[-1:] * depth)[:depth] for d in self.domains]
        ends = [[piece[:2] for piece in row] or [(0.0, 0.0)] * depth for row in self._padded]
        lower, upper = np.array(ends).T
        return Domains(
            np.ascontiguousarray(lower),
            np.ascontiguousarray(upper),
            np.array([len(domain.pieces) for domain in self.domains], np.int64),
            np.array([domain.step for domain in self.domains]),
            np.array([domain.origin for domain in self.domains]),
        )

    def row(self, row: LinearRow) -> Row:
        """One side and the body's constant hold its level to twice the precision."""
        body = self.affine(row.coefficients, 0.0)
        (lower, below), (upper, above) = (
            row.exact_side(s, body.constant) for s in (row.lower, row.upper)
        )
        constant = -(below + above) if row.harmless else 0.0
        return Row(Affine(body.slope, constant, body.piece_slope, body.piece_offset), lower, upper)

    def affine(self, linear: dict[int, float], constant: float) -> Affine:
        """A linear function of the model's variables, as one of the problem's."""
        slope, domains, key = np.zeros(len(self.mains)), self.tables, self._key
        own = [i for i in linear if not key[i]]
        slope[self.place[own]] = [linear[i] for i in own]
        helpers = [i for i in linear if key[i]] if len(own) < len(linear) else []
        if not helpers:
            return Affine(slope, constant)
        columns = self.place[[self.owner[i] for i in helpers]]
        forms = [
            [piece.helpers[key[i] - 1] for piece in self._padded[column]]
            for i, column in zip(helpers, columns.tolist(), strict=True)
        ]
        terms = np.array(forms) * np.array([linear[i] for i in helpers])[:, None, None]
        tables, sizes = np.zeros((2, len(slope), len(domains.lower), 2))
        np.add.at(tables, columns, terms)
        np.add.at(sizes, columns, np.abs(terms))
        (slopes, offsets), (slope_sizes, offset_sizes) = tables.T.copy(), sizes.max(axis=1).T
        # On a single point any slope will do, so take one that may make the function plain.
        is_point = domains.lower == domains.upper
        at = np.where(is_point, domains.lower, 0.0)
        widest = slopes[(~is_point).argmax(axis=0), np.arange(len(slope))]
        offsets += (slopes - widest) * at
        slopes = np.where(is_point, 0.0, slopes - widest)
        constant += float(offsets[0].sum())
        offsets -= offsets[0].copy()
        slopes[np.abs(slopes) <= ROUNDING * slope_sizes] = 0.0
        offsets[np.abs(offsets) <= ROUNDING * (offset_sizes + slope_sizes * np.abs(at))] = 0.0
        if not (slopes.any() or offsets.any()):
            return Affine(slope + widest, constant)
        return Affine(slope + widest, constant, slopes, offsets)

    def values(self, point: Point) -> Array:
        """The model's variables at a point of the problem, but for those that were removed."""
        x = [0.0] * len(self._lower)
        for group, domain, main, piece in zip(
            self.members, self.domains, point.x.tolist(), point.piece.tolist(), strict=True
        ):
            for variable, value in zip(group, [main, *domain.helpers(piece, main)], strict=True):
                x[variable] = value
        return np.where(self.flat.integer, np.round(x), x)


def _outside(found: Sorted, sense: int) -> Outside:
    """Every linear part outside the rows, with the direction in which it may move freely."""
    parts = []
    sides = [(r.terms, np.isinf(r.upper) * 1 - np.isinf(r.lower)) for r in found.curved if r.terms]
    for terms, harmless in [(found.objective, -sense), *sides]:
        parts.append((terms.linear, int(harmless)))
        for shape in (shape for shape in terms.shapes if shape.kind not in HINGES):
            parts.append((shape.top.linear, int(harmless * np.sign(shape.weight))))
            parts.append(((shape.bottom or Terms()).linear, 0))
    return parts
