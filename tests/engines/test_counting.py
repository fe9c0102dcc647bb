"""Conflicts that only counting shows. Each verdict is plain from the numbers in its row."""

import pytest

import pyomo_buyin as pb
from tests.support import solve, worst_violation


def with_sectors(count, limits, rules):
    market = pb.examples.synthetic(55)
    groups = [pb.Group(market.assets[k::count], **limits) for k in range(count)]
    return pb.min_risk(market, groups=groups, **rules)


FLOOR = {"min_weight": 0.03}
CONFLICTS = [  # and a change of the rules that just removes the conflict
    (11, FLOOR, {"max_assets": 10, "min_weight": 0.01}, {"max_assets": 11}),
    (11, FLOOR, {"max_assets": 10}, {"max_assets": 11}),
    (11, FLOOR, {"min_weight": 0.1}, {"min_weight": 1 / 11}),
    (11, {"max_assets": 1}, {"min_assets": 12, "min_weight": 0.01}, {"min_assets": 11}),
    (1, {}, {"min_weight": 0.092, "max_weight": 0.098}, {"max_weight": 0.1}),
    (6, {"min_weight": 0.12}, {"max_weight": 0.1, "max_assets": 11}, {"max_assets": 12}),
    (6, {"max_weight": 0.17}, {"min_weight": 0.06, "min_assets": 13}, {"min_assets": 12}),
]


@pytest.mark.parametrize(("count", "limits", "rules", "eased"), CONFLICTS)
def test_a_conflict_by_counting_is_proved_and_only_that(count, limits, rules, eased):
    options = {"threads": 1, "node_limit": 5000, "explain": False}
    results = solve(with_sectors(count, limits, rules), **options)
    assert results.termination_condition.name == "provenInfeasible"
    model = with_sectors(count, limits, rules | eased)
    assert solve(model, **options).incumbent_objective > 0 and worst_violation(model) < 1e-9


def test_the_explanation_names_the_floors_and_the_cap():
    info = solve(with_sectors(*CONFLICTS[0][:3])).extra_info
    assert "max_assets=10" in info.conflict
    assert sum("group_min_weight" in rule for rule in info.conflict) == 11
