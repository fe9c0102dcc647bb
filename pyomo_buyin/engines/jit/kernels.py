"""Mark functions for compiling, and call them.

A kernel's annotations are its signature. It allocates nothing and raises nothing, and its indices
are not negative. With NUMBA_DISABLE_JIT=1 it runs as the plain Python that it is.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from pyomo_buyin.engines.jit import cache
from pyomo_buyin.engines.jit.structs import Struct, kinds_of
from pyomo_buyin.errors import BuyinError

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0")
_C_TYPES = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool, type(None): None}
_turn = threading.RLock()


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__module__, self.__name__ = function.__module__, function.__name__
        self.symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @functools.cached_property
    def kinds(self) -> list[Any]:
        """Of the arguments, and last of the result."""
        return list(kinds_of(self.function).values())

    @functools.cached_property
    def references(self) -> list[tuple[str, Any]]:
        """The globals that it uses, and what it uses of those that are modules."""
        names, scope = self.function.__code__.co_names, self.function.__globals__
        modules = [scope[name] for name in names if isinstance(scope.get(name), ModuleType)]
        spaces = scope, *map(vars, modules)
        return [(name, space[name]) for space in spaces for name in names if name in space]

    def callees(self) -> list[Kernel]:
        return [value for _, value in self.references if isinstance(value, Kernel)]

    def reached(self, through_entries: bool = True) -> list[Kernel]:
        """Itself, and all that it calls by any path."""
        found = [self]
        for caller in found:
            for callee in caller.callees():
                if callee not in found and (through_entries or not isinstance(callee, Entry)):
                    found.append(callee)
        return found

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """Of all that its own code depends on: bytecode, constants, and the layout of its data."""
        code, known = self.function.__code__, int | float | tuple
        parts = [self.symbol, type(self), code.co_code, code.co_consts, code.co_names]
        parts += [[(name, value) for name, value in self.references if isinstance(value, known)]]
        for party in (self, *self.callees()):
            parts += [party.symbol, [_described(kind) for kind in party.kinds]]
        return cache.digest(repr(parts).encode())


class Entry(Kernel):
    native: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if IS_INTERPRETED:
            with np.errstate(all="ignore"):
                return self.function(*arguments)
        if self.native is None:
            load(self)
        return self.native(*[a._address if isinstance(a, Struct) else a for a in arguments])

    def link(self, code: bytes) -> None:
        from pyomo_buyin.engines.jit import machine

        *arguments, result = (_C_TYPES.get(kind, ctypes.c_void_p) for kind in self.kinds)
        prototype = ctypes.CFUNCTYPE(result, *arguments)  # type: ignore[arg-type]
        self.native = prototype(machine.address_in(code, self.symbol))


def kernel(function: Function) -> Function:
    """For a function that only other kernels call."""
    return cast(Function, Kernel(function))


def entry(function: Function) -> Function:
    """For one that Python calls too, with structs and numbers. It releases the GIL."""
    return cast(Function, Entry(function))


def load(*entries: Any) -> None:
    """Make entries ready to call: from the cache, or else by compiling them."""
    if IS_INTERPRETED or all(wanted.native for wanted in entries):
        return
    from pyomo_buyin.engines.jit import machine

    machine.check_executable_memory()
    with _turn:
        needed = {k for wanted in entries for k in wanted.reached() if isinstance(k, Entry)}
        missing = [k for k in needed if k.native is None]
        missing.sort(key=lambda k: (len(k.reached()), k.symbol))  # a callee before its callers
        files = {_file_name(k): k for k in missing}
        with contextlib.closing(_Compiler(missing)) as compiled:
            for name, code in cache.fetched(list(files), lambda name: compiled(files[name])):
                files[name].link(code)


class _Compiler:
    """It starts work, and imports Numba, only when it is first asked for something."""

    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.assembler: Any = None

    def __call__(self, target: Entry) -> bytes:
        from pyomo_buyin.engines.jit import machine

        _announce()
        try:
            return self._compiled(target)
        except Exception as error:
            raise BuyinError(
                f"The installed Numba cannot compile the solver ({_first_line(error)}). Install "
                f"this package again with pip, which picks a Numba that can; {machine.SLOW_WAY}."
            ) from error

    def _compiled(self, target: Entry) -> bytes:
        from pyomo_buyin.engines.jit import assembling, compiler

        if self.assembler is None:
            left = self.entries[self.entries.index(target) :]
            kernels = (k for own in left for k in own.reached(through_entries=False))
            self.assembler = assembling.Assembler(kernels)
        return compiler.object_code(target, self.assembler)

    def close(self) -> None:
        if self.assembler is not None:
            self.assembler.close()


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0]


@functools.cache
def _announce() -> None:
    print("pyomo-buyin: compiling the solver; later runs use the cache.", file=sys.stderr)


def _file_name(target: Entry) -> str:
    """It changes with all that the machine code depends on, so stale code is never found."""
    from pyomo_buyin.engines.jit import machine

    parts = machine.identity(), [part.fingerprint for part in target.reached()]
    return f"{target.__name__}-{cache.digest(repr(parts).encode()).hex()[:24]}"


@functools.cache
def _described(kind: Any) -> str:
    fields = getattr(kind, "_kinds", {})
    return repr([kind, {name: _described(own) for name, own in fields.items()}])


def _reset_lock() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_lock)
