"""Duals and reduced costs, against finite differences and against HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from pytest import approx

import pyomo_buyin as pb
from tests.generators import mandate_case, model_of
from tests.support import SOLVERS, abc, s6, solve

STEP = 1e-6


def slopes_in_side(model, row):
    """The optimum's rates as the side falls and as it rises; infinite where nothing is feasible."""
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    values = []
    for shift in (-STEP, 0.0, STEP):
        row.set_value((lower, body - shift, upper))
        value = solve(model, rel_gap=1e-10, explain=False).incumbent_objective
        values.append(model.objective.sense * np.inf if value is None else value)
    row.set_value((lower, body, upper))
    return sorted(np.diff(values) / STEP)


@pytest.mark.parametrize("seed", range(40))
def test_duals_lie_between_the_finite_differences(seed):
    model = model_of(mandate_case(seed))
    results = solve(model, rel_gap=1e-9)
    if results.incumbent_objective is None:
        with pytest.raises(NoDualsError):
            results.solution_loader.get_duals()
        return
    duals = results.solution_loader.get_duals()
    assert duals.keys() == set(model.component_data_objects(pyo.Constraint, active=True))
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_integer():
            variable.fix(variable.value or 0)
    slack = 1e-3 * max(abs(results.incumbent_objective), *map(abs, duals.values()))
    for row, dual in duals.items():
        if dual or not row.parent_component().is_indexed():
            low, high = slopes_in_side(model, row)
            assert low - slack <= dual <= high + slack, row.name


@pytest.mark.parametrize("solver", SOLVERS)
def test_they_agree_with_highs_on_the_qp_form(solver):
    rules = {"max_weight": 0.25, "groups": [pb.Group(list("AB"), max_weight=0.4)]}
    model = pb.min_risk(s6(), min_return=0.085, form="qp", **rules)
    theirs, ours = SolverFactory("highs").solve(model), solve(model, solver)
    for get in ("get_duals", "get_reduced_costs"):
        expected, found = (getattr(r.solution_loader, get)() for r in (theirs, ours))
        assert max(map(abs, expected.values())) > 1e-4
        assert [found[key] for key in expected] == approx(list(expected.values()), abs=1e-6)


@pytest.mark.parametrize("form", ["miqp", "nlp"])
@pytest.mark.parametrize("loads", [True, False])
def test_the_suffixes_tell_what_a_rule_costs(form, loads):
    """With C left out the variance is 0.01 a^2 + 0.04 b^2, least at (0.8, 0.2): 0.008 budget^2."""
    model = pb.min_risk(abc(), min_weight=0.15, form=form)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory("buyin.bnb").solve(model, load_solutions=loads)
    if not loads:
        model.solutions.load_from(results)
    assert model.dual[model.budget] == approx(0.016)
    assert model.rc[model.y["A"]] == 0


def test_the_dual_of_a_row_with_abs():
    model = pb.min_risk(abc(), form="qp")
    moved = sum(abs(model.y[i] - h) for i, h in zip("ABC", (0.4, 0.3, 0.3), strict=True))
    model.turnover = pyo.Constraint(expr=moved <= 0.3)
    dual = solve(model).solution_loader.get_duals([model.turnover])[model.turnover]
    assert [dual, dual] == approx(slopes_in_side(model, model.turnover), rel=1e-3)
