"""The unconstrained DIRECT."""

import numpy as np
import pytest
from scipy import optimize

from pyomo_buyin.engines.heuristics.direct import Budget, Direct
from pyomo_buyin.engines.outcome import Clock
from tests.benchmarks.heuristics import evaluations_to_optimum
from tests.oracles.standard_functions import STANDARD


@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_function_takes_about_the_published_evaluations(name):
    function, bounds, optimum, published = STANDARD[name]
    search = evaluations_to_optimum(function, bounds, optimum)
    assert search.value == pytest.approx(optimum, rel=1e-4)
    assert search.evaluations <= 1.5 * published


def test_it_finds_the_minimiser_that_scipy_finds():
    function, bounds, optimum, _ = STANDARD["Hartman 3"]
    theirs = optimize.direct(lambda x: function(x[None])[0], bounds, locally_biased=False)
    assert evaluations_to_optimum(function, bounds, optimum).x == pytest.approx(theirs.x, abs=0.01)


def test_each_iteration_is_one_batch_and_the_boxes_tile_the_region():
    batches = []

    def bowl(points):
        batches.append(len(points))
        return np.square(points - 0.3).sum(axis=1)

    search = Direct(bowl, (np.zeros(3), np.full(3, 2.0)))
    search.run(Budget(12, 10_000, 100), Clock())
    assert len(batches) == 1 + 12 and sum(batches) == search.evaluations
    sides = search.boxes.upper[: search.evaluations] - search.boxes.lower[: search.evaluations]
    assert sides.prod(axis=1).sum() == pytest.approx(8)


def test_small_volumes_do_not_stop_it_in_forty_dimensions():
    search = Direct(lambda x: np.square(x - 0.3).sum(axis=1), (np.zeros(40), np.ones(40)))
    search.run(Budget(10_000, 100_000, 1000), Clock())
    assert search.value < 0.05
