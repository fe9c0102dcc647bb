"""`compare --vary`."""

import json

import pytest

import pyomo_buyin as pb
from tests.support import solve


def test_each_mix_of_values_is_a_model_of_its_own(cli):
    flags = "--vary", "min-weight=0.05,0.2", "--vary", "max_assets=2,none", "--min-return", "0.25"
    done = cli("compare", "--solver", "buyin.bnb", *flags, "--json")
    market, expected = pb.examples.five_assets(), {}
    for least in (0.05, 0.2):
        for most in (2, None):
            model = pb.min_risk(market, min_return=0.25, min_weight=least, max_assets=most)
            expected[f"min_weight={least}, max_assets={most}".lower()] = solve(
                model
            ).incumbent_objective
    found = {row["model"]: row["objective"] for row in json.loads(done.out)["rows"]}
    assert found == pytest.approx(expected) and done.err.count("five assets") == 1
    assert "min_weight=0.2, max_assets=none" in cli("compare", "--solver", "buyin.bnb", *flags).out


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("min_weight", "NAME=V1,V2"),
        ("min_wieght=0.1", "Did you mean min_weight"),
        ("max_assets=2,2.5", "whole numbers"),
        ("keep=A,B", "not 'keep'"),
    ],
)
def test_a_bad_setting_is_named(cli, setting, cause):
    done = cli("compare", "--vary", setting)
    assert done.code == 2 and cause in done.err
