"""The particle-particle ladder, in its symmetric and antisymmetric packed forms."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement, product

import numpy as np

from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, triangle_places
from mlcc_core.model.records import Array
from mlcc_core.storage.scratch import Fetch, Scratch

log = logging.getLogger(__name__)

BLOCK_BYTES, LEAST_ROWS = 32 * 2**20, 200
# From so many integrals on, their vectors are compressed down to this weight, in hartree.
LEAST_WEIGHTS = {10**9: 1e-4, 10**10: 3e-3}


def least_weight(space: Space, precise: bool) -> float:
    """Zero for vectors that are not compressed."""
    count = ((space.n_occupied + space.v_t) * space.v) ** 2 / 2
    return max(weight * (count > size and not precise) for size, weight in LEAST_WEIGHTS.items())


class CompressedIndex:
    """The natural auxiliary functions of some `vectors` [p,q,J], if the ladder of `space` is large.

    An active space needs far fewer than the molecule. The matrix of the integrals among those products loses
    no eigenvalue above the `least_weight`.
    """

    def __init__(self, space: Space, *vectors: Array) -> None:
        self._functions = None
        if least := least_weight(space, vectors[0].dtype == np.float64):
            matrices = [each.reshape(-1, each.shape[-1]) for each in vectors]
            weights, functions = np.linalg.eigh(sum((L.T @ L).astype(np.float64) for L in matrices))
            self._functions = functions[:, weights > least].astype(np.float32)
            log.info("Ladder: %d of %d auxiliary functions", *self._functions.shape[::-1])

    def __call__(self, vectors: Array) -> Array:
        return vectors if self._functions is None else np.tensordot(vectors, self._functions, 1)


class Ladder:
    """W[i,p,j,q] = Σ (pc|qd) x[i,c,j,d], with the integrals from `vectors` L[p,c,J].

    The parts of x that are symmetric and antisymmetric in c and d have the same symmetry in i and
    j, and give parts of W with that symmetry in p and q. Each needs only i ≥ j, p ≥ q and c ≥ d,
    so the two together are a quarter of the plain work. The sum p + m of a triplet's doubles has instead a
    part that is symmetric in c and d for i > j, and an antisymmetric one for all i and j.
    """

    def __init__(self, vectors: Array, scratch: Scratch) -> None:
        self._outer, self._inner = vectors.shape[:2]
        row_bytes = 2 * _triangle(self._inner) * vectors.itemsize
        on_disk = scratch.has_room(_triangle(self._outer) * row_bytes)
        self._blocks = [
            (pq, scratch.cache(partial(_integrals, vectors, pq), (pq.stop - pq.start) * row_bytes, on_disk))
            for pq in batches(_triangle(self._outer), max(LEAST_ROWS, BLOCK_BYTES // row_bytes))
        ]

    def apply(self, doubles: list[Array], triplet: bool = False) -> list[Array]:
        """W for each of `doubles`, with one pass over the integrals."""
        results = self.of_parts(_split(doubles, triplet))
        return _join(results, len(doubles), len(doubles[0]), self._outer, triplet)

    def of_parts(self, parts: Sequence[Array]) -> list[Array]:
        results = [np.empty((len(part), _triangle(self._outer)), part.dtype) for part in parts]
        for pq, fetch in self._blocks:
            for part, result, integrals in zip(parts, results, fetch(), strict=True):
                np.matmul(part, integrals.T, out=result[:, pq])
        return results

    def apply_transposed(self, doubles: list[Array], triplet: bool = False) -> list[Array]:
        """Σ (pc|qd) x[i,p,j,q] for each of `doubles`."""
        parts = _split(doubles, triplet)
        results = [np.zeros((len(part), _triangle(self._inner)), part.dtype) for part in parts]
        for pq, fetch in self._blocks:
            for part, result, integrals in zip(parts, results, fetch(), strict=True):
                result += part[:, pq] @ integrals
        return _join(results, len(doubles), len(doubles[0]), self._inner, triplet)


class RunningLadder:
    """The ladder of a converging sequence of doubles, in double precision from integrals in either.

    In single precision each result is the last plus the ladder of the change, so the rounding noise
    shrinks with the steps and cannot stall the iteration.
    """

    def __init__(self, vectors: Array, scratch: Scratch) -> None:
        self._ladder, self._scratch = Ladder(vectors, scratch), scratch
        self._outer, self._dtype = len(vectors), vectors.dtype
        self._parts: list[Fetch] = []
        self._results: list[Fetch] = []

    def update(self, doubles: Array) -> None:
        self._holes, parts = len(doubles), _split([doubles], False)
        if not self._parts:
            results = self._ladder.of_parts([part.astype(self._dtype, copy=False) for part in parts])
        else:
            changes = [(part - self._parts.pop(0)()).astype(self._dtype) for part in parts]
            results = self._ladder.of_parts(changes)
            del changes
            results = [np.add(results.pop(0), self._results.pop(0)(), dtype=np.float64) for _ in parts]
        if self._dtype != np.float64:
            self._parts = [self._scratch.keep(part) for part in parts]
        self._results = [self._scratch.keep(result) for result in results]

    def pairs(self) -> Iterator[tuple[int, int, Array]]:
        """W[i,:,j,:] of the last doubles, for i ≥ j."""
        plus, minus = (fetch() for fetch in self._results)
        in_plus, in_minus = _hole_pairs(self._holes, False)
        place, sign = triangle_places(self._outer), np.sign(np.subtract(*np.indices((self._outer,) * 2)))
        for (i, j), row in in_plus.items():
            yield i, j, plus[row].take(place) + (sign * minus[in_minus[i, j]].take(place) if i > j else 0)


def _triangle(n: int) -> int:
    return n * (n + 1) // 2


def _integrals(vectors: Array, pq: slice) -> Array:
    """(pc|qd) ± (pd|qc) for a range of pairs p ≥ q, as [±, pq, c ≥ d]."""
    outer, v, count = vectors.shape
    c, d = np.tril_indices(v)
    upper, lower = d * v + c, c * v + d
    block = np.empty((2, pq.stop - pq.start, len(c)), vectors.dtype)
    for p in range(outer):
        first, last = max(pq.start - _triangle(p), 0), min(pq.stop - _triangle(p), p + 1)
        if first < last:
            integrals = (vectors[first:last].reshape(-1, count) @ vectors[p].T).reshape(-1, v * v)  # [q,dc]
            for row, square in enumerate(integrals, _triangle(p) + first - pq.start):
                direct, swapped = square.take(upper), square.take(lower)
                np.add(direct, swapped, out=block[0, row])
                np.subtract(direct, swapped, out=block[1, row])
    return block


def _hole_pairs(o: int, triplet: bool) -> list[dict[tuple[int, int], int]]:
    """The row of each pair (i, j) in the symmetric part and in the antisymmetric one."""
    pairs = list(product(range(o), range(o)))
    below, with_diagonal = [(i, j) for i, j in pairs if i > j], [(i, j) for i, j in pairs if i >= j]
    parts = (below, pairs) if triplet else (with_diagonal, below)
    return [{pair: row for row, pair in enumerate(part)} for part in parts]


def _split(doubles: list[Array], triplet: bool) -> tuple[Array, Array]:
    """The parts that are symmetric and antisymmetric in c and d, as [(m,ij), c ≥ d]."""
    o, v = doubles[0].shape[:2]
    c, d = np.tril_indices(v)
    lower, upper = c * v + d, d * v + c
    in_plus, in_minus = _hole_pairs(o, triplet)
    plus, minus = (
        np.empty((len(doubles), len(rows), len(c)), doubles[0].dtype) for rows in (in_plus, in_minus)
    )
    for m, x in enumerate(doubles):
        for i, j in in_plus | in_minus:
            square = 0.5 * x[i, :, j].ravel()
            direct, swapped = square.take(lower), square.take(upper)
            if (i, j) in in_plus:
                np.add(direct, swapped, out=plus[m, in_plus[i, j]])
            if (i, j) in in_minus:
                np.subtract(direct, swapped, out=minus[m, in_minus[i, j]])
    plus[..., c == d] *= 0.5
    return plus.reshape(-1, len(c)), minus.reshape(-1, len(c))


def _join(parts: list[Array], count: int, o: int, v: int, triplet: bool) -> list[Array]:
    """Whole doubles from their two packed parts."""
    in_plus, in_minus = _hole_pairs(o, triplet)
    a, b = np.indices((v, v))
    place = triangle_places(v)
    sign = np.sign(a - b).astype(parts[0].dtype)
    doubles = [np.empty((o, v, o, v), sign.dtype) for _ in range(count)]
    for x, plus, minus in zip(doubles, *(np.split(part, count) for part in parts), strict=True):
        for j, i in combinations_with_replacement(range(o), 2):
            symmetric = plus[in_plus[i, j]].take(place) if (i, j) in in_plus else 0
            antisymmetric = sign * minus[in_minus[i, j]].take(place) if (i, j) in in_minus else 0
            np.add(symmetric, antisymmetric, out=x[i, :, j])
            if triplet:
                np.subtract(sign * minus[in_minus[j, i]].take(place), symmetric, out=x[j, :, i])
            else:
                np.subtract(symmetric, antisymmetric, out=x[j, :, i])
    return doubles
