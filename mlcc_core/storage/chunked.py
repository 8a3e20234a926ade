"""Uncompressed zarr (format 3) arrays whose chunks are checked as they are read.

Such a chunk is a file of raw numbers, and it is read here without the zarr package for two reasons:
that package returns zeros for a lost chunk, and importing it takes longer than a small job's work.
The CRC-32C of every chunk is kept in the array's attributes, not in the chunk, so that an intact chunk
of another array is noticed too.
"""

import itertools
import math
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array

Index = tuple[int, ...]
Window = tuple[slice, ...]


class StoreError(InputError):
    """A store is missing, damaged, or of a format that this version cannot read."""


class ChunkedArray:
    """An array on disk, indexed by integers and unit-step slices. It holds one chunk in memory at most."""

    def __init__(
        self, path: Path, shape: Sequence[int], chunks: Sequence[int], dtype: DTypeLike, dims: Sequence[str]
    ) -> None:
        if not len(shape) == len(chunks) == len(dims):
            raise ValueError(f"{path.name} has shape {tuple(shape)}, but its dimensions are {tuple(dims)}")
        self.path = path
        self.shape = tuple(int(n) for n in shape)
        self.chunks = tuple(max(1, min(int(chunk), n)) for chunk, n in zip(chunks, self.shape, strict=True))
        self.dtype = np.dtype(dtype).newbyteorder("<")
        self.dims = tuple(dims)
        self.ndim = len(self.shape)
        self._checksums: dict[Index, int] = {}
        self._verified: set[Index] = set()

    @classmethod
    def from_metadata(cls, path: Path, metadata: dict[str, Any]) -> "ChunkedArray":
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        array = cls(path, metadata["shape"], chunks, metadata["data_type"], metadata["dimension_names"])
        array._checksums = dict(zip(array._grid(), metadata["attributes"]["crc32c"], strict=True))
        return array

    @classmethod
    def temporary(cls, shape: Sequence[int], chunks: Sequence[int], dtype: DTypeLike) -> "ChunkedArray":
        """Its files are deleted with it."""
        array = cls(Path(tempfile.mkdtemp(prefix="mlcc-")), shape, chunks, dtype, [""] * len(shape))
        weakref.finalize(array, shutil.rmtree, array.path, ignore_errors=True)
        return array

    def metadata(self) -> dict[str, Any]:
        """The content of zarr.json, once every chunk has been written."""
        if unwritten := [index for index in self._grid() if index not in self._checksums]:
            raise RuntimeError(f"chunk {unwritten[0]} of {self.path} was never written")
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"f": "NaN", "b": False}.get(self.dtype.kind, 0),
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
            "dimension_names": self.dims,
            "attributes": {"crc32c": [self._checksums[index] for index in self._grid()]},
        }

    def is_whole(self) -> bool:
        """Whether every chunk is there at its full length. None is read."""
        size = math.prod(self.chunks) * self.dtype.itemsize
        try:
            return all(self._file(index).stat().st_size == size for index in self._grid())
        except FileNotFoundError:
            return False

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype=dtype)

    def __getitem__(self, key: Any) -> Array:
        spans, shape = self._select(key)
        values = np.empty([len(span) for span in spans], self.dtype)
        for index, in_chunk, in_values in self._overlaps(spans):
            values[in_values] = self._read(index, in_chunk[0])[(slice(None), *in_chunk[1:])]
        return values.reshape(shape)

    def announce(self, key: Any) -> None:
        """Have the operating system read these chunks meanwhile, where it can be told to."""
        for index, *_ in self._overlaps(self._select(key)[0]):
            with suppress(OSError, AttributeError), self._file(index).open("rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)

    def __setitem__(self, key: Any, values: Any) -> None:
        spans, shape = self._select(key)
        values = np.broadcast_to(values, shape).reshape([len(span) for span in spans])
        for index, in_chunk, in_values in self._overlaps(spans):
            part = values[in_values]
            if part.shape == self.chunks:
                chunk = np.ascontiguousarray(part, self.dtype)
            else:
                written = index in self._checksums
                chunk = self._read(index, slice(None)) if written else np.zeros(self.chunks, self.dtype)
                chunk[in_chunk] = part
            self._file(index).write_bytes(chunk.data)
            self._checksums[index] = google_crc32c.value(chunk)

    def _grid(self) -> Iterator[Index]:
        counts = (math.ceil(n / chunk) for n, chunk in zip(self.shape, self.chunks, strict=True))
        return itertools.product(*map(range, counts))

    def _file(self, index: Index) -> Path:
        return self.path / ".".join(map(str, ("c", *index)))

    def _select(self, key: Any) -> tuple[list[range], list[int]]:
        """The range that `key` takes along each axis, and the shape without the axes given an integer."""
        keys = list(key) if isinstance(key, tuple) else [key]
        gap = next((axis for axis, item in enumerate(keys) if item is Ellipsis), len(keys))
        before, after = keys[:gap], keys[gap + 1 :]
        keys = [*before, *[slice(None)] * (self.ndim - len(before) - len(after)), *after]
        spans, shape = [], []
        for item, n in zip(keys, self.shape, strict=True):
            taken = range(n)[item]
            if isinstance(taken, int):
                spans.append(range(taken, taken + 1))
            elif taken.step == 1:
                spans.append(taken)
                shape.append(len(taken))
            else:
                raise IndexError("a stored array cannot be sliced with a step")
        return spans, shape

    def _overlaps(self, spans: Sequence[range]) -> Iterator[tuple[Index, Window, Window]]:
        """Each chunk that `spans` touches, with the common part's place in the chunk and in the selection."""
        axes = []
        for span, size in zip(spans, self.chunks, strict=True):
            pieces = []
            for i in range(span.start // size, math.ceil(span.stop / size)) if span else ():
                start, stop = max(span.start, i * size), min(span.stop, (i + 1) * size)
                in_chunk = slice(start - i * size, stop - i * size)
                pieces.append((i, in_chunk, slice(start - span.start, stop - span.start)))
            axes.append(pieces)
        for combination in itertools.product(*axes):
            index, chunk_window, selection_window = zip(*combination, strict=True)
            yield index, chunk_window, selection_window

    def _read(self, index: Index, rows: slice) -> Array:
        """Some rows of a chunk. The first visit reads all of it, to compare the checksum."""
        file = self._file(index)
        row_bytes = math.prod(self.chunks[1:]) * self.dtype.itemsize
        if not file.is_file():
            raise self._damage(file, "is missing")
        if file.stat().st_size != self.chunks[0] * row_bytes:
            raise self._damage(file, "has the wrong length")
        if index in self._verified:
            start, stop, _ = rows.indices(self.chunks[0])
            shape = (stop - start, *self.chunks[1:])
            return np.fromfile(file, self.dtype, math.prod(shape), offset=start * row_bytes).reshape(shape)
        chunk = np.fromfile(file, self.dtype)
        if google_crc32c.value(chunk) != self._checksums.get(index):
            raise self._damage(file, "does not hold what was written to it")
        self._verified.add(index)
        return chunk.reshape(self.chunks)[rows]

    @staticmethod
    def _damage(file: Path, fault: str) -> StoreError:
        return StoreError(
            f"{file} {fault}. Delete the store that it belongs to, and run again to rebuild it."
        )
