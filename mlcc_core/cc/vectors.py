"""The Cholesky vectors in blocks, and every contraction that runs over inactive orbitals.

These are the O(N⁴) terms. Each is one pass over the blocks, for all trial vectors at once, so it
costs little more when the blocks lie on disk.
"""

import copy
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, contract, dress, triangle_places
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part
from mlcc_core.storage.scratch import Fetch, Scratch

BLOCK_BYTES = 16 * 2**20
COMPACT_BYTES = 8 * 10**9  # in single precision, from which the vectors are kept as 16-bit integers


def is_compact(count: int, n: int) -> bool:
    """Their rounding is then below 2e-5 of each vector's largest element."""
    return 4 * count * n**2 > COMPACT_BYTES


class Vectors:
    """L[J,P,Q], with (PQ|RS) = Σ_J L[J,P,Q] L[J,R,S]. It need not be symmetric in P and Q."""

    def __init__(
        self, blocks: Iterable[Array], space: Space, scratch: Scratch, compact: bool = False
    ) -> None:
        self.space, self.scratch = space, scratch
        self._keep = scratch.keep_rounded if compact else scratch.keep
        self.count = 0
        self._blocks: list[tuple[slice, Fetch]] = []
        for block in blocks:
            self._blocks.append((slice(self.count, self.count + len(block)), self._keep(block)))
            self.count += len(block)
            self.dtype = block.dtype

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        return ((J, fetch().astype(self.dtype, copy=False)) for J, fetch in self._blocks)

    @classmethod
    def load(
        cls,
        source: Any,
        rotations: tuple[Array, Array] | None,
        space: Space,
        scratch: Scratch,
        dtype: DTypeLike = np.float64,
    ) -> "Vectors":
        """Read packed lower triangles from `source`, and rotate their occupied and virtual orbitals."""
        n, count = space.n, source.shape[0]
        place = triangle_places(n)
        most = max(1, BLOCK_BYTES // (np.dtype(dtype).itemsize * n * n))
        chunk = getattr(source, "chunks", (1,))[0]
        step = chunk * max(1, most // chunk)

        def blocks() -> Iterator[Array]:
            for first in range(0, count, step):
                packed = source[first : first + step].astype(dtype, copy=False)
                for rows in batches(len(packed), most):
                    block = np.take(packed[rows], place, axis=1)
                    yield block if rotations is None else _rotate(block, *rotations)

        return cls(blocks(), space, scratch, dtype == np.float32 and is_compact(count, n))

    def in_precision(self, dtype: DTypeLike) -> "Vectors":
        """The same vectors, converted block by block as they are used."""
        twin = copy.copy(self)
        twin.dtype = np.dtype(dtype)
        return twin

    def leading(self, count: int) -> "Vectors":
        """The first `count` of the same vectors."""
        twin = copy.copy(self)
        twin.count = count
        twin._blocks = [
            (slice(J.start, min(J.stop, count)), partial(_first_rows, fetch, count - J.start))
            for J, fetch in self._blocks
            if J.start < count
        ]
        return twin

    def dress(self, t1: Array) -> None:
        """X₁-transform the vectors for the Jacobian, in place so that they are never held twice."""
        if not t1.any():
            return
        for index in range(len(self._blocks)):
            J, fetch = self._blocks.pop(index)
            block = fetch()
            del fetch  # which gives its memory or its file back
            self._blocks.insert(index, (J, self._keep(dress(block, t1.astype(block.dtype)))))

    def gather(self, rows: slice, columns: slice, extra: int = 0, transposed: bool = False) -> Array:
        """L[J, rows, columns] as [p, q, J], or as [q, p, J], with space for `extra` more vectors."""
        axes = (2, 1, 0) if transposed else (1, 2, 0)
        shape = (0, rows.stop - rows.start, columns.stop - columns.start)
        result = np.zeros((shape[axes[0]], shape[axes[1]], self.count + extra), self.dtype)
        if result.size:
            for J, L in self:
                result[..., J] = L[:, rows, columns].transpose(axes)
        return result

    def derivative(self, singles: Array) -> Array:
        """L̄[J,a,i] = Σ L[J,a,C] R[i,C] - Σ R[K,a] L[J,K,i] over all orbitals, as [i,a,J]."""
        s, singles = self.space, singles.astype(self.dtype)
        result = np.empty((s.n_occupied, s.n_virtual, self.count), self.dtype)
        for J, L in self:
            block = L[:, s.virtual, s.virtual] @ singles.T - singles.T @ L[:, s.occupied, s.occupied]
            result[..., J] = block.T
        return result

    @part("response")
    def respond(self, singles: Array, width: int, triplet: bool = False) -> tuple[Array, Array]:
        """The two-electron response to `singles` R[m,K,C].

        G[m,P,Q] = Σ [2 (PQ|KC) - (PC|KQ)] R[m,K,C], for Q below `width` and zero beyond
        H[m,i,p,J] = Σ L[J,p,C] R[m,i,C], for p occupied or active virtual

        In a `triplet` the Coulomb terms of the two spins cancel.
        """
        s, m, singles = self.space, len(singles), singles.astype(self.dtype, copy=False)
        o, edge = s.o, s.active_virtual.stop
        field = np.zeros((m, s.n, s.n), self.dtype)
        kept = np.empty((m, o, edge, self.count), self.dtype)
        for J, L in self:
            half = singles.reshape(-1, s.n_virtual) @ L.reshape(-1, s.n)[:, s.virtual].T
            half = half.reshape(m, s.n_occupied, len(L), s.n)  # [m,K,J,P]
            if not triplet:
                density = np.trace(half, axis1=1, axis2=3)
                field[..., :width] += contract("mJ,JPQ->mPQ", 2 * density, L[..., :width])
            field[..., :width] -= half.reshape(m, -1, s.n).mT @ _hole_rows(L, s, width)
            kept[..., J] = half[:, :o, :, :edge].mT
        return field, kept

    def respond_transposed(self, field: Array, weights: Array, width: int, triplet: bool = False) -> Array:
        """The transpose of `respond`, with the `weights` of H given for virtual p alone, as [m,i,a,J]."""
        s, m = self.space, len(field)
        field = np.ascontiguousarray(field[..., :width])
        singles = np.zeros((m * s.n_occupied, s.n_virtual), self.dtype)
        holes = np.arange(s.n_occupied)
        for J, L in self:
            half = (-_hole_rows(L, s, width) @ field.mT).reshape(m, s.n_occupied, len(L), s.n)
            if not triplet:
                half[:, holes, :, holes] += 2 * contract("mPQ,JPQ->mJ", field, L[..., :width])
            half[:, : s.o, :, s.active_virtual] += weights[..., J].mT
            singles += half.reshape(len(singles), -1) @ L.reshape(-1, s.n)[:, s.virtual]
        return singles.reshape(m, s.n_occupied, s.n_virtual)

    def respond_ov(self, singles: Array, triplet: bool) -> Array:
        """G[m,I,A] alone, which costs far less, for `singles` on the active orbitals."""
        s = self.space
        field = np.zeros((len(singles), s.n_occupied, s.n_virtual), self.dtype)
        for _, L in self:
            L_ov = np.ascontiguousarray(L[:, s.occupied, s.virtual])
            half = contract("mkc,JIc->mIJk", singles, L_ov[..., : s.v])
            field -= contract("mIJk,JkA->mIA", half, L_ov[:, : s.o])
            if not triplet:
                field += contract("mJ,JIA->mIA", 2 * np.trace(half, axis1=1, axis2=3), L_ov)
        return field

    @part("doubles field")
    def doubles_field(self, y: Array) -> Array:
        """What doubles add to the Fock matrix, from Y[m,i,a,J] = Σ u[i,a,j,b] L[J,j,b].

        E[m,P,i] = Σ L[J,P,d] Y[m,i,d,J]    and    E[m,a,Q] = -Σ Y[m,k,a,J] L[J,k,Q]
        """
        s = self.space
        field = np.zeros((len(y), s.n, s.n), self.dtype)
        if not s.has_doubles:
            return field
        for J, L in self:
            block = y[..., J].astype(self.dtype)
            field[:, :, s.active_occupied] += contract("PJd,midJ->mPi", _columns(L, s), block)
            field[:, s.active_virtual] -= contract("mkaJ,JkQ->maQ", block, L[:, s.active_occupied])
        return field

    def doubles_field_transposed(self, field: Array, extra: int) -> Array:
        """The transpose of `doubles_field`, with space for `extra` more vectors."""
        s = self.space
        y = np.zeros((len(field), s.o, s.v, self.count + extra), self.dtype)
        if not s.has_doubles:
            return y
        for J, L in self:
            y[..., J] = contract("mPi,PJd->midJ", field[:, :, s.active_occupied], _columns(L, s))
            y[..., J] -= contract("maQ,JkQ->mkaJ", field[:, s.active_virtual], L[:, s.active_occupied])
        return y


def _first_rows(fetch: Fetch, count: int) -> Array:
    return fetch()[:count]


def _hole_rows(block: Array, space: Space, width: int) -> Array:
    """L[J,K,Q] as the matrix [(K,J), Q]."""
    return block[:, space.occupied, :width].swapaxes(0, 1).reshape(-1, width)


def _columns(block: Array, space: Space) -> Array:
    """L[J,P,d] as [P,J,d]: with many orbitals a block has few J, and d must stay the fastest index."""
    return block[:, :, space.active_virtual].swapaxes(0, 1)


def _rotate(block: Array, occupied: Array, virtual: Array) -> Array:
    """Uᵀ L U in place, for U made of an `occupied` and a `virtual` rotation."""
    rows = block.reshape(-1, block.shape[-1])
    for orbitals, rotation in ((slice(len(occupied)), occupied), (slice(len(occupied), None), virtual)):
        rotation = rotation.astype(block.dtype)
        rows[:, orbitals] = rows[:, orbitals] @ rotation
        block[:, orbitals] = rotation.T @ block[:, orbitals]
    return block
