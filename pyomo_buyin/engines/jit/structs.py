"""State that Python and the kernels share: named arrays and numbers behind one address."""

from __future__ import annotations

import ctypes
import math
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
    """Three times as quick as `array.ctypes`."""
    try:
        return _address_of(_anything.from_buffer(array))
    except (TypeError, ValueError):  # it is read-only
        return int(array.ctypes.data)


class Struct:
    """Fields are declared by annotation. Numbers start at zero, and either side may set them.

    Arrays and other structs are given once. A tuple stands for zeros of that shape, and a slice
    for a part of the first array, which is such zeros. Those cost next to nothing until Python
    looks at them.

    In memory a struct is a row of 8-byte words: one for each number, then one for each struct's
    address, and for each array its address and its shape. Its zeros follow.
    """

    _kinds: ClassVar[dict[str, Any]]
    _numbers: ClassVar[dict[str, int]]  # each with its word
    _parts: ClassVar[dict[str, int]]  # each with its first word
    _checks: ClassVar[list[tuple[str, Any, Any, int]]]
    _length: ClassVar[int]  # in words

    def __init_subclass__(cls) -> None:
        cls._kinds, cls._parts, cls._checks = kinds_of(cls), {}, []
        numbers = [name for name, kind in cls._kinds.items() if kind in (float, int, bool)]
        cls._numbers, word = {name: at for at, name in enumerate(numbers)}, len(numbers)
        for name, kind in cls._kinds.items():
            if name not in numbers:
                dtype, axes = (
                    (np.dtype(kind.dtype), kind.axes) if isinstance(kind, Layout) else (None, 0)
                )
                cls._checks.append((name, kind, dtype, axes))
                cls._parts[name], word = word, word + 1 + axes
        cls._length = word

    def __init__(self, **fields: Any) -> None:
        words, end, own = [0] * len(self._numbers), self._length, []
        for name, kind, dtype, axes in self._checks:
            part = fields.pop(name)
            if type(part) is tuple and len(part) == axes:
                own.append(len(words))
                words += 8 * end, *part
                end += (math.prod(part) * dtype.itemsize + 7) // 8
            elif type(part) is slice:
                own.append(len(words))
                words += words[own[0]] + dtype.itemsize * part.start, part.stop - part.start
            elif type(part) is kind:
                self.__dict__[name] = part
                words.append(part._address)
            else:
                self.__dict__[name] = part = _contiguous(part, dtype)
                if part.ndim != axes:  # a kernel would read past it
                    raise TypeError(f"{type(self).__name__}.{name} must be of the kind {kind}.")
                words += _address(part), *part.shape
        self._settle(np.zeros(end, np.int64), words, own)
        for name, number in fields.items():
            setattr(self, name, number)

    def _settle(self, memory: Array, words: list[int], own: list[int]) -> None:
        """The words in `own` are offsets into the memory, and become addresses."""
        address, placed = _address(memory), words.copy()
        for word in own:
            placed[word] += address
        memory[len(self._numbers) : self._length] = placed[len(self._numbers) :]
        self.__dict__.update(
            _words=memory, _floats=memory.view(np.float64), _address=address, _plan=(words, own)
        )

    def __getattr__(self, name: str) -> Any:
        if name in self._numbers:
            kind, word = self._kinds[name], self._numbers[name]
            return self._floats[word] if kind is float else kind(self._words[word])
        if name not in self._parts:
            raise AttributeError(name)
        kind, word = self._kinds[name], self._parts[name]
        offset, *shape = self._plan[0][word : word + 1 + kind.axes]
        self.__dict__[name] = view = np.ndarray(shape, kind.dtype, self._words, offset)
        return view

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._numbers:
            raise AttributeError(f"{type(self).__name__} has no number called {name}.")
        (self._floats if self._kinds[name] is float else self._words)[self._numbers[name]] = value

    def __reduce__(self) -> Any:
        raise TypeError("A copy of a struct would keep the addresses of the original.")

    def replaced(self: Self, **changes: Any) -> Self:
        """Another struct, which shares the parts that are not changed."""
        return type(self)(**{name: getattr(self, name) for name in self._kinds} | changes)

    def copy(self: Self) -> Self:
        """Of one whose arrays are all its own zeros."""
        twin = object.__new__(type(self))
        twin._settle(self._words.copy(), *self._plan)
        return twin

    def take(self: Self, other: Self) -> None:
        """Copy the numbers and the arrays of a struct of the same shape."""
        self._words[: len(self._numbers)] = other._words[: len(self._numbers)]
        for name in self._parts:
            getattr(self, name)[...] = getattr(other, name)
