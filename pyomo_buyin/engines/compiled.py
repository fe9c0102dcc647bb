"""How the hot loops are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

from pyomo_buyin.engines import quick_compile

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# Constants are passed as np.int64, since Numba compiles anew for each literal int.
Index = Any

# Kernels allocate nothing, so reference counting (_nrt) is off: it would cost more than a node.
_OPTIONS = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


_CALLEE = {"no_cpython_wrapper": True, "pipeline_class": quick_compile.CALLEE, **_OPTIONS}


def inner(function: Kernel) -> Kernel:
    """Compile a function that only other kernels call."""
    return cast(Kernel, numba.njit(**_CALLEE)(function))


def small(function: Kernel) -> Kernel:
    """Like `inner`, and LLVM must inline it: passing its tuples would cost more than its work."""
    return cast(Kernel, numba.njit(forceinline=True, **_CALLEE)(function))


def inlined(function: Kernel) -> Kernel:
    """Paste a function into its caller.

    For one that returns a view, which needs reference counts otherwise, and for the top of a deep
    call chain, since Numba optimises all callees again at every level.
    """
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


def entry(function: Kernel) -> Kernel:
    """Compile, on first use, a function that Python calls. It is cached and releases the GIL."""
    dispatcher = numba.njit(nogil=True, pipeline_class=quick_compile.ENTRY, **_OPTIONS)(function)
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        pass  # No folder can be written, so each process compiles for itself.
    finally:
        numba.config.CACHE_DIR = previous
    return cast(Kernel, dispatcher)


@functools.cache
def _cache_folder() -> str:
    """Named after the kernels' source, since Numba misses changes in the files that one calls."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in (b"engines.compiled import", b"NamedTuple", b"numba")):
            digest.update(source)
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pyomo-buyin")
    return str(Path(base, digest.hexdigest()[:16]))


class _OnCompile(event.Listener):
    def __init__(self, action: Callable[[], object]) -> None:
        self.action = action

    def on_start(self, _: Any) -> None:
        self.action()

    def on_end(self, _: Any) -> None:
        pass


def on_compile(action: Callable[[], object]) -> Any:
    """A context in which `action` is called whenever something is compiled, not just loaded."""
    return event.install_listener("numba:compile", _OnCompile(action))
