"""What comes before a solve: compiling, and reading files."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from tests.benchmarks.pages import table
from tests.support import PUBLIC_DATA

READ = """
import resource, sys, time, pyomo_buyin as pb
started = time.perf_counter()
market = pb.read_market(sys.argv[1], quiet=True)
seconds, peak = time.perf_counter() - started, resource.getrusage(0).ru_maxrss / 1e6
print(len(market.assets), market.periods, seconds, peak)
"""


def compiling(_):
    rows = []
    for solver in ("buyin.bnb", "buyin.penalty"):
        with tempfile.TemporaryDirectory() as cache:
            times = []
            for _ in range(2):
                started = time.perf_counter()
                command = [sys.executable, "-m", "pyomo_buyin", "solve", "--solver", solver]
                subprocess.run(
                    command,
                    env=os.environ | {"NUMBA_CACHE_DIR": cache},
                    capture_output=True,
                    check=True,
                )
                times.append(f"{time.perf_counter() - started:.1f}")
        rows.append([solver, *times])
    return [table(["`pyomo-buyin solve --solver`", "First run, s", "Later runs, s"], rows)]


def reading(_):
    """The copies are scaled apart, so that the larger file has no repeated cells to profit from."""
    source, rows = PUBLIC_DATA / "cesarone" / "NASDAQ2196_prices.csv", []
    prices = pd.read_csv(source, index_col=0)
    tall = pd.concat([(prices * (1 + k / 7)).round(2) for k in range(2)])
    tall.index = pd.bdate_range("2000-01-03", periods=len(tall), name="Date")
    larger = pd.concat(
        [(tall * (1 + k / 3)).round(2).add_suffix(f".{k}") for k in range(5)], axis=1
    )
    with tempfile.TemporaryDirectory() as folder:
        larger.to_csv(Path(folder, "larger.csv"))
        for name, path in (
            ("NASDAQ", source),
            ("Ten times as many prices", Path(folder, "larger.csv")),
        ):
            found = subprocess.run(
                [sys.executable, "-c", READ, path], capture_output=True, check=True, text=True
            )
            assets, periods, seconds, memory = map(float, found.stdout.split())
            rows.append(
                [
                    name,
                    f"{path.stat().st_size / 1e6:.0f}",
                    f"{assets:,.0f}",
                    f"{periods:.0f}",
                    f"{seconds:.1f}",
                    f"{memory:.2f}",
                ]
            )
    return [table(["File", "MB", "Assets", "Periods", "Seconds", "Peak memory, GB"], rows)]
