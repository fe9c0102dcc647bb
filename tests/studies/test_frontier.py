"""`frontier`."""

import numpy as np
import pytest
from pytest import approx

import pyomo_buyin as pb
from tests.benchmarks import instances
from tests.oracles import enumeration
from tests.oracles.rules import Case
from tests.support import abc

FIVE = pb.examples.five_assets()
RULES = {"min_weight": 0.3, "max_assets": 2}


@pytest.fixture(scope="module")
def broken():
    return pb.frontier(FIVE, 40, **RULES)


def test_every_point_agrees_with_enumeration(broken):
    for row in broken.table.itertuples():
        rules = RULES | {"target_return": row.target}
        best = enumeration.over_supports(
            Case("min_risk", FIVE.mean.to_numpy(), FIVE.cov.to_numpy(), rules)
        )
        assert row.status == ("optimal" if best < np.inf else "infeasible")
        assert row.status == "infeasible" or row.variance == approx(best, rel=1e-4)
    assert {"optimal", "infeasible"} == set(broken.table["status"])


def test_the_range_is_what_the_rules_can_attain():
    table = pb.frontier(abc(), 5, min_weight=0.1, max_weight=0.6, max_assets=2).table
    assert table["expected_return"].iloc[[0, -1]].tolist() == approx([0.062, 0.104])


def test_dominated_points_are_marked_and_no_line_crosses_a_gap():
    frontier = pb.frontier(abc(), 60, min_weight=0.25)
    table = frontier.table.dropna(subset="variance")
    beaten = [
        (table["variance"][table["target"] > t] < 0.999 * v).any()
        for t, v in zip(table["target"], table["variance"], strict=True)
    ]
    assert any(beaten) and (~table["efficient"]).tolist() == beaten
    step = frontier.table["target"].diff().max()
    unconstrained, *segments, dominated = frontier.plot().axes[0].lines
    assert len(segments) == table["segment"].nunique() > 2
    assert all((np.diff(line.get_ydata()) < 1.01 * step).all() for line in segments)
    assert dominated.get_linestyle() == "None" and len(unconstrained.get_xdata()) > 20
    for _, segment in table.groupby("segment"):
        assert len((frontier.weights.loc[segment.index] != 0).drop_duplicates()) == 1


def test_with_lots_each_return_is_met_or_exceeded():
    table = pb.frontier(abc(), 8, lots=pb.Lots(10_000, (30, 20, 15), 10)).table
    assert (table["status"] == "optimal").all()
    assert (table["expected_return"] >= table["target"] - 1e-12).all()


def test_given_returns_and_a_heuristic():
    table = pb.frontier(FIVE, [0.25], "buyin.penalty", min_weight=0.05).table
    assert table["status"].tolist() == ["feasible"] and table["variance"][0] == approx(0.691347)


def test_the_weights_plot_stacks_to_one(broken):
    bars = broken.plot("weights").axes[0].patches
    assert max(bar.get_y() + bar.get_height() for bar in bars) == approx(1)


def test_impossible_rules_are_explained():
    with pytest.raises(pb.NoPortfolioError, match=r"most attainable is 0\.8"):
        pb.frontier(abc(), max_weight=0.4, max_assets=2)


@pytest.mark.public_data
@pytest.mark.parametrize("name", ["port1", "port2", "port5"])
def test_an_orlib_frontier_is_proved_at_every_point(name):
    table = pb.frontier(instances.orlib_market(name), min_weight=0.01, max_assets=10).table
    assert table["status"].tolist() == ["optimal"] * 50
