"""The array of a `cholesky` store, in any of its precisions."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.storage import store
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.storage.node import place_on_node
from mlcc_core.storage.rounded import RoundedArray


def create(
    root: store.Group, shape: tuple[int, int], chunks: tuple[int, int], precision: DTypeLike
) -> ChunkedArray | RoundedArray:
    def new(name: str, shape: tuple[int, int], chunks: tuple[int, int], dtype: DTypeLike) -> ChunkedArray:
        place = place_on_node(math.prod(shape) * np.dtype(dtype).itemsize)
        dims = "cholesky", "strip" if name == "units" else "orbital_pair"
        return root.create_array(name, shape, chunks, dtype, dims, place)

    if precision == np.int16:
        return RoundedArray.create(shape, chunks, new)
    return new("vectors", shape, chunks, precision)


def open_vectors(path: Path) -> ChunkedArray | RoundedArray:
    if store.has_array(path, "vectors"):
        return store.open_array(path, "vectors")
    return RoundedArray(store.open_array(path, "multiples"), store.open_array(path, "units"))
