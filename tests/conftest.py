import pytest

from pyomo_buyin.plugins.registry import SOLVERS
from tests.support import PUBLIC_DATA


def pytest_sessionstart(session):
    """Compile once, before any parallel workers start."""
    for solver in SOLVERS.values():
        solver().prepare()


def pytest_runtest_setup(item):
    if item.get_closest_marker("public_data") and not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
