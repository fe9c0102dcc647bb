"""Each numbered problem of the paper, from builder to answer.

Expected values are the paper's printed ones, or from independent solves of its five-asset data.
"""

import numpy as np
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.support import SOLVERS, point, solve, stage, weights

MARKET = pb.examples.five_assets()
MEAN, COV = MARKET.mean.to_numpy(), MARKET.cov.to_numpy()
LOTS = pb.Lots(1000, prices=1, size=10)
BOX_16_17 = [(0.1, 0.16), (0.34, 0.4), (0.31, 0.37), (0.09, 0.15), (0, 0.06)]
BOX_22_23 = [(0, 0.06), (0.36, 0.44), (0.38, 0.46), (0.06, 0.12), (0, 0.06)]
LEAST_RISK = [0.124792, 0.364591, 0.344357, 0.116260, 0.05]
MOST_RETURN = [0.05, 0.396029, 0.416727, 0.087244, 0.05]  # from the optimality conditions
BEST_LOTS = [0.14, 0.36, 0.36, 0.11, 0.03]


def least_risk(**rules):
    return pb.min_risk(MARKET, target_return=0.25, min_weight=0.05, **rules)


def most_return(**rules):
    return pb.max_return(MARKET, target_variance=0.75, min_weight=0.05, **rules)


def psi(y):
    return np.minimum(4 * y * (y - 0.05) / 0.05**2, 0)


def test_3_with_shorts_solves_the_optimality_conditions():
    rows = np.array([MEAN, np.ones(5)])
    system = np.block([[COV, rows.T], [rows, np.zeros((2, 2))]])
    expected = np.linalg.solve(system, [0, 0, 0, 0, 0, 0.45, 1])[:5]
    model = pb.min_risk(MARKET, target_return=0.45, form="qp", allow_short=True, max_weight=np.inf)
    solve(model, rel_gap=1e-8)
    assert expected.min() < 0
    assert weights(model) == approx(expected, abs=1e-6)


