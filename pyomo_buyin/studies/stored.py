"""Open a results file without the inputs that made it."""

from __future__ import annotations

import os
from pathlib import Path

from pyomo_buyin.errors import DataError
from pyomo_buyin.studies.comparison import Comparison
from pyomo_buyin.studies.frontiers import RANGE, Frontier
from pyomo_buyin.studies.results_file.journal import read_journal


def read_results(path: str | os.PathLike[str]) -> Comparison | Frontier:
    """The finished rows of a `results_file`, as a `Comparison` or a `Frontier`.

    Args:
        path: Of the file.

    Example:
        >>> _ = pb.frontier(pb.examples.five_assets(), 4, results_file="four.jsonl")
        >>> len(pb.read_results("four.jsonl").table)
        4
    """
    header, rows, _ = read_journal(Path(path))
    found = [row for key, row in rows.items() if key != RANGE]
    if not found:
        raise DataError(f"{path} holds no finished row yet.")
    try:
        return Frontier(found) if header["study"] == "frontier" else Comparison(found)
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} has a damaged row: {error}.") from None
