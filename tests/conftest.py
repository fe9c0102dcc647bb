import pytest

from tests.support import PUBLIC_DATA


def pytest_runtest_setup(item):
    if item.get_closest_marker("public_data") and not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
