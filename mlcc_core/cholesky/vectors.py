"""Step two: the vectors in the MO basis, by Algorithm 1 of arXiv:2006.05226.

    X[K, pq] = Σ_αβ C_αp C_βq (αβ|K)      in batches of K
    L[J, pq] = Σ_K [Q⁻¹]_JK X[K, pq]      in batches of pq

When X does not fit in memory it waits in the store that L then overwrites. This is the paper's variant in
which no batch repeats another's integrals.

Large vectors take the two lines in the other order, unless the AO pairs far outnumber the MO pairs. Q⁻¹ would
magnify the rounding of X, but after it the costly transformation can have single precision.
"""

import logging
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mlcc_core.basis.products import Products, in_slabs
from mlcc_core.cholesky.costs import (
    GROUP,
    SLAB,
    STEP,
    chunk_shape,
    free_memory,
    over_aos_bytes,
    substitutes_over_aos,
)
from mlcc_core.cholesky.integrals import PairIntegrals
from mlcc_core.cholesky.pivots import SOLVE_BLOCK, Basis, Substitution
from mlcc_core.model.records import Array
from mlcc_core.runtime.threads import each_on_one_thread, in_parallel
from mlcc_core.storage.blocks import Blocks

log = logging.getLogger(__name__)

WIDE_BATCH = 256  # pivots that repay the set-up of the integrals

Create = Callable[[tuple[int, int], tuple[int, int]], Any]


