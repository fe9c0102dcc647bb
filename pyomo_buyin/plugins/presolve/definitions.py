"""Variables that only name a curved expression, as t does in  min t  subject to  y'Qy <= t."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_buyin.plugins.presolve.postsolve import Postsolve, with_terms, without
from pyomo_buyin.plugins.reader import curves
from pyomo_buyin.plugins.reader.flat import Flat, Relation
from pyomo_buyin.plugins.reader.terms import Terms


def without_definitions(flat: Flat, postsolve: Postsolve) -> Flat:
    for position in range(len(flat.relations)):
        row = flat.relations[position]
        if row.terms is not None and row.terms.linear and not row.terms.is_linear:
            definition = _definition(flat, row, row.terms)
            if definition is not None:
                flat = _substituted(flat, position, *definition)
                postsolve.push(*definition)
    return flat


def _definition(flat: Flat, row: Relation, terms: Terms) -> tuple[int, Terms] | None:
    curved = terms.curved_variables()
    loose = [i for i, c in terms.linear.items() if c and i not in curved and not flat.integer[i]]
    if len(loose) != 1 or flat.objective is None or flat.objective.terms is None:
        return None
    variable, slope, objective = loose[0], terms.linear[loose[0]], flat.objective.terms
    rows = [other.terms for other in flat.relations if other is not row]
    if any(t is None or t.shapes or variable in t.curved_variables() for t in (objective, *rows)):
        return None
    pressure = flat.sense * objective.linear.get(variable, 0.0)  # positive if it is pushed down
    side = row.upper if pressure * slope < 0 else row.lower
    value = Terms()
    value.add(terms, -1 / slope)
    value.constant += side / slope
    del value.linear[variable]
    is_alone = not any(t and variable in t.linear for t in rows)
    if pressure:
        # The objective presses the variable onto the row, and nothing else may stop it.
        is_free = math.isfinite(side) and np.isinf(_bounds(flat, variable, value)).all()
        return (variable, value) if is_alone and is_free else None
    return (variable, value) if row.lower == row.upper else None


def _bounds(flat: Flat, variable: int, value: Terms) -> tuple[float, float]:
    """The variable's, less a lower one that a convex quadratic form always meets."""
    lower, size = flat.lower[variable], len(flat.lower)
    is_form = -math.inf < lower <= value.constant and not (value.linear or value.shapes)
    if is_form and curves.is_convex(curves.quadratic_of(value, np.arange(size), size, 1.0)):
        lower = -math.inf
    return lower, flat.upper[variable]


def _substituted(flat: Flat, position: int, variable: int, value: Terms) -> Flat:
    relations = [without(relation, {variable: value}) for relation in flat.relations]
    lower, upper = _bounds(flat, variable, value)
    relations[position] = with_terms(relations[position], value, lower=lower, upper=upper)
    objective = flat.objective and without(flat.objective, {variable: value})
    return replace(flat, relations=relations, objective=objective)
