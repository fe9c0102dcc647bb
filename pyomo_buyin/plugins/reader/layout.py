"""Sort a model's rows into those that shape one variable's domain and those that couple several."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_buyin.engines.problem import Affine, Array, Domains, Point
from pyomo_buyin.plugins.reader import patterns
from pyomo_buyin.plugins.reader.cases import NoPattern, Use
from pyomo_buyin.plugins.reader.definitions import Definition, without_definitions
from pyomo_buyin.plugins.reader.flat import Flat, Relation, UnsupportedModelError
from pyomo_buyin.plugins.reader.grouping import owners
from pyomo_buyin.plugins.reader.patterns import Cone, Interval
from pyomo_buyin.plugins.reader.pieces import Block, Domain, domain_of
from pyomo_buyin.plugins.reader.terms import Terms


@dataclass(frozen=True, slots=True)
class LinearRow:
    coefficients: dict[int, float]
    lower: float
    upper: float

    @property
    def harmless(self) -> int:
        return math.isinf(self.upper) - math.isinf(self.lower)


@dataclass
class Sorted:
    """A model's relations by kind."""

    objective: Terms
    definitions: list[Definition]
    rows: list[LinearRow] = field(default_factory=list)
    curved: list[Relation] = field(default_factory=list)
    holes: dict[int, list[Interval]] = field(default_factory=lambda: defaultdict(list))
    lattices: dict[int, tuple[float, float]] = field(default_factory=dict)
    cones: list[Cone] = field(default_factory=list)


def sort_relations(flat: Flat) -> Sorted:
    flat, definitions = without_definitions(flat)
    objective = Terms() if flat.objective is None else flat.objective.terms
    if objective is None:
        raise _unknown_shape(flat.objective)
    found, cones = Sorted(objective, definitions), []
    for relation in flat.relations:
        terms = relation.terms
        if math.isinf(relation.lower) and math.isinf(relation.upper):
            continue
        if terms is not None and terms.is_linear:
            found.rows.append(_linear_row(terms, relation))
        elif (gaps := patterns.holes(relation)) is not None:
            found.holes[gaps[0]] += gaps[1]
        elif (cone := patterns.cone(relation, flat)) is not None:
            cones.append((cone, relation))
        elif (grid := patterns.lattice(relation, flat)) and grid[0] not in found.lattices:
            found.lattices[grid[0]] = grid[1:]
        elif terms is None:
            raise _unknown_shape(relation)
        else:
            found.curved.append(relation)
    if cones:
        _replace_squares(found, cones, flat)
    return found


def _unknown_shape(relation: Any) -> UnsupportedModelError:
    reason = "it is not linear, quadratic, a risk ratio or a Sharpe ratio"
    return UnsupportedModelError(relation.component, reason)


def _linear_row(terms: Terms, relation: Relation) -> LinearRow:
    coefficients = {i: c for i, c in terms.linear.items() if c}
    lower, upper = relation.lower - terms.constant, relation.upper - terms.constant
    if not coefficients and max(lower, -upper) <= 1e-9 * abs(terms.constant):
        lower = upper = 0.0
    return LinearRow(coefficients, lower, upper)


