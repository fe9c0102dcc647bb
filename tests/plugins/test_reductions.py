"""What the reader takes out of a model must say the same as the rows that it replaces."""

import itertools

import pyomo.environ as pyo
import pytest

from tests.support import assert_proved, model_of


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
