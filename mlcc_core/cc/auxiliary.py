"""Natural auxiliary functions: Kállay, J. Chem. Phys. 141, 244113 (2014)."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mlcc_core.cholesky.costs import chunk_shape
from mlcc_core.model.records import Array
from mlcc_core.storage.chunked import ChunkedArray


def natural_auxiliary_functions(source: Any, n_occupied: int) -> tuple[Array, Array]:
    """The falling eigenvalues, and the eigenvectors [J, J'], of W = Σ L[J,I,P] L[K,I,P] for packed vectors.

    Every integral of CC2 has an occupied orbital in one of its pairs, so only such pairs count.
    """
    count, n_pairs = source.shape
    p, q = np.tril_indices(math.isqrt(2 * n_pairs))
    times = (q < n_occupied) * (1 + ((p < n_occupied) & (p != q)))
    W, width = np.zeros((count, count)), chunk_shape(count, n_pairs)[1]
    waiting: list[Array] = []
    for first in range(0, n_pairs, width):
        strip = times[first : first + width]
        waiting.append(
            (source[:, first : first + width][:, strip > 0] * np.sqrt(strip[strip > 0])).astype(np.float32)
        )
        if sum(block.shape[1] for block in waiting) >= count or first + width >= n_pairs:
            L, waiting = np.hstack(waiting), []
            W += L @ L.T
    weights, functions = np.linalg.eigh(W)
    return weights[::-1], functions[:, ::-1]


def leading_functions(source: Any, n_occupied: int, least: float) -> Array:
    """Those whose eigenvalue is at least `least`, and at least one."""
    weights, functions = natural_auxiliary_functions(source, n_occupied)
    return functions[:, weights >= min(least, weights[0])]


def in_auxiliary_basis(source: Any, functions: Array, folder: Path) -> ChunkedArray:
    """The packed vectors `source` over other `functions`, kept in `folder`."""
    shape = functions.shape[1], source.shape[1]
    folder.mkdir(exist_ok=True)
    vectors = ChunkedArray(folder, shape, chunk_shape(*shape), np.float32, ("auxiliary", "orbital_pair"))
    combinations, width = functions.T.astype(np.float32), vectors.chunks[1]
    for pairs in (slice(first, first + width) for first in range(0, shape[1], width)):
        vectors[:, pairs] = combinations @ source[:, pairs].astype(np.float32)
    return vectors
