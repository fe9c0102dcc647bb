"""Solves share the process's BLAS, and its cores."""

import io
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_buyin as pb
from tests.support import abc, solve


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


class Pause(io.StringIO):
    """Holds a solve at the first line of its log."""

    def __init__(self):
        super().__init__()
        self.has_begun, self.may_end = threading.Event(), threading.Event()

    def write(self, line):
        self.has_begun.set()
        assert self.may_end.wait(120)


def test_overlapping_solves_leave_blas_as_it_was():
    """The first to begin is the first to end, so the second began under the first's limit."""
    first, second = Pause(), Pause()

    def overlap():
        assert first.has_begun.wait(120)
        during = blas_threads()
        second.has_begun = first.may_end
        solve(pb.min_risk(abc()), tee=[second])
        return during

    with threadpool_limits(3, "blas"), ThreadPoolExecutor(1) as thread:
        other = thread.submit(overlap)
        solve(pb.min_risk(abc()), tee=[first])
        second.may_end.set()
        assert (other.result(), blas_threads()) == ({1}, {3})


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity here")
def test_no_number_of_threads_means_one_for_each_core_that_may_be_used(monkeypatch):
    from pyomo_buyin.engines.bnb import solve as engine

    seen, search, cores = [], engine.branch_and_bound, os.sched_getaffinity(0)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(
        engine,
        "branch_and_bound",
        lambda s, start: seen.append(s.settings.threads) or search(s, start),
    )
    os.sched_setaffinity(0, {min(cores)})
    try:
        solve(pb.min_risk(abc()), threads=0)
    finally:
        os.sched_setaffinity(0, cores)
    assert seen == [1]
