"""Natural auxiliary functions: Kállay, J. Chem. Phys. 141, 244113 (2014)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlcc_core.cholesky.costs import chunk_shape, is_compact
from mlcc_core.model.records import Array
from mlcc_core.runtime.prefetch import each_read
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.storage.rounded import RoundedArray


def natural_auxiliary_functions(source: Any, n_occupied: int) -> tuple[Array, Array]:
    """The falling eigenvalues, and the eigenvectors [J, J'], of W = Σ L[J,I,P] L[K,I,P] for packed vectors.

    Every integral of CC2 has an occupied orbital in one of its pairs, so only such pairs count.
    """
    count, n_pairs = source.shape
    p, q = np.tril_indices(math.isqrt(2 * n_pairs))
    times = (q < n_occupied) * (1 + ((p < n_occupied) & (p != q)))
    W = np.zeros((count, count))
    waiting: list[Array] = []
    for pairs, strip in _strips(source):
        counted = np.flatnonzero(times[pairs])
        waiting.append(
            np.multiply(strip.take(counted, axis=1), np.sqrt(times[pairs][counted]), dtype=np.float32)
        )
        if sum(block.shape[1] for block in waiting) >= count or pairs.stop == n_pairs:
            L, waiting = np.hstack(waiting), []
            W += L @ L.T
    weights, functions = np.linalg.eigh(W)
    return weights[::-1], functions[:, ::-1]


def leading_functions(source: Any, n_occupied: int, least: float) -> Array:
    """Those whose eigenvalue is at least `least`, and at least one."""
    weights, functions = natural_auxiliary_functions(source, n_occupied)
    return functions[:, weights >= min(least, weights[0])]


def in_auxiliary_basis(source: Any, functions: Array) -> Any:
    """The packed vectors `source` over other `functions`, in temporary files that go with the result."""
    shape, new = (functions.shape[1], source.shape[1]), ChunkedArray.temporary
    if is_compact(shape[0], math.isqrt(2 * shape[1])):
        vectors: Any = RoundedArray.create(shape, chunk_shape(*shape), lambda _, *layout: new(*layout))
    else:
        vectors = new(shape, chunk_shape(*shape), np.float32)
    combinations = functions.T.astype(np.float32)
    for pairs, strip in _strips(source):
        vectors[:, pairs] = combinations @ strip.astype(np.float32, copy=False)
    return vectors


def _strips(source: Any) -> Iterator[tuple[slice, Array]]:
    """All vectors, for one chunk's orbital pairs at a time."""
    (count, n_pairs), width = source.shape, chunk_shape(*source.shape)[1]
    strips = [slice(first, min(first + width, n_pairs)) for first in range(0, n_pairs, width)]
    compact = is_compact(count, math.isqrt(2 * n_pairs))
    return each_read(lambda pairs: (pairs, source[:, pairs]), strips, ahead=compact)
