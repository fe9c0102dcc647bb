"""Pyomo as people write it: abs, a binary times a variable, ranges, templates and the like."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

import pyomo_buyin as pb
from pyomo_buyin.studies.results_file.fingerprint import fingerprint
from tests.support import HEURISTICS, QUICK, SOLVERS, abc, assert_proved, solve, weights

HELD = {"A": 0.4, "B": 0.3, "C": 0.3}
VARIANCES = {"A": 0.01, "B": 0.04, "C": 0.16}


def moves(model):
    return [model.y[i] - h for i, h in HELD.items()]


def limit_by_name(model):
    model.size = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    model.named = pyo.Constraint(range(3), rule=lambda m, k: m.size[k] == abs(moves(m)[k]))
    return sum(model.size.values()) <= 0.3


TURNOVERS = {
    "plain": lambda m: sum(map(abs, moves(m))) <= 0.3,
    "ranged": lambda m: (0, sum(map(abs, moves(m))), 0.3),
    "negated": lambda m: 0.15 - sum(map(abs, moves(m))) / 2 >= 0,
    "max": lambda m: sum(MaxExpression((move, 0)) for move in moves(m)) <= 0.15,
    "named": limit_by_name,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("writing", TURNOVERS)
def test_a_convex_abs(writing, solver):
    model = pb.min_risk(abc(), min_weight=0.1)
    model.turnover = pyo.Constraint(expr=TURNOVERS[writing](model))
    assert solve(model, solver).incumbent_objective == approx(0.010225)
    assert weights(model) == approx([0.55, 0.3, 0.15])


def test_a_named_abs_that_nothing_presses_on_still_has_its_value():
    model = pb.min_risk(abc(), min_weight=0.1)
    limit_by_name(model)
    assert_proved(model, 0.008)
    assert [size.value for size in model.size.values()] == approx([0.4, 0.1, 0.3])


@pytest.mark.parametrize(
    "row",
    [
        lambda m: abs(m.y["A"] - 0.8) >= 0.1,
        lambda m: abs(m.y["A"] - 0.8) == 0.1,
        lambda m: abs(abs(m.y["A"] - 0.8) - 0.1) <= 0.01,
        lambda m: abs(m.y["A"] - 0.5) - abs(m.y["B"] - 0.5) <= -0.05,
    ],
)
def test_an_abs_that_is_not_convex_is_refused_with_a_hint(row):
    model = pb.min_risk(abc(), min_weight=0.1)
    model.away = pyo.Constraint(expr=row(model))
    with pytest.raises(pb.UnsupportedModelError, match=r"'away'.*abs.*not convex.*binary"):
        solve(model)


SQUARES = [
    lambda z, q: (z * q) ** 2,
    lambda z, q: z * q * z * q,
    lambda z, q: z * z * q * q,
    lambda z, q: z * q**2,
]


def switched(square):
    model = pyo.ConcreteModel()
    model.z, model.q = z, q = pyo.Var(HELD, domain=pyo.Binary), pyo.Var(HELD, bounds=(0.09, 1))
    model.budget = pyo.Constraint(expr=sum(z[i] * q[i] for i in HELD) == 1)
    model.risk = pyo.Objective(expr=sum(v * square(z[i], q[i]) for i, v in VARIANCES.items()))
    return model


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("square", SQUARES)
def test_a_holding_written_as_a_binary_times_a_variable(square, solver):
    model = switched(square)
    solve(model, solver)
    assert [model.z[i].value * model.q[i].value for i in HELD] == approx([0.728, 0.182, 0.09])


def test_such_a_variable_needs_bounds():
    model = switched(SQUARES[0])
    model.q["A"].setub(None)
    with pytest.raises(pb.UnsupportedModelError, match="needs a lower and an upper bound"):
        solve(model)


@pytest.mark.parametrize("writing", ["add_buyin", "inequality"])
def test_orders_of_nothing_or_eight_to_twenty(writing):
    model, orders = pyo.ConcreteModel(), [pyo.Var(bounds=(0, 20)) for _ in range(4)]
    model.z, model.rows = pyo.Var(range(4), domain=pyo.Binary), pyo.ConstraintList()
    for t, (order, needed) in enumerate(zip(orders, np.cumsum([5, 5, 12, 3]), strict=True)):
        model.add_component(f"order{t}", order)
        model.rows.add(sum(orders[: t + 1]) >= needed)
        if writing == "add_buyin":
            pb.add_buyin(order, 8)
        else:
            model.rows.add(pyo.inequality(8 * model.z[t], order, 20 * model.z[t]))
    model.cost = pyo.Objective(expr=sum(p * o for p, o in zip((3, 5, 4, 6), orders, strict=True)))
    assert pb.compare(model, SOLVERS[:2]).table["objective"].tolist() == approx([83, 83])
    solve(model)
    assert [order.value for order in orders] == approx([17, 0, 8, 0])


@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.p * pyo.exp(m.y["A"]),
        lambda m: -m.p * pyo.sqrt(m.variance),
        lambda m: m.p * m.variance / m.invested**2,
        lambda m: -m.p * abs(m.y["A"] - 0.5),
        lambda m: pyo.Expr_if(m.p >= 1, m.y["A"] ** 3, 0 * m.y["B"]),
    ],
)
def test_a_term_that_a_parameter_switches_off(term):
    model = pb.min_risk(abc(), min_weight=0.1)
    model.p = pyo.Param(initialize=0, mutable=True)
    model.objective.expr = model.variance + term(model)
    assert_proved(model, 0.008)


def test_a_chain_of_600_named_expressions():
    model = pb.min_risk(abc(), min_weight=0.1)
    model.link = pyo.Expression(range(600))
    for k in range(600):
        model.link[k] = (0.5 * model.link[k - 1] if k else 0) + model.y["A"]
    model.cap = pyo.Constraint(expr=model.link[599] <= 1)
    solve(model)
    assert weights(model) == approx([0.5, 0.4, 0.1])


def test_templatized_constraints(monkeypatch):
    model = pb.min_risk(abc(), min_weight=0.1)
    monkeypatch.setattr("pyomo.core.base.constraint.TEMPLATIZE_CONSTRAINTS", True)
    model.cap = pyo.Constraint(model.assets, rule=lambda m, i: m.y[i] <= 0.5)
    assert hasattr(model.cap["A"], "template_expr")
    solve(model)
    assert weights(model) == approx([0.5, 0.4, 0.1])


@pytest.mark.parametrize("solver", HEURISTICS)
def test_residual_variables_cost_the_heuristics_nothing(solver):
    returns = np.random.default_rng(0).normal(0, 0.02, (40, 7))
    found = []
    for has_residuals in (False, True):
        model = pb.min_risk(pb.examples.synthetic(6), min_weight=0.15)
        misses = [sum(row[:6] * list(model.y.values())) - row[6] for row in returns]
        if has_residuals:
            model.miss = pyo.Var(range(40))
            model.rows = pyo.Constraint(range(40), rule=lambda m, t, e=misses: m.miss[t] == e[t])
            misses = model.miss.values()
        model.objective.expr = sum(miss**2 for miss in misses)
        options = QUICK.get(solver, {}) | {"local_search": False}
        found.append(solve(model, solver, **options).incumbent_objective)
    assert found[1] == approx(found[0], rel=1e-6)


def test_holdings_alone_give_buy_and_sell_and_leave_the_digest_as_it_was():
    model = pb.min_risk(abc(), min_weight=0.1, holdings=HELD)
    solve(model)
    assert [model.buy["A"].value, model.sell["A"].value, model.sell["C"].value] == approx(
        [0.4, 0, 0.3]
    )
    plain = fingerprint(pb.min_risk(abc(), min_weight=0.1))
    assert fingerprint(model) == plain
    model.sell["C"].setub(0.1)
    assert fingerprint(model) != plain


def test_fixed_variables_and_the_timer_are_reported_as_by_highs():
    model, timer = pb.min_risk(abc(), form="qp"), HierarchicalTimer()
    model.y["C"].fix(0.1)
    results = solve(model, timer=timer)
    assert results.solution_loader.get_vars([model.y["C"]])[model.y["C"]] == 0.1
    assert results.timing_info.timer is timer and timer.get_num_calls("optimize") == 1
    assert "optimize" in solve(model).timing_info.timer.get_timers()
