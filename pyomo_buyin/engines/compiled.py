"""How the hot loops are compiled and cached."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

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


def inner(function: Kernel) -> Kernel:
    """Compile a function that only other kernels call."""
    return cast(Kernel, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def small(function: Kernel) -> Kernel:
    """Like `inner`, and LLVM must inline it: passing its tuples would cost more than its work."""
    return cast(Kernel, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """Paste a function into its caller.

    For one that returns a view, which needs reference counts otherwise, and for the top of a deep
    call chain, since Numba optimises all callees again at every level.
    """
    return cast(Kernel, numba.njit(inline="always", **_OPTIONS)(function))


def entry(function: Kernel) -> Kernel:
    """Compile, on first use, a function that Python calls. It is cached and releases the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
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
        if b"engines.compiled import" in source or b"NamedTuple" in source:
            digest.update(source)
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pyomo-buyin")
    return str(Path(base, digest.hexdigest()[:16]))


class _Notice(event.Listener):
    def __init__(self) -> None:
        self.given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            print("pyomo-buyin: compiling the solver; later runs use the cache.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()


def announcing() -> Any:
    """A context in which the first compilation of this process is announced."""
    return event.install_listener("numba:compile", _NOTICE)
