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

from mlcc_core.model.records import Array
from mlcc_core.storage.rounded import rounded

Fetch = Callable[[], Array]

STRIP_BYTES = 4 * 2**20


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

    def keep_rounded(self, array: Array) -> Fetch:
        """Like `keep`, with each array[k] rounded to 16-bit multiples of a unit of its own."""
        multiples, units = rounded(array)
        fetch = self.keep(multiples)
        return lambda: fetch() * units

    def has_room(self, size: int) -> bool:
        """Whether so many bytes would leave half of the free disk to what cannot be built anew."""
        return size - self.allowance < shutil.disk_usage(tempfile.gettempdir()).free / 2

    def cache(self, build: Fetch, size: int, on_disk: bool) -> Fetch:
        """Like `keep`, for an array of `size` bytes that is built anew each time if memory is short."""
        return self.keep(build()) if on_disk or size <= self.allowance else build


class Rows:
    """Up to `capacity` long vectors: the history of an iterative solver.

    They lie in strips of columns that fit in the cache, in memory or in a file, with the same arithmetic.
    """

    def __init__(self, capacity: int, length: int, dtype: DTypeLike, scratch: Scratch | None = None) -> None:
        self.count = 0
        self._capacity, self._length, self._dtype = capacity, length, np.dtype(dtype)
        width = max(1, STRIP_BYTES // (capacity * self._dtype.itemsize))
        self._strips = [slice(first, min(first + width, length)) for first in range(0, length, width)]
        self._store: Array | Path
        if scratch is None or scratch.reserve(self, capacity * length * self._dtype.itemsize):
            self._store = np.empty(capacity * length, dtype)
        else:
            self._store = scratch.file(self)
            self._store.touch()

    def write(self, first: int, rows: Array) -> None:
        for columns in self._strips:
            part = rows[:, columns].astype(self._dtype, copy=False)
            start = self._capacity * columns.start + first * part.shape[1]
            if isinstance(self._store, Path):
                with self._store.open("r+b") as file:
                    file.seek(start * self._dtype.itemsize)
                    np.ascontiguousarray(part).tofile(file)
            else:
                self._store[start : start + part.size].reshape(part.shape)[:] = part
        self.count = max(self.count, first + len(rows))

    def _read(self) -> Iterator[tuple[slice, Array]]:
        for columns in self._strips if self.count else ():
            start, size = self._capacity * columns.start, self.count * (columns.stop - columns.start)
            if isinstance(self._store, Path):
                strip = np.fromfile(self._store, self._dtype, size, offset=start * self._dtype.itemsize)
            else:
                strip = self._store[start : start + size]
            yield columns, strip.reshape(self.count, -1)

    def dot(self, vectors: Array) -> Array:
        """The products of every row with each of `vectors`, as (row, vector)."""
        products = np.zeros((self.count, len(vectors)))
        for columns, strip in self._read():
            products += strip @ vectors[:, columns].T
        return products

    def combine(self, coefficients: Array, total: Array | None = None) -> Array:
        """One sum of the rows for each column of `coefficients`, added in place to `total` if given."""
        if total is None:
            total = np.zeros((coefficients.shape[1], self._length), self._dtype)
        weights = coefficients.T.astype(self._dtype)
        for columns, strip in self._read():
            total[:, columns] += weights @ strip
        return total
