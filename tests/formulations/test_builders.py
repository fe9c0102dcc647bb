"""What the builders promise about their models, and what they refuse."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import sizeof_expression
from pytest import approx

import pyomo_buyin as pb
from tests.support import abc, solve, weights


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"min_wieght": 0.1}, "min_wieght. Did you mean min_weight"),
        ({"form": "lp"}, "form must be one of"),
        ({"min_weight": -0.1}, "min_weight is negative"),
        ({"min_weight": 0.5, "max_weight": {"B": 0.4}}, "above max_weight for B"),
        ({"min_weight": {"D": 0.1}}, "names 'D'"),
        ({"min_weight": [0.1, 0.2]}, "3 assets"),
        ({"max_assets": 1.5}, "max_assets must be a whole number"),
        ({"max_assets": 2, "form": "nlp"}, "form='nlp' cannot express max_assets"),
        ({"fixed_cost": 0.1, "form": "nlp"}, "form='nlp' cannot express fixed_cost"),
        ({"max_cash": 0.1, "form": "perspective"}, "form='perspective' cannot express max_cash"),
        ({"target_return": 0.1, "min_return": 0.1}, "not both"),
        ({"target_return": float("nan")}, "target_return must be a finite number"),
        ({"max_short": 0.1}, "needs allow_short"),
        ({"lots": pb.Lots(1000)}, "lots need prices"),
        ({"lots": pb.Lots(0, 1)}, "capital must be positive"),
        ({"holdings": (70, 20, 10)}, "add up to 100"),
        ({"groups": [pb.Group(["Z"], name="tech")]}, "The group tech names 'Z'"),
    ],
)
def test_a_bad_rule_is_named(rules, cause):
    with pytest.raises(pb.RuleError, match=cause):
        pb.min_risk(abc(), **rules)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_solves_and_leaves_the_original_alone(copy):
    model = pb.min_risk(abc(), min_weight=0.1, groups=[pb.Group(["A", "B"], max_assets=2)])
    other = copy(model)
    solve(other)
    assert weights(other) == approx((0.8, 0.2, 0))
    assert model.y["A"].value is None


def test_a_written_model_is_solved_by_an_outside_reader(tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    pb.min_risk(abc(100), min_weight=0.1).write(str(tmp_path / "model.nl"))
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.nl"))
    scip.optimize()
    assert scip.getObjVal() == approx(0.8, rel=1e-5)


def test_a_factor_model_grows_in_step_with_its_assets():
    small, large = (pb.min_risk(pb.examples.synthetic(n)).variance for n in (100, 400))
    assert sizeof_expression(large) < 4.1 * sizeof_expression(small)


def test_a_factor_model_gives_the_answer_of_its_dense_matrix():
    market, rules = pb.examples.synthetic(30), {"min_weight": 0.05, "max_assets": 6}
    structured, dense = (
        pb.min_risk(m, **rules) for m in (market, pb.Market(market.mean, market.cov))
    )
    solve(structured, rel_gap=1e-7), solve(dense, rel_gap=1e-7)
    assert weights(structured) == approx(weights(dense), abs=1e-7)


def test_an_unsolved_model_holds_no_portfolio():
    with pytest.raises(pb.NoPortfolioError, match="no solve has loaded one"):
        pb.Portfolio.from_model(pb.min_risk(abc()))


def test_a_portfolio_prints_the_assets_held():
    model = pb.min_risk(abc(), min_weight=0.1)
    solve(model)
    lines = [line.split() for line in str(pb.Portfolio.from_model(model)).splitlines()]
    assert lines[1:3] == [["A", "0.800000"], ["B", "0.200000"]]
    assert lines[3:] == [["expected", "return:", "0.056"], ["variance:", "0.008"]]


@pytest.mark.parametrize("form", ["miqp", "nlp"])
def test_add_buyin_puts_a_hole_on_both_sides_of_zero(form):
    wanted = {"a": 0.3, "b": 0.7, "c": -0.8, "d": -0.2, "e": 5}
    model = pyo.ConcreteModel()
    model.amount = pyo.Var(list(wanted), bounds=(-3, 3))
    model.miss = pyo.Objective(expr=sum((model.amount[i] - wanted[i]) ** 2 for i in wanted))
    assert pb.add_buyin(model.amount, 1, 2, form=form) is model.amount_buyin
    solve(model)
    assert model.amount.extract_values() == {"a": 0, "b": 1, "c": -1, "d": 0, "e": 2}


def test_add_buyin_guesses_no_big_m_and_then_leaves_the_model_alone():
    model = pyo.ConcreteModel()
    model.amount = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    with pytest.raises(pb.RuleError, match="needs max_weight, or bounds on amount"):
        pb.add_buyin(model.amount, 1)
    assert model.component("amount_buyin") is None
