"""Large arrays that stay in memory while an allowance lasts, and go to temporary files after that."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from uuid import uuid4

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.records import Array

Fetch = Callable[[], Array]

READ_BYTES = 16 * 2**20


class Scratch:
    """Hands out `allowance` bytes of memory, first come first served, and takes back what is dropped."""

    def __init__(self, allowance: float) -> None:
        self.allowance = allowance

    @cached_property
    def folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="mlcc-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def reserve(self, owner: object, size: int) -> bool:
        """Charge `size` bytes for as long as `owner` lives, if that many are left."""
        if size > self.allowance:
            return False
        self.allowance -= size
        weakref.finalize(owner, self._release, size)
        return True

    def _release(self, size: int) -> None:
        self.allowance += size

    def file(self, owner: object) -> Path:
        """A new path, whose file is deleted with `owner`."""
        path = self.folder / uuid4().hex
        weakref.finalize(owner, path.unlink, missing_ok=True)
        return path

    def keep(self, array: Array) -> Fetch:
        """A function that returns `array`, which the caller must not change."""
        shape, dtype = array.shape, array.dtype

        def recall() -> Array:
            return array

        def read() -> Array:
            return np.fromfile(path, dtype).reshape(shape)

        if self.reserve(recall, array.nbytes):
            return recall
        path = self.file(read)
        array.tofile(path)
        return read

    def cache(self, build: Fetch, size: int) -> Fetch:
        """Like `keep`, for an array of `size` bytes that is built anew if the disk is short too."""
        if size > self.allowance and 4 * size + 2**32 > shutil.disk_usage(self.folder).free:
            return build
        return self.keep(build())


class Rows:
    """Up to `capacity` long vectors: the history of an iterative solver."""

    def __init__(self, capacity: int, length: int, dtype: DTypeLike, scratch: Scratch | None = None) -> None:
        self.count = 0
        self._length, self._dtype = length, np.dtype(dtype)
        self._row_bytes = length * self._dtype.itemsize
        self._store: Array | Path
        if scratch is None or scratch.reserve(self, capacity * self._row_bytes):
            self._store = np.empty((capacity, length), dtype)
        else:
            self._store = scratch.file(self)
            self._store.touch()

    def write(self, first: int, rows: Array) -> None:
        if isinstance(self._store, Path):
            with self._store.open("r+b") as file:
                file.seek(first * self._row_bytes)
                rows.astype(self._dtype, copy=False).tofile(file)
        else:
            self._store[first : first + len(rows)] = rows
        self.count = max(self.count, first + len(rows))

    def _groups(self) -> Iterator[tuple[slice, Array]]:
        if not isinstance(self._store, Path):
            yield slice(0, self.count), self._store[: self.count]
            return
        step = max(1, READ_BYTES // self._row_bytes)
        for first in range(0, self.count, step):
            size = min(step, self.count - first)
            rows = np.fromfile(self._store, self._dtype, size * self._length, offset=first * self._row_bytes)
            yield slice(first, first + size), rows.reshape(size, self._length)

    def dot(self, vectors: Array) -> Array:
        """The products of every row with each of `vectors`, as (row, vector)."""
        products = np.empty((self.count, len(vectors)))
        for group, rows in self._groups():
            products[group] = rows @ vectors.T
        return products

    def combine(self, coefficients: Array, total: Array | None = None) -> Array:
        """One sum of the rows for each column of `coefficients`, added in place to `total` if given."""
        if total is None:
            total = np.zeros((coefficients.shape[1], self._length), self._dtype)
        weights = coefficients.T.astype(self._dtype)
        step = max(1, 2**18 // max(1, len(total)))  # so that the temporary stays in the cache
        for group, rows in self._groups():
            for first in range(0, self._length, step):
                total[:, first : first + step] += weights[:, group] @ rows[:, first : first + step]
        return total
