"""Step one: the Cholesky basis, that is the pivots K and the factor Q of their metric (K|L) = Q Qᵀ.

The search holds the vectors only for the pairs that may still become pivots, and these dwindle.
"""

import logging
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cholesky import kernels
from mlcc_core.cholesky.costs import STRIP_WIDTH, free_memory
from mlcc_core.cholesky.integrals import PairIntegrals
from mlcc_core.model.records import Array

log = logging.getLogger(__name__)

SPAN = 1e-2  # a pivot's diagonal element is at least this fraction of the largest
MAX_QUALIFIED = 1000  # pairs that compete in one pass
# Earlier pairs are preferred by up to this fraction, so that rounding does not settle symmetry's ties.
TILT = 1e-3
SOLVE_BLOCK = 128


@dataclass(frozen=True)
class Basis:
    pivots: Array
    factor: Array  # Q, lower triangular
    largest_error: float  # a bound on the weighted residual diagonal of the pairs that were searched


class Substitution:
    """Q⁻¹ by forward substitution in blocks.

    It is as stable as the decomposition itself, however ill-conditioned the metric, and takes half the
    operations of a product with the inverse.
    """

    def __init__(self, factor: Array, dtype: DTypeLike = np.float64) -> None:
        self._factor = factor.astype(dtype, copy=False)
        self._blocks = [slice(start, start + SOLVE_BLOCK) for start in range(0, len(factor), SOLVE_BLOCK)]
        self._inverses = [np.linalg.inv(factor[block, block].T).T.astype(dtype) for block in self._blocks]

    def apply(self, x: Array) -> Array:
        """Overwrite x with Q⁻¹ x, and return it."""
        work = np.empty((SOLVE_BLOCK, x.shape[1]), x.dtype)
        for block, inverse in zip(self._blocks, self._inverses, strict=True):
            rest = np.matmul(self._factor[block, : block.start], x[: block.start], out=work[: len(inverse)])
            np.subtract(x[block], rest, out=rest)
            np.matmul(inverse, rest, out=x[block])
        return x


def find_basis(integrals: PairIntegrals, threshold: float, partitions: int, memory: int) -> Basis:
    """Decompose until every pair's weighted residual diagonal is below `threshold`.

    The partitioned decomposition searches consecutive blocks of whole shell pairs one by one, and then the
    union of their pivots. It holds less, but its error can exceed the threshold, so that is measured.
    """
    screened = integrals.weights * integrals.diagonal
    candidates = np.flatnonzero(screened >= threshold)
    if partitions == 1:
        basis = _search(integrals, candidates, threshold, memory)
        left_out = float(screened[screened < threshold].max(initial=0.0))
        return Basis(basis.pivots, basis.factor, max(left_out, basis.largest_error))

    group = integrals.group[candidates]
    part = np.searchsorted(np.sort(group), group) * partitions // len(candidates)
    found = [_search(integrals, candidates[part == p], threshold, memory).pivots for p in np.unique(part)]
    basis = _search(integrals, np.sort(np.concatenate(found)), threshold, memory)
    error = _measure_error(integrals, basis, candidates, memory)
    # Only a pair that started above this error can end above it.
    if len(others := np.flatnonzero((error < screened) & (screened < threshold))):
        error = max(error, _measure_error(integrals, basis, others, memory))
    return Basis(basis.pivots, basis.factor, error)


@dataclass
class _Strip:
    """Some of the candidates. The search updates a strip at a time, which keeps its temporaries small."""

    pairs: Array
    diagonal: Array  # of the residual
    vectors: Array  # L[J, αβ], for the pivots so far


