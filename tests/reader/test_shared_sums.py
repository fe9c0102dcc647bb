"""A sum that many rows repeat, and the bounds that those rows then give."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_buyin as pb
from pyomo_buyin.reader.model.flat import flatten
from pyomo_buyin.reader.reading import read
from tests.oracles.peer import peers_best
from tests.support import linear_form, solve, worst_violation


def banded(size, seed, fees=None):
    """Equal targets, each fund worth 20,000 times a draw from 0.3 to 1.7, and bands of 0.3."""
    random = np.random.default_rng([size, seed])
    prices = random.uniform(20, 300, size).round(2)
    shares = np.round(20_000 * random.uniform(0.3, 1.7, size) / prices)
    account = pb.Account(shares, prices=prices, fees=fees or pb.Fees(0.001))
    return pb.nearest(np.full(size, 1 / size), account=account, band=0.3 / size)


@pytest.mark.parametrize(("size", "seed"), list(itertools.product((20, 60, 200), range(3))))
def test_bands_with_fees_become_bounds_and_are_proved(size, seed):
    model = banded(size, seed)
    problem = read(flatten(model)).problem
    assert problem.size == size and len(problem.rows) < 0.4 * size + 2
    results = solve(model, threads=1, node_limit=50_000)
    assert results.solution_status.name == "optimal" and worst_violation(model) < 1e-12


@pytest.mark.parametrize("fees", [pb.Fees(fixed=1), pb.Fees(0.001, 1)])
def test_bands_become_bounds_with_a_fee_for_each_order_too(fees):
    problem = read(flatten(banded(20, 0, fees))).problem
    assert len(problem.rows) < 10


@pytest.mark.parametrize("seed", range(12))
def test_bands_with_dear_fees_keep_the_optimum_of_all_whole_orders(seed):
    """The fees are high enough to move the bands by whole shares."""
    random, targets, rate, fixed = np.random.default_rng(seed), np.full(4, 0.25), 0.04, 3.0
    prices, shares = random.uniform(20, 45, 4).round(2), random.integers(3, 14, 4)
    account = pb.Account(shares, 30, prices=prices, fees=pb.Fees(rate, fixed))
    model = pb.nearest(targets, account=account, band=0.04, max_fee_share=None)
    assert read(flatten(model)).layout.flat.shared_sum is not None
    model.objective.expr = sum((y - 0.25) ** 2 for y in model.y.values()) + model.costs
    held = np.array(list(itertools.product(range(20), repeat=4)))
    capital, values = shares @ prices + 30, held * prices
    fees = (rate * np.abs(held - shares) * prices + fixed * (held != shares)).sum(axis=1)
    is_in_band = np.abs(values / (capital - fees)[:, None] - targets) <= 0.04
    is_allowed = is_in_band.all(axis=1) & (values.sum(axis=1) + fees <= capital)
    losses = np.square(values / capital - targets).sum(axis=1) + fees / capital
    results = solve(model, rel_gap=1e-9)
    if is_allowed.any():
        assert results.incumbent_objective == pytest.approx(losses[is_allowed].min())
    else:
        assert results.termination_condition.name == "provenInfeasible"


@pytest.mark.parametrize("is_whole", [False, True])
@pytest.mark.parametrize("floor", [0, 0.03])
def test_limits_as_shares_of_a_total_that_each_row_writes_out(is_whole, floor):
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    domain = pyo.NonNegativeIntegers if is_whole else pyo.NonNegativeReals
    model.x, model.rows = pyo.Var(range(10), domain=domain, bounds=(0, 40)), pyo.ConstraintList()
    x, prices = list(model.x.values()), random.uniform(1, 4, 10).round(1)
    for amount, price in zip(x, prices.tolist(), strict=True):
        model.rows.add(price * amount <= 0.15 * linear_form(prices, x))
        if floor:
            model.rows.add(price * amount >= floor * linear_form(prices, x))
    aims = random.uniform(0, 30, 10).tolist()
    model.objective = pyo.Objective(expr=sum((a - b) ** 2 for a, b in zip(x, aims, strict=True)))
    assert read(flatten(model)).layout.flat.shared_sum is not None
    best, is_proved = peers_best(model, 60)
    assert is_proved and solve(model).incumbent_objective == pytest.approx(best, rel=2e-4)


def test_rows_that_only_share_their_variables_are_left_alone():
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(10), bounds=(0, 1)), pyo.ConstraintList()
    for _ in range(10):
        model.rows.add(linear_form(random.uniform(1, 2, 10), model.x.values()) <= 3)
    model.objective = pyo.Objective(expr=sum((x - 1) ** 2 for x in model.x.values()))
    assert read(flatten(model)).layout.flat.shared_sum is None
