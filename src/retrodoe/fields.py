"""Checked access to a model file. The kernels check no bounds, so nothing is taken on trust."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from retrodoe.errors import RODError, listing

T = TypeVar("T")

_NOT_FINITE = ("nan", "inf", "-inf")


def real(value: float) -> float | str:
    """A number as the document holds it. JSON has no NaN or infinity, so those are text."""
    return float(value) if math.isfinite(value) else str(float(value))


class Arrays:
    """The arrays to be written. The document refers to each by its place."""

    def __init__(self) -> None:
        self.stored: list[NDArray[Any]] = []
        self._places: dict[int, int] = {}

    def add(self, array: NDArray[Any]) -> int:
        if id(array) not in self._places:
            self._places[id(array)] = len(self.stored)
            self.stored.append(array)
        return self._places[id(array)]


@dataclass(frozen=True)
class Field:
    """A value in the document, and the way to it for error messages."""

    value: Any
    arrays: Sequence[NDArray[Any]]
    path: str = ""

    def require(self, holds: Any, otherwise: str) -> None:
        if not holds:
            raise RODError(f"{self.path.lstrip('.') or 'the document'} {otherwise}.")

    def __getitem__(self, key: str) -> "Field":
        self.require(isinstance(self.value, dict) and key in self.value, f"lacks '{key}'")
        return Field(self.value[key], self.arrays, f"{self.path}.{key}")

    def optional(self, read: Callable[["Field"], T]) -> T | None:
        return None if self.value is None else read(self)

    def items(self, count: int | None = None) -> list["Field"]:
        self.require(isinstance(self.value, list), "must be a list")
        self.require(count in (None, len(self.value)), f"must have {count} entries")
        return [Field(v, self.arrays, f"{self.path}[{at}]") for at, v in enumerate(self.value)]

    def pairs(self) -> list[list["Field"]]:
        return [item.items(2) for item in self.items()]

    def text(self) -> str:
        self.require(isinstance(self.value, str), "must be text")
        return str(self.value)

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def choice(self, choices: Collection[str]) -> str:
        self.require(self.text() in choices, f"must be one of {listing(choices)}")
        return self.text()

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "must be true or false")
        return bool(self.value)

    def whole(self, least: int = 0, most: float = 2**62) -> int:
        holds = type(self.value) is int and least <= self.value <= most
        self.require(holds, f"must be a whole number from {least} to {most:,}")
        return int(self.value)

    def wholes(self, least: int, most: int, count: int | None = None) -> tuple[int, ...]:
        return tuple(item.whole(least, most) for item in self.items(count))

    def real(self) -> float:
        is_whole = type(self.value) is int and abs(self.value) < 2**1023
        holds = is_whole or type(self.value) is float or self.value in _NOT_FINITE
        self.require(holds, "must be a number")
        return float(self.value)

    def finite(self) -> float:
        self.require(math.isfinite(self.real()), "must be finite")
        return self.real()

    def array(self, *shape: int | None, dtype: str = "float64", finite: bool = True) -> Any:
        """The array that this field refers to. None in `shape` allows any length."""
        array = self.arrays[self.whole(0, len(self.arrays) - 1)]
        self.require(array.dtype.name == dtype, f"must hold {dtype}")
        fits = array.ndim == len(shape) and all(
            wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
        )
        self.require(fits, f"has the shape {array.shape}, not {shape}")
        self.require(not finite or np.isfinite(array).all(), "must be finite")
        return array

    def rising(self, length: int | None, *, finite: bool = True) -> Any:
        array = self.array(length, finite=finite)
        in_order = not np.isnan(array).any() and (array[1:] >= array[:-1]).all()
        self.require(in_order, "must be in rising order")
        return array

    def positive(self, *shape: int, dtype: str = "float64", or_zero: bool = False) -> Any:
        array = self.array(*shape, dtype=dtype)
        self.require((array >= 0 if or_zero else array > 0).all(), "must be positive")
        return array
