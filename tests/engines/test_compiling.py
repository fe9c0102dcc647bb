"""When the kernels are compiled, and where they are kept."""

import os
import shutil
from pathlib import Path

import pyomo_buyin as pb
from tests.support import run

ONE_KERNEL = "from pyomo_buyin.engines import warm_up; warm_up.prepare_direct()"


def test_importing_the_package_loads_no_compiler():
    finished = run("-c", "import sys, pyomo_buyin; print('numba' in sys.modules)")
    assert finished.stdout.strip() == "False", finished.stderr


def test_the_first_use_says_so_and_later_ones_use_a_cache_outside_the_package(tmp_path):
    installed = tmp_path / "site" / "pyomo_buyin"
    shutil.copytree(
        Path(pb.__file__).parent, installed, ignore=shutil.ignore_patterns("__pycache__")
    )
    before = sorted(installed.rglob("*"))
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = (
        run("-B", "-c", ONE_KERNEL, cwd=installed.parent, env=environment) for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert (second.returncode, second.stderr) == (0, "")
    assert sorted(installed.rglob("*")) == before
