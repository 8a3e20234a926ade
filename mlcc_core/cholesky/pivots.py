"""Step one: the Cholesky basis, that is the pivots K and the factor Q of their metric (K|L) = Q Qᵀ.

The search holds the vectors only for the pairs that may still become pivots, and these dwindle.
"""

import logging
from dataclasses import dataclass

import numpy as np

from mlcc_core.cholesky import kernels
from mlcc_core.cholesky.columns import Columns
from mlcc_core.records import Array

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

    def __init__(self, factor: Array) -> None:
        self._factor = factor
        self._blocks = [slice(start, start + SOLVE_BLOCK) for start in range(0, len(factor), SOLVE_BLOCK)]
        self._inverses = [np.linalg.inv(factor[block, block].T).T for block in self._blocks]

    def apply(self, x: Array) -> Array:
        """Overwrite x with Q⁻¹ x, and return it."""
        work = np.empty((SOLVE_BLOCK, x.shape[1]))
        for block, inverse in zip(self._blocks, self._inverses, strict=True):
            rest = np.matmul(self._factor[block, : block.start], x[: block.start], out=work[: len(inverse)])
            np.subtract(x[block], rest, out=rest)
            np.matmul(inverse, rest, out=x[block])
        return x


def find_basis(columns: Columns, threshold: float, partitions: int) -> Basis:
    """Decompose until every pair's weighted residual diagonal is below `threshold`.

    The partitioned decomposition searches consecutive blocks of whole shell pairs one by one, and then the
    union of their pivots. It holds less, but its error can exceed the threshold, so that is measured.
    """
    integrals = columns.integrals
    screened = integrals.weights * integrals.diagonal
    candidates = np.flatnonzero(screened >= threshold)
    left_out = float(screened[screened < threshold].max(initial=0.0))
    if partitions == 1:
        basis = _search(columns, candidates, threshold, keep=True)
        return Basis(basis.pivots, basis.factor, max(left_out, basis.largest_error))

    shell_pair = integrals.shell_pair[candidates]
    part = np.searchsorted(np.sort(shell_pair), shell_pair) * partitions // len(candidates)
    found = [_search(columns, candidates[part == p], threshold, keep=False).pivots for p in np.unique(part)]
    basis = _search(columns, np.sort(np.concatenate(found)), threshold, keep=True)
    return Basis(basis.pivots, basis.factor, max(left_out, _measure_error(columns, basis, candidates)))


def _search(columns: Columns, candidates: Array, threshold: float, keep: bool) -> Basis:
    """The pivots among `candidates`. With `keep`, their whole columns are computed and kept if they fit.

    No shape here depends on the memory budget, so neither does the rounding, nor any pivot.
    """
    integrals = columns.integrals
    diagonal = integrals.diagonal[candidates]
    vectors: list[Array] = []  # per pass, L[J, candidate]
    factor_rows: list[Array] = []
    pivots = np.empty(0, int)
    largest_error = 0.0
    while len(candidates):
        columns.make_room(8 * MAX_QUALIFIED * (3 * MAX_QUALIFIED + len(pivots)))
        chosen, factor = _choose(columns, candidates, diagonal, vectors, threshold)
        new = candidates[chosen]
        room = columns.make_room(8 * len(new) * (2 * len(candidates) + 2 * len(pivots) + len(new)))
        if keep:
            columns.keep(new, candidates, room)

        # L[J, αβ] = Q⁻¹ [(αβ|K) − Σ_I L[I, K] L[I, αβ]], with I over the earlier passes
        residual = columns.block(new, candidates)
        at_pivots = [earlier[:, chosen].T for earlier in vectors]
        for left, earlier in zip(at_pivots, vectors, strict=True):
            residual -= left @ earlier
        vectors.append(Substitution(factor).apply(residual))
        diagonal -= np.einsum("Jx,Jx->x", residual, residual)
        diagonal[chosen] = 0.0
        factor_rows.append(np.hstack([*at_pivots, factor]))
        pivots = np.append(pivots, new)

        screened = integrals.weights[candidates] * diagonal
        alive = screened >= threshold
        largest_error = max(largest_error, screened[~alive].max(initial=0.0))
        columns.forget(np.setdiff1d(candidates[~alive], new))
        candidates, diagonal = candidates[alive], diagonal[alive]
        del residual
        for index in range(len(vectors)):
            vectors[index] = vectors[index].compress(alive, axis=1)
        log.info("Cholesky pivots: %d found, %d candidates left", len(pivots), len(candidates))

    columns.make_room(8 * len(pivots) ** 2)
    factor = np.zeros((len(pivots), len(pivots)))
    for rows in factor_rows:
        end = rows.shape[1]
        factor[end - len(rows) : end, :end] = rows
    return Basis(pivots, factor, float(largest_error))


def _choose(
    columns: Columns, candidates: Array, diagonal: Array, vectors: list[Array], threshold: float
) -> tuple[Array, Array]:
    """One pass's pivots, as places in `candidates`, and the factor of their residual metric.

    Only the integrals among the qualified pairs are needed, so no column is computed for a pair that loses.
    """
    integrals = columns.integrals
    preference = 1 - TILT * candidates / integrals.size
    floor = SPAN * diagonal.max()
    qualified = np.argsort(-diagonal * preference, kind="stable")[:MAX_QUALIFIED]
    qualified = qualified[diagonal[qualified] >= floor]

    matrix = integrals.square(candidates[qualified])
    for earlier in vectors:
        at_qualified = earlier.take(qualified, axis=1)
        matrix -= at_qualified.T @ at_qualified
    # With the very numbers that qualified the pairs, every pass is sure to find a pivot.
    np.fill_diagonal(matrix, diagonal[qualified])
    floors = np.minimum(
        np.maximum(floor, threshold / integrals.weights[candidates[qualified]]), diagonal[qualified]
    )
    factor, chosen = np.empty_like(matrix), np.empty(len(matrix), int)
    count = kernels.choose_pivots(matrix, floors, preference[qualified], factor, chosen)
    return qualified[chosen[:count]], np.tril(factor[:count, chosen[:count]].T)


def _measure_error(columns: Columns, basis: Basis, pairs: Array) -> float:
    """The largest weighted residual diagonal among `pairs`."""
    integrals = columns.integrals
    substitution = Substitution(basis.factor)
    largest = 0.0
    for bras in np.array_split(pairs, -(-len(pairs) // (4 * MAX_QUALIFIED))):
        columns.make_room(8 * len(bras) * (len(basis.pivots) + SOLVE_BLOCK))
        vectors = substitution.apply(columns.block(basis.pivots, bras))
        residual = integrals.diagonal[bras] - np.einsum("Jx,Jx->x", vectors, vectors)
        largest = max(largest, float((integrals.weights[bras] * residual).max()))
        del vectors
    return largest
