"""The bounds that make a search short, judged by node counts and by enumeration."""

import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_buyin as pb
from pyomo_buyin.engines.bounds import envelope
from pyomo_buyin.engines.node.solver import NodeSolver
from pyomo_buyin.engines.outcome import Clock
from pyomo_buyin.engines.perspective.barrier import scaled_diagonal
from pyomo_buyin.engines.problem import Affine, Domains, Function, Point, Problem, Row
from pyomo_buyin.engines.problem.hinges import NONE, Hinges, Links
from pyomo_buyin.engines.problem.paths import Paths
from pyomo_buyin.reader.model.flat import flatten
from pyomo_buyin.reader.reading import read
from tests.support import abc, assert_proved, solve


def test_a_large_dense_factor_covariance_gives_up_its_specific_variances():
    random = np.random.default_rng(0)
    loadings, specific = random.normal(size=(600, 5)), random.uniform(0.5, 2, 600)
    cov = loadings @ loadings.T + np.diag(specific)
    unit = np.sqrt(cov.diagonal())
    diagonal = scaled_diagonal(cov / np.outer(unit, unit), Clock()) * unit**2
    assert (diagonal > 0.9 * specific).all()
    assert np.linalg.eigvalsh(cov - np.diag(diagonal))[0] > 0


@pytest.mark.parametrize("seed", range(12))
def test_whole_lots_under_a_ratio_agree_with_enumeration(seed):
    market, random = pb.examples.synthetic(5, seed), np.random.default_rng(seed)
    step, cash = random.uniform(0.05, 0.12, 5), float(random.choice([0.02, 0.3]))
    y = np.array(list(itertools.product(*(np.arange(0, 0.6, size) for size in step))))
    target = float(market.mean.mean()) * (1 - cash)
    y = y[(y.sum(axis=1) <= 1) & (y.sum(axis=1) >= 1 - cash) & (y @ market.mean.values >= target)]
    best = (((y @ market.cov.values) * y).sum(axis=1) / y.sum(axis=1) ** 2).min()
    rules = {"lots": pb.Lots(1000, 1000 * step), "max_cash": cash, "max_weight": 0.6}
    assert_proved(pb.min_risk(market, min_return=target, **rules), best, local_search=False)


def test_the_bound_counts_the_distance_to_whole_numbers():
    """Each square is least at the nearest whole number. Without that, 2^40 nodes are open."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(40), domain=pyo.Integers, bounds=(0, 100))
    model.objective = pyo.Objective(expr=sum((x - i - 0.4) ** 2 for i, x in model.x.items()))
    assert_proved(model, 40 * 0.16, node_limit=500)


def test_whole_shares_in_a_large_market_take_few_nodes():
    market = pb.examples.synthetic(400, factors=10)
    rules = {"min_return": 0.004, "max_assets": 30, "lots": pb.Lots(1e6), "max_cash": 0.01}
    results = solve(pb.min_risk(market, **rules), node_limit=1000)
    assert results.solution_status.name == "optimal"


@pytest.mark.parametrize("size", [1e6, 1e12, 1e18, 1e24])
def test_a_huge_multiplier_costs_the_bound_but_cannot_raise_it(size):
    """The rows hold only at (0.1, 0.2, 0.7), where multipliers of any size cancel."""
    ends = np.zeros((1, 3)), np.ones((1, 3))
    domains = Domains(*ends, np.ones(3, int), np.zeros(3), np.zeros(3))
    random, x = np.random.default_rng(0), np.array([0.1, 0.2, 0.7])
    for _ in range(50):
        lines = random.normal(size=(3, 3))
        lines = np.vstack([lines, lines.sum(axis=0)])
        rows = tuple(Row(Affine(line), line @ x, line @ x) for line in lines)
        problem = Problem(domains, Function(Affine(np.array([1.0, 2.0, 3.0]))), rows)
        solver = NodeSolver(problem, Clock())
        assert solver.root_bound == pytest.approx(2.6)
        solver.root.duals[:] += size * np.array([1, 1, 1, -1])
        assert solver.solve(solver.root) <= 2.6 + 1e-9


@pytest.mark.parametrize("part", ["x", "duals", "quad_duals"])
def test_a_nan_in_a_node_costs_its_bound_and_goes_no_further(part):
    model = pb.max_return(abc(), max_variance=0.02, min_weight=0.1)
    solver = NodeSolver(read(flatten(model)).problem, Clock())
    truth, node = solver.root_bound, solver.root.copy()
    getattr(node, part)[:] = np.nan
    assert solver.solve(node) <= truth + 1e-12 and np.isfinite(node.numbers).all()
    assert solver.solve(node) <= truth + 1e-12


@pytest.mark.parametrize("fee", [0.0, 1e-9])
def test_a_fee_at_a_kink_gives_a_chord_and_rounding_gives_none(fee):
    """The active set can cycle on a chord whose slope is noise. A fee's is sqrt(fee / d) long."""
    random = np.random.default_rng(0)
    for kink, slope, bend, offset in random.uniform(1e-3, 0.1, (50, 4)):
        joined = (slope * kink + offset) - (slope + bend) * kink
        left, right = (
            SimpleNamespace(lower=lower, upper=upper, slope=rate, offset=start, step=0, origin=0)
            for lower, upper, rate, start in (
                (0.0, kink, slope, offset),
                (kink, 1.0, slope + bend, joined + fee),
            )
        )
        enters = envelope._chord_slope(left, right, 0.3)
        width = envelope.touch(right, 0.3, enters) - envelope.touch(left, 0.3, enters)
        assert width == pytest.approx(np.sqrt(fee / 0.3), rel=0.01, abs=0)


@pytest.mark.parametrize(("capital", "cap"), [(1, 1e12), (5e12, 5e12)])
@pytest.mark.parametrize("is_path", [False, True])
def test_neither_a_loose_cap_nor_a_large_capital_makes_a_risk_look_like_zero(is_path, capital, cap):
    """A search ends once its gap is within this rounding. The risk is a share of the capital."""
    losses, offset = np.array([[0.02, -0.01], [-0.01, 0.03]]), np.zeros(2)
    arcs = Links(np.arange(2), np.array([NONE, 0]), np.full(2, 1 / capital))
    risk = Paths(losses, offset, 1, arcs) if is_path else Hinges(losses / capital, offset, 1)
    ends = np.full((1, 2), -float(cap)), np.full((1, 2), float(cap))
    problem = Problem(
        Domains(*ends, np.ones(2, int), np.zeros(2), np.zeros(2)),
        Function(Affine(np.zeros(2)), hinges=(risk,)),
        (Row(Affine(np.ones(2)), -np.inf, capital),),
    )
    for share in (0.0, 0.1):
        point = Point(np.full(2, share * capital), np.zeros(2, int))
        assert 0 < problem.rounding(point, 1e-12) < 1e-13