def test_4_gives_15():
    model = least_risk(form="qp")
    assert solve(model).incumbent_objective == approx(0.690107, abs=1e-6)
    assert weights(model) == approx([0.131753, 0.368685, 0.345397, 0.116807, 0.037358], abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", ["miqp", "nlp", "perspective"])
def test_6_7_and_9_10_give_20(solver, form):
    model = least_risk(form=form)
    assert solve(model, solver).incumbent_objective == approx(0.691347, abs=1e-6)
    assert weights(model) == approx(LEAST_RISK, abs=1e-6)
    assert weights(model)[4] >= 0.05


def test_6_as_printed_never_binds():
    """Without the cap y <= b z, z = 0 leaves y free."""
    model = least_risk()
    model.max_weight.deactivate()
    assert solve(model).incumbent_objective == approx(0.690107, abs=1e-6)


@pytest.mark.parametrize("box", ["paper", BOX_16_17, (0, 0.5)])
def test_11_has_its_global_minimum_beside_the_constraints(box):
    found = stage(solve(least_risk(), "buyin.penalty", box=box), "bfgs")
    assert found["value"] == approx(0.691015, abs=2e-6)
    assert point(found) == approx([0.124455, 0.364472, 0.344365, 0.116162, 0.049985], abs=2e-5)
    assert not found["feasible"]


def test_11_from_the_midpoint_in_x_gives_the_local_minimum_18():
    found = stage(solve(least_risk(), "buyin.penalty", box=BOX_16_17, direct=False), "bfgs")
    assert found["value"] == approx(0.70056, abs=1e-5)
    assert point(found) == approx([0.15192, 0.38064, 0.34849, 0.11831, 0], abs=1e-4)


def test_11_from_the_midpoint_in_y_gives_the_global_minimum():
    start = [(y, y) for y in np.mean(BOX_16_17, axis=1)]
    found = stage(solve(least_risk(), "buyin.penalty", box=start, direct=False), "bfgs")
    assert found["value"] == approx(0.691015, abs=2e-6)


def test_direct_alone_beats_that_local_minimum():
    results = solve(least_risk(), "buyin.penalty", box=BOX_16_17, bfgs=False, max_iterations=20)
    assert "bfgs" not in [entry["name"] for entry in results.extra_info.stages]
    assert 0.691015 < stage(results, "direct")["value"] < 0.70056


def test_13_gives_21():
    model = most_return(form="qp")
    assert solve(model).incumbent_objective == approx(0.287475, abs=1e-6)
    assert weights(model) == approx([0.046673, 0.402072, 0.415975, 0.105312, 0.029967], abs=2e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("form", ["miqp", "nlp"])
def test_13_with_a_threshold_gives_26(solver, form):
    model = most_return(form=form)
    assert solve(model, solver).incumbent_objective == approx(0.285367, abs=1e-6)
    assert weights(model) == approx(MOST_RETURN, abs=2e-6)


def test_13_is_not_called_proved_when_the_variance_ends_below_its_target():
    model = pb.max_return(MARKET, target_variance=3.0, min_weight=0.05)
    results = solve(model)
    assert results.incumbent_objective is None
    assert "did not end active" in results.extra_info.message
    assert results.termination_condition.name != "provenInfeasible"


def test_14_from_the_midpoint_in_x_gives_the_local_minimum_24():
    found = stage(solve(most_return(), "buyin.penalty", box=BOX_22_23, direct=False), "bfgs")
    assert found["value"] == approx(0.64691, abs=1e-5)
    assert point(found) == approx([0.00336, 0.40370, 0.41121, 0.15287, 0.00296], abs=2e-5)


@pytest.mark.parametrize("box", [BOX_22_23, (0, 0.5)])
def test_14_gives_26_without_the_local_search(box):
    model = most_return()
    solve(model, "buyin.penalty", box=box, local_search=False)
    assert weights(model) == approx(MOST_RETURN, abs=2e-6)


@pytest.mark.parametrize("max_cash", [0, 1], ids=["32", "34"])
def test_32_and_34_give_table_3(max_cash):
    model = pb.min_risk(MARKET, target_return=0.25, lots=LOTS, max_cash=max_cash)
    results = solve(model, "buyin.penalty", polish=False)
    found = stage(results, "direct")
    assert np.round(point(found), 2).tolist() == [0.14, 0.37, 0.35, 0.11, 0.03]
    assert not found["feasible"] and results.incumbent_objective is None
    assert "bfgs" not in [entry["name"] for entry in results.extra_info.stages]


def test_the_box_of_section_4_reaches_one_lot_each_way():
    model = pb.min_risk(MARKET, target_return=0.25, lots=pb.Lots(2000, prices=4, size=10))
    found = stage(solve(model, "buyin.penalty", polish=False), "direct")
    assert [found["upper"][y] - found["lower"][y] for y in found["point"]] == approx([0.04] * 5)


def test_33_does_not_change_with_the_amount_invested():
    model = pb.min_risk(MARKET, max_cash=1)
    model.y.set_values(dict(zip(MARKET.assets, np.array(LEAST_RISK) / 4, strict=True)))
    assert model.risk() == approx(0.691347, abs=1e-6)


def test_a_raw_minimiser_of_34_is_repaired_before_it_is_loaded():
    model = pb.min_risk(MARKET, min_return=0.25, lots=LOTS)
    results = solve(model, "buyin.penalty")
    assert not stage(results, "direct")["feasible"]
    assert weights(model) == approx(BEST_LOTS)


def test_35_is_the_function_that_the_exact_penalty_minimises():
    model = least_risk()
    results = solve(model, "buyin.penalty", penalty="exact")
    y = np.array(point(stage(results, "direct")))
    misses = abs(y.sum() - 1) + abs(MEAN @ y / 0.25 - 1)
    expected = y @ COV @ y + 1000 * misses + np.abs(psi(y)).sum()
    assert stage(results, "direct")["value"] == approx(expected)
    assert weights(model) == approx(LEAST_RISK, abs=1e-6)


def test_a_target_of_zero_does_not_divide_by_zero():
    model, reference = (pb.min_risk(MARKET, target_return=0, min_weight=0.05) for _ in range(2))
    found = solve(model, "buyin.penalty").incumbent_objective
    assert found == approx(solve(reference).incumbent_objective, rel=1e-4)


@pytest.mark.parametrize("solver", ["buyin.bnb", "buyin.direct"])
@pytest.mark.parametrize("form", ["nlp", "miqp"], ids=["36-37", "38-39"])
def test_36_to_39_stay_fully_invested_as_cash_cannot_help(solver, form):
    model = pb.min_risk(MARKET, min_return=0.25, min_weight=0.05, max_cash=1, form=form)
    assert solve(model, solver).incumbent_objective == approx(0.691347, abs=1e-6)
    assert weights(model) == approx(LEAST_RISK, abs=1e-5)


@pytest.mark.parametrize("solver", ["buyin.bnb", "buyin.direct"])
@pytest.mark.parametrize("form", ["nlp", "miqp"], ids=["40-41", "42-43"])
def test_40_to_43(solver, form):
    model = pb.max_return(MARKET, max_variance=0.75, min_weight=0.05, max_cash=1, form=form)
    assert solve(model, solver).incumbent_objective == approx(0.285367, abs=1e-6)
    assert weights(model) == approx(MOST_RETURN, abs=1e-5)


@pytest.mark.parametrize("solver", ["buyin.bnb", "buyin.direct"])
@pytest.mark.parametrize("form", ["nlp", "miqp"], ids=["44-45", "46-47"])
def test_44_to_47(solver, form):
    model = pb.min_risk(MARKET, min_return=0.25, lots=LOTS, form=form)
    assert solve(model, solver).incumbent_objective == approx(0.691402, abs=1e-6)
    assert weights(model) == approx(BEST_LOTS)
    assert pb.Portfolio.from_model(model).shares.tolist() == [140, 360, 360, 110, 30]