def _search(integrals: PairIntegrals, candidates: Array, threshold: float, memory: int) -> Basis:
    """The pivots among `candidates`.

    No shape here depends on the memory budget, so neither does the rounding, nor any pivot.
    """
    strips = [
        _Strip(pairs, integrals.diagonal[pairs], np.empty((0, len(pairs)))) for pairs in _cut(candidates)
    ]
    factor_rows: list[Array] = []
    pivots = np.empty(0, int)
    largest_error = 0.0
    while strips:
        free_memory(memory, 8 * MAX_QUALIFIED * (3 * MAX_QUALIFIED + 2 * len(pivots)))
        new, at_new, factor = _choose(integrals, strips, threshold)
        factor_rows.append(np.hstack([at_new.T, factor]))
        pivots = np.append(pivots, new)
        substitution, kets = Substitution(factor), integrals.kets(new)
        per_pair = 8 * (len(pivots) + 2 * len(new))

        for strip in strips:
            free_memory(memory, per_pair * len(strip.pairs))
            # L[J, αβ] = Q⁻¹ [(αβ|K) − Σ_I L[I, K] L[I, αβ]], with I over the earlier passes
            vectors = -at_new.T @ strip.vectors
            vectors += integrals.block(kets, integrals.bras(strip.pairs))
            substitution.apply(vectors)
            strip.diagonal -= np.einsum("Jx,Jx->x", vectors, vectors)
            strip.diagonal[np.isin(strip.pairs, new)] = 0.0

            screened = integrals.weights[strip.pairs] * strip.diagonal
            alive = screened >= threshold
            largest_error = max(largest_error, screened[~alive].max(initial=0.0))
            strip.pairs, strip.diagonal = strip.pairs[alive], strip.diagonal[alive]
            strip.vectors, vectors = strip.vectors.compress(alive, axis=1), vectors.compress(alive, axis=1)
            strip.vectors = np.vstack([strip.vectors, vectors])
            del vectors
        left = sum(len(strip.pairs) for strip in strips)
        strips = [strip for strip in strips if len(strip.pairs)]
        log.info("Cholesky pivots: %d found, %d candidates left", len(pivots), left)

    free_memory(memory, 8 * len(pivots) ** 2)
    factor = np.zeros((len(pivots), len(pivots)))
    for rows in factor_rows:
        end = rows.shape[1]
        factor[end - len(rows) : end, :end] = rows
    return Basis(pivots, factor, float(largest_error))


def _choose(integrals: PairIntegrals, strips: list[_Strip], threshold: float) -> tuple[Array, Array, Array]:
    """One pass's pivots K, the earlier vectors L[I, K] at them, and the factor of their residual metric.

    Only the integrals among the qualified pairs are needed, so no column is computed for a pair that loses.
    """
    pairs = np.concatenate([strip.pairs for strip in strips])
    diagonal = np.concatenate([strip.diagonal for strip in strips])
    preference = 1 - TILT * pairs / integrals.size
    floor = SPAN * diagonal.max()
    best = np.sort(np.argsort(-diagonal * preference, kind="stable")[:MAX_QUALIFIED])
    best = best[diagonal[best] >= floor]
    pairs, diagonal, preference = pairs[best], diagonal[best], preference[best]

    earlier = np.hstack([strip.vectors.compress(np.isin(strip.pairs, pairs), axis=1) for strip in strips])
    matrix = integrals.block(integrals.kets(pairs), integrals.bras(pairs))
    matrix = np.add(matrix, matrix.T, order="C") / 2
    matrix -= earlier.T @ earlier
    # With the very numbers that qualified the pairs, every pass is sure to find a pivot.
    np.fill_diagonal(matrix, diagonal)
    floors = np.minimum(np.maximum(floor, threshold / integrals.weights[pairs]), diagonal)
    factor, chosen = np.empty_like(matrix), np.empty(len(matrix), int)
    count = kernels.choose_pivots(matrix, floors, preference, factor, chosen)
    chosen = chosen[:count]
    return pairs[chosen], earlier[:, chosen], np.tril(factor[:count, chosen].T)


def _cut(pairs: Array) -> list[Array]:
    return np.array_split(pairs, math.ceil(len(pairs) / STRIP_WIDTH))


def _measure_error(integrals: PairIntegrals, basis: Basis, pairs: Array, memory: int) -> float:
    """The largest weighted residual diagonal among `pairs`."""
    substitution, kets = Substitution(basis.factor), integrals.kets(basis.pivots)
    largest = 0.0
    for bras in _cut(pairs):
        free_memory(memory, 8 * len(bras) * (len(basis.pivots) + SOLVE_BLOCK))
        vectors = substitution.apply(integrals.block(kets, integrals.bras(bras)))
        residual = integrals.diagonal[bras] - np.einsum("Jx,Jx->x", vectors, vectors)
        largest = max(largest, float((integrals.weights[bras] * residual).max()))
        del vectors
    return largest
