"""State that Python and the kernels share: named arrays and numbers behind one address."""

from __future__ import annotations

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


class Struct:
    """Fields are declared by annotation. Numbers start at zero, and either side may set them.

    Arrays and other structs are given once. In memory a struct is a row of 8-byte words: one for
    each number, then one for each struct's address, and for each array its address and its shape.
    """

    _kinds: ClassVar[dict[str, Any]]
    _numbers: ClassVar[dict[str, int]]  # each with its word
    _parts: ClassVar[dict[str, int]]  # each with its first word

    def __init_subclass__(cls) -> None:
        cls._kinds, cls._parts = kinds_of(cls), {}
        numbers = [name for name, kind in cls._kinds.items() if kind in (float, int, bool)]
        cls._numbers, word = {name: at for at, name in enumerate(numbers)}, len(numbers)
        for name, kind in cls._kinds.items():
            if name not in numbers:
                cls._parts[name] = word
                word += 1 + (kind.axes if isinstance(kind, Layout) else 0)

    def __init__(self, **fields: Any) -> None:
        own, words = self.__dict__, [0] * len(self._numbers)
        for name in self._parts:
            kind, part = self._kinds[name], fields.pop(name)
            if isinstance(kind, Layout):
                part = np.ascontiguousarray(part, kind.dtype)
                fits = part.ndim == kind.axes
                words += (part.ctypes.data, *part.shape)
            else:
                fits = type(part) is kind
                words.append(part._address)
            if not fits:  # a kernel would read past it
                raise TypeError(f"{type(self).__name__}.{name} must be of the kind {kind}.")
            own[name] = part
        own["_words"] = memory = np.array(words, np.int64)
        own["_floats"], own["_address"] = memory.view(np.float64), memory.ctypes.data
        for name, number in fields.items():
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
