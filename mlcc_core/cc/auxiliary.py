"""Natural auxiliary functions: Kállay, J. Chem. Phys. 141, 244113 (2014)."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mlcc_core.cholesky.costs import chunk_shape, is_compact
from mlcc_core.model.records import Array
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.storage.rounded import RoundedArray
from mlcc_core.storage.vectors import WithNatural, announce

SEARCH_WEIGHT = 1e-2  # hartree: the least of the functions in which states are looked for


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


def count_leading(weights: Array, least: float) -> int:
    """Those whose eigenvalue is at least `least`, and at least one."""
    return max(1, int(np.count_nonzero(weights >= least)))


def leading_functions(source: Any, n_occupied: int, least: float) -> Array:
    weights, functions = natural_auxiliary_functions(source, n_occupied)
    return functions[:, : count_leading(weights, least)]


def few_vectors(source: Any, n_occupied: int, least: float = SEARCH_WEIGHT) -> Any:
    """`source` in its `leading_functions`. A large molecule's store has them, down to the SEARCH_WEIGHT."""
    if isinstance(source, WithNatural) and least >= SEARCH_WEIGHT:
        return source.natural.leading(count_leading(source.weights, least))
    return in_auxiliary_basis(source, leading_functions(source, n_occupied, least))


def _temporary(shape: tuple[int, int], chunks: tuple[int, int]) -> Any:
    if is_compact(shape[0], math.isqrt(2 * shape[1])):
        return RoundedArray.create(shape, chunks, lambda _, *layout: ChunkedArray.temporary(*layout))
    return ChunkedArray.temporary(shape, chunks, np.float32)


def in_auxiliary_basis(source: Any, functions: Array, create: Callable[..., Any] = _temporary) -> Any:
    """The packed vectors `source` over other `functions`, in `create(shape, chunks)` or temporary files."""
    shape = functions.shape[1], source.shape[1]
    vectors, combinations = create(shape, chunk_shape(*shape)), functions.T.astype(np.float32)
    for pairs, strip in _strips(source):
        vectors[:, pairs] = combinations @ strip.astype(np.float32, copy=False)
    return vectors


def _strips(source: Any) -> Iterator[tuple[slice, Array]]:
    """All vectors, for one chunk's orbital pairs at a time."""
    (count, n_pairs), width = source.shape, chunk_shape(*source.shape)[1]
    for first in range(0, n_pairs, width):
        pairs = slice(first, min(first + width, n_pairs))
        if is_compact(count, math.isqrt(2 * n_pairs)):
            announce(source, np.s_[:, pairs.stop : pairs.stop + width])
        yield pairs, source[:, pairs]
