"""The portfolio's return and risk."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_buyin.engines.barrier import largest_diagonal
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.errors import RuleError
from pyomo_buyin.formulations.expressions import dense_form, factor_form, linear
from pyomo_buyin.formulations.mandate import Mandate
from pyomo_buyin.formulations.thresholds import add_rows
from pyomo_buyin.market.market import Market


def add_return(model: Any, mandate: Mandate, market: Market) -> None:
    """(1): mean'y, less the costs."""
    gross = linear(market.mean.to_numpy(), list(model.y.values()))
    model.expected_return = pyo.Expression(expr=gross - model.costs if mandate.has_costs else gross)


def add_risk(model: Any, mandate: Mandate, market: Market) -> None:
    """(1): y'Qy. With cash, the risk is that of the part invested, (33): y'Qy / (sum y)^2."""
    y = list(model.y.values())
    form = (
        dense_form(market._matrix, y)
        if market._factors is None
        else factor_form(*market._factors, y)
    )
    model.variance = pyo.Expression(expr=form)
    if mandate.form == "perspective":
        if mandate.max_cash:
            raise RuleError(
                "form='perspective' cannot express max_cash above 0, which lots imply: use 'miqp'."
            )
        model.risk = pyo.Expression(expr=_perspective(model, market))
    else:
        ratio = model.variance / model.invested**2 if mandate.max_cash else model.variance
        model.risk = pyo.Expression(expr=ratio)


def _perspective(model: Any, market: Market) -> Any:
    """y'(Q - D)y + d's,  with  y^2 <= s z."""
    y = list(model.y.values())
    if market._factors is not None:
        factors, diagonal = market._factors
        rest = factor_form(factors, 0 * diagonal, y)
    else:
        matrix = market._matrix
        risky, diagonal = np.flatnonzero(matrix.diagonal() > 0), np.zeros(len(y))
        unit = matrix.diagonal()[risky]
        correlations = matrix[np.ix_(risky, risky)] / np.sqrt(np.outer(unit, unit))
        if len(risky):
            diagonal[risky] = unit * largest_diagonal(correlations, np.ones_like, Clock())
        rest = dense_form(matrix - np.diag(diagonal), y)
    model.square = pyo.Var(model.assets, domain=pyo.NonNegativeReals)
    cones = {i: model.y[i] ** 2 <= model.square[i] * model.z[i] for i in model.assets}
    add_rows(model, "perspective", cones, "the perspective form")
    return rest + linear(diagonal, list(model.square.values()))