def write_vectors(
    integrals: PairIntegrals, basis: Basis, coefficients: Array, create: Create, memory: int
) -> None:
    """Fill the array that `create` makes with L[J, pq], p ≥ q."""
    bras, n_mo = integrals.bras(np.arange(integrals.size)), coefficients.shape[1]
    shape = (len(basis.pivots), n_mo * (n_mo + 1) // 2)
    store = create(shape, chunk_shape(*shape))
    over_aos = substitutes_over_aos(shape[0], integrals.size, n_mo, integrals.threshold)
    (_substitute_first if over_aos else _transform_first)(integrals, bras, basis, coefficients, store, memory)


def _substitute_first(
    integrals: PairIntegrals, bras: Products, basis: Basis, coefficients: Array, store: Any, memory: int
) -> None:
    count, height = store.shape[0], chunk_shape(*store.shape)[0]
    kets = integrals.kets(basis.pivots)
    substitutions = {dtype: Substitution(basis.factor, dtype) for dtype in (np.float64, np.float32)}
    order, slabs = in_slabs(bras, SLAB)
    transformation, place = Transformation(integrals, coefficients.astype(np.float32)), np.argsort(order)
    per_thread = over_aos_bytes(count, integrals.size, *coefficients.shape)
    available = free_memory(memory, per_thread)
    threads = min(integrals.threads, 1 + available // per_thread)
    firsts = range(0, count, height)
    widths = np.diff([*firsts, count]).tolist()
    over_aos = Blocks(integrals.size, 0, widths, available - (threads - 1) * per_thread, STEP)

    def substitute(slab: tuple[slice, Array]) -> None:
        x, is_weak = integrals.slab(kets, bras, *slab).T, integrals.is_weak[order[slab[0]]]
        vectors = np.empty(x.shape, np.float32)
        for pairs, dtype in ((~is_weak, np.float64), (is_weak, np.float32)):
            vectors[pairs] = substitutions[dtype].apply(x[pairs].astype(dtype, copy=False).T).T
        for index, first in enumerate(firsts):
            over_aos.write(index, slab[0].start, vectors[:, first : first + height])

    def transform(index: int) -> None:
        ao = over_aos.read(index).weak.take(place, axis=0).T
        store[firsts[index] : firsts[index] + height] = transformation.apply(ao, 1)

    for done, _ in enumerate(each_on_one_thread(substitute, slabs, threads)):
        _report("made over the AOs", done, done + 1, len(slabs))
    for done, _ in enumerate(each_on_one_thread(transform, range(len(firsts)), threads)):
        _report("transformed", done, done + 1, len(firsts))


def _report(step: str, before: int, done: int, total: int) -> None:
    if 4 * before // total < 4 * done // total:
        log.info("Cholesky vectors: %d%% %s", 100 * done // total, step)


def _transform_first(
    integrals: PairIntegrals, bras: Products, basis: Basis, coefficients: Array, store: Any, memory: int
) -> None:
    (n_ao, n_mo), shape = coefficients.shape, store.shape
    height, width = chunk_shape(*shape)
    whole = store.dtype.itemsize * shape[0] * shape[1]
    transformation = Transformation(integrals, coefficients)
    substitution = Substitution(basis.factor, store.dtype)

    # A thread needs one half-transformed matrix for each column of its group, and three for scratch.
    per_column, per_thread = 8 * (integrals.size + shape[1]), 8 * (GROUP + 3) * n_ao * n_mo
    first_step = height * per_column + per_thread
    second_step = 8 * width * (2 * shape[0] + SOLVE_BLOCK)
    in_memory = isinstance(store, np.ndarray)
    held = whole if in_memory else 0
    available = free_memory(memory, held + first_step)
    free_memory(memory, held + second_step)
    x = store
    if not in_memory and available >= whole + max(second_step, integrals.threads * per_thread):
        x, available = np.empty(shape, store.dtype), available - whole
    threads = min(integrals.threads, 1 + available // per_thread)
    available -= (threads - 1) * per_thread
    batch = height * min(
        math.ceil(max(WIDE_BATCH, 4 * GROUP * threads) / height), 1 + available // (height * per_column)
    )

    # Pivots of one shell pair share their integrals, so X holds them side by side.
    order = np.argsort(integrals.group[basis.pivots], kind="stable")
    # The products are too small for BLAS to share out well, so each thread takes its own columns.
    with threadpool_limits(1, user_api="blas"):
        for start in range(0, shape[0], batch):
            kets = basis.pivots[order[start : start + batch]]
            x[start : start + len(kets)] = transformation.apply(
                integrals.block(integrals.kets(kets), bras), threads
            )
            _report("transformed", start, start + len(kets), shape[0])

    rows = np.argsort(order)
    for start in range(0, shape[1], width):
        pq = slice(start, min(start + width, shape[1]))
        store[:, pq] = substitution.apply(x[:, pq][rows])


class Transformation:
    """Symmetric matrices from significant AO pairs to packed MO pairs.

    With T the lower triangle of M and half its diagonal, Cᵀ M C = Y + Yᵀ where Y = Cᵀ (T C). The product
    T C runs over the significant pairs alone.
    """

    def __init__(self, integrals: PairIntegrals, coefficients: Array) -> None:
        self._coefficients = coefficients
        self._beta = integrals.beta
        self._on_diagonal = np.flatnonzero(integrals.alpha == integrals.beta)
        used, starts = np.unique(integrals.alpha, return_index=True)
        self._rows = [slice(*ends) for ends in pairwise([*starts, integrals.size])]
        self._left = np.ascontiguousarray(coefficients[used].T)
        n_mo = coefficients.shape[1]
        p, q = np.tril_indices(n_mo)
        self._pq, self._qp = p * n_mo + q, q * n_mo + p

    def apply(self, ao: Array, threads: int) -> Array:
        """X[K, pq] from ao[K, αβ], which is spoilt. A thread takes a group of rows at a time."""
        ao[:, self._on_diagonal] *= 0.5
        mo, size = np.empty((len(ao), len(self._pq)), ao.dtype), GROUP * 8 // ao.itemsize
        groups = [slice(start, start + size) for start in range(0, len(ao), size)]
        in_parallel(lambda rows: self._fill(ao[rows], mo[rows]), groups, threads)
        return mo

    def _fill(self, ao: Array, mo: Array) -> None:
        half = np.empty((len(ao), len(self._rows), len(self._left)), ao.dtype)
        for alpha, pairs in enumerate(self._rows):
            np.matmul(ao[:, pairs], self._coefficients[self._beta[pairs]], out=half[:, alpha])
        for k in range(len(ao)):
            y = self._left @ half[k]
            np.add(y.take(self._pq), y.take(self._qp), out=mo[k])
