"""`reproduce`, against what the paper prints."""

import pytest
from pytest import approx

from pyomo_buyin.studies import paper

# Where DIRECT stands after a few iterations depends on how it breaks ties.
UNSETTLED = {"3.1, 10 iterations", "(19)", "(25)"}


@pytest.fixture(scope="module")
def found():
    return {finding.place: finding for finding in paper.reproduce()}


def test_every_printed_result_has_ours_beside_it(found):
    assert paper.PRINTED.keys() <= found.keys()


def test_results_on_the_papers_data_are_the_printed_ones(found):
    for place, (weights, value) in paper.PRINTED.items():
        if found[place].data == "paper":
            slack = 10 if place in UNSETTLED else 1
            assert found[place].ours == approx(value, rel=5e-3 * slack), place
            assert weights is None or found[place].weights == approx(weights, abs=2e-3 * slack)


@pytest.mark.parametrize("table", ["Table 1", "Table 2"])
def test_the_seeded_tables_are_labelled_and_keep_the_papers_order(found, table):
    relaxed, best, both = (
        found[f"{table}, {row}"] for row in ("(4)", "proved optimum", "DIRECT + BFGS")
    )
    assert relaxed.data.startswith("seeded")
    assert relaxed.ours < best.ours < both.ours * 1.005
