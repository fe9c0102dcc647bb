"""What the reader takes out of a model must say the same as the rows that it replaces."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_buyin as pb
from pyomo_buyin.reader.model.flat import flatten
from pyomo_buyin.reader.reading import read
from tests.support import assert_proved, model_of, solve, stage


@pytest.mark.parametrize("is_sharpe", [False, True])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_a_name_of_a_name(is_sharpe, order):
    model, a, b, v, s = model_of((0, 1), (0, 1), (0, None), (0, None))
    named = (a + 2 * b) / pyo.sqrt(v) if is_sharpe else pyo.sqrt(v)
    rows = a + b == 1, v == a**2 + 2 * b**2, s == named
    for position in order:
        model.rows.add(rows[position])
    model.objective = pyo.Objective(expr=s, sense=pyo.maximize if is_sharpe else pyo.minimize)
    assert_proved(model, 3**0.5 if is_sharpe else 0.816497)


def test_a_long_chain_of_names():
    model, x, *names = model_of((1, 2), *[(None, None)] * 9)
    model.rows.add(names[0] == x**2)
    for name, before in zip(names[1:], names, strict=False):
        model.rows.add(name == before + x**2)
    model.objective = pyo.Objective(expr=names[-1])
    assert_proved(model, 9)


@pytest.mark.parametrize("case", ["root", "product", "ratio"])
def test_a_parameter_at_zero(case):
    model, a, b, x, w = model_of(*[(0.5, 1)] * 4)
    model.k = k = pyo.Param(initialize=0, mutable=True)
    root = pyo.sqrt(a**2 + b**2)
    if case == "root":
        model.objective = pyo.Objective(expr=k * root)
    else:
        model.objective = pyo.Objective(expr=w, sense=pyo.maximize)
        model.rows.add(k * x * (a + b) + w**2 <= 1 if case == "product" else k * a / root >= -1)
    assert_proved(model, 0 if case == "root" else 1)


@pytest.mark.parametrize(
    "idle",
    [
        lambda k, a, b: pyo.sqrt(k * (a**2 + b**2)),
        lambda k, a, b: -k * pyo.sqrt(a**2 + b**2),
        lambda k, a, b: k * (a**2 + b**2) / (a + b) ** 2,
        lambda k, a, b: (k * a + k * b) / pyo.sqrt(a**2 + b**2),
        lambda k, a, b: (k * a + k * b) * (a - b),
        lambda k, a, b: -k * a * b,
    ],
)
@pytest.mark.parametrize("is_in_row", [False, True])
def test_a_term_that_a_parameter_switches_off(idle, is_in_row):
    model, a, b, w = model_of(*[(0.5, 2)] * 3)
    model.k = pyo.Param(initialize=0, mutable=True)
    model.rows.add(w**2 + a**2 + (idle(model.k, a, b) if is_in_row else 0) <= 1.25)
    model.objective = pyo.Objective(expr=b - w + (0 if is_in_row else idle(model.k, a, b)))
    assert_proved(model, -0.5)


def lots_or_an_odd_amount():
    model, y, w, n, keep = model_of((0, 10), (0, 10), (0, 10), (0, 1))
    n.domain = keep.domain = pyo.Integers
    model.rows.add(y == n + 2.5 * keep)
    model.rows.add(n <= 10 * (1 - keep))
    return model, y, w, keep


@pytest.mark.parametrize("ends", [(0, 10), (7.4, 7.6)])
def test_a_point_off_the_lattice_and_between_its_ends(ends):
    model, y, w, _ = lots_or_an_odd_amount()
    w.bounds = ends
    model.rows.add(y + w == 10)
    model.objective = pyo.Objective(expr=(y - 2.5) ** 2 + (w - 7.5) ** 2)
    assert_proved(model, 0)


def test_a_count_beside_a_point_off_the_lattice():
    model, y, w, keep = lots_or_an_odd_amount()
    model.rows.add(y + w + keep == 3)
    model.objective = pyo.Objective(expr=y**2 + w**2)
    assert_proved(model, 5)


def test_a_riskless_asset_is_searched_like_the_others():
    market = pb.Market([0.01, 0.08, 0.12], np.diag([0, 0.04, 0.16]))
    results = solve(pb.min_risk(market, min_return=0.05, form="qp"), "buyin.penalty")
    assert len(stage(results, "relaxation")["point"]) == 3


def test_binaries_that_keep_boxes_apart_are_nobodys_helpers():
    """Five unit intervals that would all like to be at zero: their middles end at -2 to 2."""
    model, *x = model_of(*[(-10, 10)] * 5)
    pairs = list(itertools.combinations(range(5), 2))
    model.order = pyo.Var(pairs, [0, 1], domain=pyo.Binary)
    for i, j in pairs:
        model.rows.add(x[i] - x[j] + 21 * model.order[i, j, 0] <= 20)
        model.rows.add(x[j] - x[i] + 21 * model.order[i, j, 1] <= 20)
        model.rows.add(model.order[i, j, 0] + model.order[i, j, 1] == 1)
    model.objective = pyo.Objective(expr=sum(own**2 for own in x))
    assert all(row.body.is_plain for row in read(flatten(model)).problem.rows)
    assert_proved(model, 10)


def test_a_name_of_a_curve_is_not_solved_from_a_sum():
    model, a, b, v, s, total = model_of((0, 1), (0, 1), (None, None), (0, None), (0, None))
    for row in (a + b == 1, v == a**2 + 2 * b**2, s == pyo.sqrt(v), total == v + s):
        model.rows.add(row)
    model.objective = pyo.Objective(expr=total)
    assert_proved(model, 2 / 3 + (2 / 3) ** 0.5)