def _replace_squares(found: Sorted, cones: list[tuple[Cone, Relation]], flat: Flat) -> None:
    """Where nothing gains from a larger s in y^2 <= s z, s is y^2, and z = 0 forces y = 0."""
    found.objective = _copy(found.objective)
    found.curved = [replace(r, terms=_copy(r.terms)) for r in found.curved if r.terms]
    users = [(found.objective, flat.sense)]
    users += [(r.terms, math.isinf(r.lower) - math.isinf(r.upper)) for r in found.curved if r.terms]
    taken = {i for row in found.rows for i in row.coefficients} | found.holes.keys()
    taken |= {cone.variable for cone, _ in cones}
    for terms, _ in users:
        taken |= terms.curved_variables()
        for shape in terms.shapes:
            taken |= shape.top.linear.keys() | (shape.bottom or shape.top).linear.keys()
    for cone, relation in cones:
        gains = any(c * sign <= 0 for t, sign in users if (c := t.linear.get(cone.square)))
        if gains or cone.square in taken:
            raise UnsupportedModelError(relation.component, "it is not convex")
        taken.add(cone.square)
        y, z = cone.variable, cone.switch
        for terms, _ in users:
            if cone.square in terms.linear:
                terms.pairs.append((y, y, cone.weight * terms.linear.pop(cone.square)))
        found.rows.append(LinearRow({y: 1.0, z: -max(flat.upper[y], 1e-300)}, -math.inf, 0.0))
        found.rows.append(LinearRow({y: 1.0, z: -min(flat.lower[y], -1e-300)}, 0.0, math.inf))
        found.cones.append(cone)


def _copy(terms: Terms) -> Terms:
    copy = Terms()
    copy.add(terms, 1.0)
    return copy


