"""Real numbers as 16-bit multiples of a unit, which errs by less than 2e-5 of the largest that shares it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlcc_core.model.records import Array

LEVELS = np.iinfo(np.int16).max


def rounded(array: Array) -> tuple[Array, Array]:
    """The multiples, and a unit for each array[k] that broadcasts against them."""
    axes = tuple(range(1, array.ndim))
    largest = np.maximum(
        array.max(axes, keepdims=True, initial=0), -array.min(axes, keepdims=True, initial=0)
    )
    if not np.isfinite(largest).all():
        raise FloatingPointError("A number that is not finite cannot be rounded.")
    units = np.where(largest > 0, largest / LEVELS, 1).astype(array.dtype)
    return np.rint(array / units).astype(np.int16), units


class RoundedArray:
    """A matrix in single precision, sliced like its chunked `multiples`. Each row of a chunk has its unit.

    With a `count`, it has only so many of their rows.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, multiples: Any, units: Any, count: int | None = None) -> None:
        self._multiples, self._units = multiples, units
        self.shape, self.chunks = (count or len(multiples), multiples.shape[1]), multiples.chunks

    @classmethod
    def create(
        cls, shape: tuple[int, int], chunks: tuple[int, int], new: Callable[..., Any]
    ) -> "RoundedArray":
        """`new(name, shape, chunks, dtype)` makes each of the two arrays."""
        strips = math.ceil(shape[1] / chunks[1])
        return cls(
            new("multiples", shape, chunks, np.int16),
            new("units", (shape[0], strips), (chunks[0], strips), np.float32),
        )

    def __len__(self) -> int:
        return self.shape[0]

    def leading(self, count: int) -> "RoundedArray":
        return RoundedArray(self._multiples, self._units, count)

    def announce(self, key: Any) -> None:
        self._multiples.announce(key)

    def stored(self, rows: slice) -> tuple[Array, Array]:
        """The multiples of these rows, and their units by strip of chunks."""
        return self._multiples[rows], self._units[rows]

    def __getitem__(self, key: Any) -> Array:
        rows, columns, strips = self._select(key)
        units = self._units[rows]
        values = np.empty((len(units), len(columns)), self.dtype)
        for strip, stored, given in strips:
            np.multiply(self._multiples[rows, stored], units[:, strip, None], out=values[:, given])
        return values

    def __setitem__(self, key: Any, values: Array) -> None:
        """The columns must be those of whole chunks."""
        rows, columns, strips = self._select(key)
        assert columns.start % self.chunks[1] == 0
        units = np.empty((len(values), len(strips)), self.dtype)
        for place, (_, stored, given) in enumerate(strips):
            self._multiples[rows, stored], units[:, place : place + 1] = rounded(values[:, given])
        self._units[rows, strips[0][0] : strips[-1][0] + 1] = units

    def _select(self, key: Any) -> tuple[slice, range, list[tuple[int, slice, slice]]]:
        """With each strip of chunks: its number, and its columns in the matrix and in the selection."""
        rows, wanted = key if isinstance(key, tuple) else (key, slice(None))
        columns, width, strips = range(*wanted.indices(self.shape[1])), self.chunks[1], []
        for strip in range(columns.start // width, math.ceil(columns.stop / width)):
            start, stop = max(columns.start, strip * width), min(columns.stop, (strip + 1) * width)
            strips.append((strip, slice(start, stop), slice(start - columns.start, stop - columns.start)))
        return slice(*rows.indices(len(self))), columns, strips
