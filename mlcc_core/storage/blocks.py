"""Three-index integrals that are written by pairs of AOs, and read by blocks of their third index."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.runtime.memory import MB

CACHED_ROWS = 256


class Block(NamedTuple):
    """A matrix (pair, function): first the `strong` pairs, then the `weak` in single precision."""

    strong: Array
    weak: Array

    def whole(self, dtype: DTypeLike) -> Array:
        return np.concatenate(self, dtype=dtype) if len(self.weak) else self.strong.astype(dtype, copy=False)

    def times(self, weights: Array) -> Array:
        return np.concatenate([rows @ weights for _, rows in self._in_double_precision()])

    def transposed_times(self, pairs: Array) -> Array:
        parts = [pairs[first : first + len(rows)] @ rows for first, rows in self._in_double_precision()]
        return np.sum(parts, axis=0)

    def _in_double_precision(self) -> Iterator[tuple[int, Array]]:
        yield 0, self.strong
        for first in range(0, len(self.weak), CACHED_ROWS):
            yield len(self.strong) + first, self.weak[first : first + CACHED_ROWS].astype(np.float64)


class Blocks:
    """In memory while `available` bytes last, and the others in one unnamed file. `step` needs them."""

    def __init__(self, n_pairs: int, n_strong: int, widths: list[int], available: float, step: str) -> None:
        self.n_strong, self.widths, self._column_bytes = n_strong, widths, 4 * (n_pairs + n_strong)
        ends = self._column_bytes * np.cumsum([0, *widths])
        self.held = [self._new(width) for width in widths[: np.sum(ends[1:] <= available)]]
        self.offsets = (ends - ends[len(self.held)]).tolist()
        if self.offsets[-1]:
            folder = tempfile.gettempdir()
            if self.offsets[-1] > shutil.disk_usage(folder).free:
                raise InputError(
                    f"{step} needs {self.offsets[-1] // MB} MB in {folder}, more than "
                    "is free. Point TMPDIR to a larger disk, raise the memory, or shrink the quantum regions."
                )
            self.file, path = tempfile.mkstemp(prefix="mlcc-")
            os.unlink(path)
            weakref.finalize(self, os.close, self.file)

    def write(self, index: int, first_pair: int, rows: Array) -> None:
        """The `rows` are all strong or all weak, and in that precision."""
        data = np.ascontiguousarray(rows).view(np.uint8).ravel()
        start = 4 * self.widths[index] * (first_pair + min(first_pair, self.n_strong))
        if index < len(self.held):
            self.held[index][start : start + len(data)] = data
        else:
            self._transfer(os.pwritev, data, self.offsets[index] + start)

    def read(self, index: int) -> Block:
        width = self.widths[index]
        if index < len(self.held):
            data = self.held[index]
        else:
            self._transfer(os.preadv, data := self._new(width), self.offsets[index])
        strong, weak = np.split(data, [8 * width * self.n_strong])
        return Block(strong.view(np.float64).reshape(-1, width), weak.view(np.float32).reshape(-1, width))

    def _new(self, width: int) -> Array:
        return np.empty(self._column_bytes * width, np.uint8)

    def _transfer(self, call: Callable[..., int], array: Array, offset: int) -> None:
        """The system may move fewer bytes than it is asked to."""
        remainder = array.data.cast("B")
        while remainder:
            moved = call(self.file, [remainder], offset)
            if not moved:
                raise OSError("The temporary file of the integrals ended early.")
            remainder, offset = remainder[moved:], offset + moved