class Layout:
    """The problem's variables: the main ones, each with its helpers and its domain."""

    def __init__(self, flat: Flat, found: Sorted, outside: list[tuple[dict[int, float], int]]):
        """`outside`: the linear parts of the objective and the limits, with their `harmless`."""
        self.flat, self.found = flat, found
        seeds = found.objective.curved_variables() | found.holes.keys() | found.lattices.keys()
        for relation in found.curved:
            seeds |= relation.terms.curved_variables() if relation.terms else set()
        seeds = seeds or {i for i in found.objective.linear if not flat.integer[i]}
        self.owner = owners([row.coefficients for row in found.rows], sorted(seeds), flat.integer)
        self._replaced = {cone.square for cone in found.cones}
        self._replaced |= {definition.variable for definition in found.definitions}
        self._known: dict[Block, Domain | None] = {}
        self._outside = outside
        self._settle()

    def take_apart(self, columns: Array) -> bool:
        """Make the helpers of these variables main ones. False if they have none."""
        helpers = [variable for column in columns for variable in self.members[column][1:]]
        for variable in helpers:
            self.owner[variable] = variable
        if helpers:
            self._settle()
        return bool(helpers)

    def _settle(self) -> None:
        while not self._analyse(self._outside):
            pass
        self.place = np.full(len(self.owner), -1)
        self.place[self.mains] = np.arange(len(self.mains))

    def _analyse(self, outside: list[tuple[dict[int, float], int]]) -> bool:
        """Find every domain. False if a group had to be taken apart, which changes the rest."""
        owner, members = self.owner, defaultdict(list)
        for variable in sorted(range(len(owner)), key=lambda v: owner[v] != v):
            members[owner[variable]].append(variable)
        self.mains, self.members = list(members), list(members.values())
        local: dict[int, list[LinearRow]] = defaultdict(list)
        self.coupling: list[LinearRow] = []
        for row in self.found.rows:
            touched = {owner[i] for i in row.coefficients}
            (local[touched.pop()] if len(touched) == 1 else self.coupling).append(row)
        uses = defaultdict(list)
        for linear, harmless in outside + [(r.coefficients, r.harmless) for r in self.coupling]:
            used = defaultdict(list)
            for i, coefficient in linear.items():
                if owner[i] != i and coefficient:
                    used[owner[i]].append((members[owner[i]].index(i), coefficient))
            for main, coefficients in used.items():
                uses[main].append(Use(tuple(coefficients), harmless))
        self.domains: list[Domain] = []
        for main, group in members.items():
            domain = self._domain(self._block(group, local[main], uses[main]))
            if domain is not None:
                self.domains.append(domain)
            elif len(group) == 1:
                raise UnsupportedModelError(
                    self.flat.variables[main], "its domain is too intricate"
                )
            else:
                for variable in group:
                    owner[variable] = variable
        return len(self.domains) == len(members)

    def _block(self, group: list[int], rows: list[LinearRow], uses: list[Use]) -> Block:
        flat = self.flat
        if group[0] in self._replaced:  # in no row any more; `values` fills it in
            return Block((), (0.0,), (0.0,), (False,), (), None, ())
        return Block(
            rows=tuple(_normalised(row, group) for row in rows),
            lower=tuple(flat.lower[group].tolist()),
            upper=tuple(flat.upper[group].tolist()),
            integer=tuple(flat.integer[group].tolist()),
            holes=tuple(self.found.holes.get(group[0], ())),
            lattice=self.found.lattices.get(group[0]),
            uses=tuple(uses),
        )

    def _domain(self, block: Block) -> Domain | None:
        if block not in self._known:
            try:
                self._known[block] = domain_of(block)
            except NoPattern:
                self._known[block] = None
        return self._known[block]

    def tables(self) -> Domains:
        depth = max((len(domain.pieces) for domain in self.domains), default=1)
        self._padded = [(d.pieces + d.pieces[-1:] * depth)[:depth] for d in self.domains]
        ends = np.array([[(piece.lower, piece.upper) for piece in row] for row in self._padded])
        lower, upper = ends.reshape(-1, depth, 2).T
        return Domains(
            np.ascontiguousarray(lower),
            np.ascontiguousarray(upper),
            np.array([len(domain.pieces) for domain in self.domains], np.int64),
            np.array([domain.step for domain in self.domains]),
            np.array([domain.origin for domain in self.domains]),
        )

    def affine(self, linear: dict[int, float], constant: float, domains: Domains) -> Affine:
        """A linear function of the model's variables, as one of the problem's."""
        slope, tables = np.zeros(len(self.mains)), np.zeros((2, *domains.lower.shape))
        for i, coefficient in linear.items():
            column = self.place[self.owner[i]]
            if self.owner[i] == i:
                slope[column] += coefficient
            else:
                key = self.members[column].index(i) - 1
                helpers = [piece.helpers[key] for piece in self._padded[column]]
                tables[:, :, column] += coefficient * np.array(helpers).T
        if not tables.any():
            return Affine(slope, constant)
        # On a single point any slope will do, so take one that may make the function plain.
        is_point = domains.lower == domains.upper
        widest = tables[0][(~is_point).argmax(axis=0), np.arange(len(slope))]
        tables[1] += (tables[0] - widest) * np.where(is_point, domains.lower, 0.0)
        tables[0] = np.where(is_point, 0.0, tables[0] - widest)
        constant += tables[1][0].sum()
        tables[1] -= tables[1][0].copy()
        tables[np.abs(tables) < 1e-15 * max(map(abs, linear.values()))] = 0.0
        if not tables.any():
            return Affine(slope + widest, constant)
        return Affine(slope + widest, constant, tables[0], tables[1])

    def values(self, point: Point) -> Array:
        """All of the model's variables at a point of the problem."""
        x = np.empty(len(self.owner))
        for group, domain, main, piece in zip(
            self.members, self.domains, point.x.tolist(), point.piece.tolist(), strict=True
        ):
            x[group] = [main, *domain.helpers(piece, main)]
        for cone in self.found.cones:
            x[cone.square] = cone.weight * x[cone.variable] ** 2
        x = np.where(self.flat.integer, np.round(x), x)
        for definition in self.found.definitions:
            x[definition.variable] = definition.value.values(x)
        return np.clip(x, self.flat.lower, self.flat.upper) + 0.0


def _normalised(row: LinearRow, group: list[int]) -> tuple[Any, float, float]:
    """Scaled by its first variable's coefficient, so that scaling in the model does not matter."""
    items = sorted((group.index(i), c) for i, c in row.coefficients.items())
    unit = abs(items[0][1])
    return tuple((key, c / unit) for key, c in items), row.lower / unit, row.upper / unit
