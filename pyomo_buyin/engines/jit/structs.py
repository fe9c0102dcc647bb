"""State that Python and the kernels share: named arrays and numbers behind one address."""

from __future__ import annotations

import ctypes
import typing
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np

from pyomo_buyin.engines.problem import Array

Self = TypeVar("Self", bound="Struct")


@dataclass(frozen=True)
class Layout:
    """Of a contiguous array; with no axes, of one element of an array of records."""

    dtype: Any
    axes: int


Vector = Annotated[Array, Layout(np.float64, 1)]
Matrix = Annotated[Array, Layout(np.float64, 2)]
Tensor = Annotated[Array, Layout(np.float64, 3)]
Indices = Annotated[Array, Layout(np.int64, 1)]
IndexTable = Annotated[Array, Layout(np.int64, 2)]
Bytes = Annotated[Array, Layout(np.int8, 1)]
ByteTable = Annotated[Array, Layout(np.int8, 2)]


def record(**fields: type) -> np.dtype[Any]:
    """The type of an array whose elements have named numbers."""
    kinds = [(name, "f8" if kind is float else "i8") for name, kind in fields.items()]
    return np.dtype((np.record, np.dtype(kinds, align=True)))


def kinds_of(owner: Any) -> dict[str, Any]:
    """The annotations of a struct or a kernel, each array as its `Layout`."""
    hints = typing.get_type_hints(owner, include_extras=True)
    return {
        name: getattr(hint, "__metadata__", [hint])[0]
        for name, hint in hints.items()
        if not name.startswith("_")
    }


_contiguous, _anything, _address_of = np.ascontiguousarray, ctypes.c_char * 0, ctypes.addressof


def _address(array: Any) -> int:
    """Three times as quick as `array.ctypes`, and an easy solve asks for a hundred."""
    try:
        return _address_of(_anything.from_buffer(array))
    except (TypeError, ValueError):  # it is read-only
        return int(array.ctypes.data)


class Struct:
    """Fields are declared by annotation. Numbers start at zero, and either side may set them.

    Arrays and other structs are given once. In memory a struct is a row of 8-byte words: one for
    each number, then one for each struct's address, and for each array its address and its shape.
    """

    _kinds: ClassVar[dict[str, Any]]
    _numbers: ClassVar[dict[str, int]]  # each with its word
    _parts: ClassVar[dict[str, int]]  # each with its first word
    _checks: ClassVar[list[tuple[str, Any, Any, int]]]

    def __init_subclass__(cls) -> None:
        cls._kinds, cls._parts, cls._checks = kinds_of(cls), {}, []
        numbers = [name for name, kind in cls._kinds.items() if kind in (float, int, bool)]
        cls._numbers, word = {name: at for at, name in enumerate(numbers)}, len(numbers)
        for name, kind in cls._kinds.items():
            if name not in numbers:
                dtype, axes = (kind.dtype, kind.axes) if isinstance(kind, Layout) else (None, 0)
                cls._checks.append((name, kind, dtype, axes))
                cls._parts[name], word = word, word + 1 + axes

    def __init__(self, **fields: Any) -> None:
        words = [0] * len(self._numbers)
        numbers = [(name, fields.pop(name)) for name in self._numbers if name in fields]
        for name, kind, dtype, axes in self._checks:
            part = fields[name]
            if dtype is None and type(part) is kind:
                words.append(part._address)
                continue
            fields[name] = part = _contiguous(part, dtype)
            if part.ndim != axes:  # a kernel would read past it
                raise TypeError(f"{type(self).__name__}.{name} must be of the kind {kind}.")
            words.append(_address(part))
            words += part.shape
        memory = np.array(words, np.int64)
        self.__dict__.update(fields, _words=memory, _floats=memory.view(np.float64))
        self.__dict__["_address"] = _address(memory)
        for name, number in numbers:
            setattr(self, name, number)

    def __getattr__(self, name: str) -> Any:
        if name not in self._numbers:
            raise AttributeError(name)
        kind, word = self._kinds[name], self._numbers[name]
        return self._floats[word] if kind is float else kind(self._words[word])

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._numbers:
            raise AttributeError(f"{type(self).__name__} has no number called {name}.")
        (self._floats if self._kinds[name] is float else self._words)[self._numbers[name]] = value

    def __reduce__(self) -> Any:
        raise TypeError("A copy of a struct would keep the addresses of the original.")

    def replaced(self: Self, **changes: Any) -> Self:
        """Another struct, which shares the parts that are not changed."""
        return type(self)(**{name: getattr(self, name) for name in self._kinds} | changes)

    def take(self: Self, other: Self) -> None:
        """Copy the numbers and the arrays of a struct of the same shape."""
        self._words[: len(self._numbers)] = other._words[: len(self._numbers)]
        for name in self._parts:
            getattr(self, name)[...] = getattr(other, name)
