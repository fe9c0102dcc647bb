"""Downloads of one asset's prices, whose other columns help or mislead."""

import pytest

import pyomo_buyin as pb
from tests.files.samples import STATEMENTS


@pytest.mark.parametrize(("name", "last"), [("investing_pt", 116_027), ("coingecko", 125.51)])
def test_the_last_price(name, last):
    assert pb.read_market(STATEMENTS / f"prices_{name}.csv").prices.tolist() == [last]
