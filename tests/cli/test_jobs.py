"""What `--jobs` must do on Windows, where a wait cannot be interrupted and a pool is limited."""

import _thread
import threading
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

import pyomo_buyin as pb
from pyomo_buyin.cli import resources
from tests.support import abc


@pytest.mark.parametrize(("platform", "workers"), [("win32", 61), ("linux", 64)])
def test_a_pool_has_no_more_workers_than_the_system_takes(monkeypatch, platform, workers):
    def pool(count, *_):
        return SimpleNamespace(count=count, shutdown=dict)

    monkeypatch.setattr(resources, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(resources, "ProcessPoolExecutor", pool)
    with resources.executor_for(SimpleNamespace(scheduler=None, jobs=64)) as executor:
        assert executor.count == workers


def test_ctrl_c_does_not_wait_for_a_row():
    """`interrupt_main` sends no signal, and so wakes no wait, as on Windows."""
    row = Future()
    late = threading.Timer(30, row.set_exception, [TimeoutError()])

    def submit(_):
        threading.Timer(0.3, _thread.interrupt_main).start()
        late.start()
        return row

    with pytest.raises(KeyboardInterrupt):
        pb.compare(pb.min_risk(abc()), ["buyin.bnb"], executor=SimpleNamespace(submit=submit))
    late.cancel()
    assert row.cancelled()
