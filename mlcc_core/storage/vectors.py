"""The vectors of a `cholesky` store, in any of their precisions."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.model.records import Array
from mlcc_core.storage import store
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.storage.node import place_on_node
from mlcc_core.storage.rounded import RoundedArray

NATURAL = "natural_"  # before the names of arrays in natural auxiliary functions


class WithNatural(RoundedArray):
    """Vectors that come with themselves in the leading natural auxiliary functions, of falling `weights`."""

    def __init__(self, path: Path) -> None:
        super().__init__(*_rounded_parts(path))
        self.natural = RoundedArray(*_rounded_parts(path, NATURAL))
        self.weights = store.open_array(path, f"{NATURAL}weights")[...]


def create(
    root: store.Group, shape: tuple[int, int], chunks: tuple[int, int], precision: DTypeLike, prefix: str = ""
) -> ChunkedArray | RoundedArray:
    def new(name: str, shape: tuple[int, int], chunks: tuple[int, int], dtype: DTypeLike) -> ChunkedArray:
        place = place_on_node(math.prod(shape) * np.dtype(dtype).itemsize)
        dims = f"{prefix}cholesky", "strip" if name == "units" else "orbital_pair"
        return root.create_array(prefix + name, shape, chunks, dtype, dims, place)

    if precision == np.int16:
        return RoundedArray.create(shape, chunks, new)
    return new("vectors", shape, chunks, precision)


def create_natural(root: store.Group, weights: Array, shape: tuple[int, int], chunks: tuple[int, int]) -> Any:
    dims = (f"{NATURAL}cholesky",)
    root.create_array(f"{NATURAL}weights", weights.shape, weights.shape, weights.dtype, dims)[...] = weights
    return create(root, shape, chunks, np.int16, NATURAL)


def open_vectors(path: Path) -> ChunkedArray | RoundedArray:
    if store.has_array(path, "vectors"):
        return store.open_array(path, "vectors")
    return (
        WithNatural(path)
        if store.has_array(path, f"{NATURAL}weights")
        else RoundedArray(*_rounded_parts(path))
    )


def _rounded_parts(path: Path, prefix: str = "") -> tuple[ChunkedArray, ChunkedArray]:
    return store.open_array(path, f"{prefix}multiples"), store.open_array(path, f"{prefix}units")


def announce(vectors: Any, key: Any) -> None:
    """Say that `vectors[key]` will be read next."""
    if not isinstance(vectors, np.ndarray):
        vectors.announce(key)
