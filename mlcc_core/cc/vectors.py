"""The X₁-transformed Cholesky vectors, and every contraction that runs over inactive orbitals.

These are the O(N⁴) terms. Each is one pass over the blocks, for all trial vectors at once, so it costs
little more when the blocks lie on disk. The blocks are never transformed, only what is made of them:

    L̃ = (1 - t₁) L (1 + t₁),    L̃[K,C] = L[K,C],    L̃[K,I] = L[K,I] + Σ L[K,C] t[I,C]
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc.blocks import load_blocks
from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import contract, dress, dress_transposed
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part
from mlcc_core.storage.scratch import Scratch


class Vectors:
    """L̃[J,P,Q], with (PQ|RS) = Σ_J L̃[J,P,Q] L̃[J,R,S]. It is symmetric in P and Q until it is `dressed`.

    `source` holds packed lower triangles, and `rotations` lead from its orbitals to those of `space`.
    """

    def __init__(
        self,
        source: Any,
        rotations: tuple[Array, Array] | None,
        space: Space,
        scratch: Scratch,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.space, self.scratch, self.count, self.dtype = space, scratch, source.shape[0], np.dtype(dtype)
        self._blocks, self._rotation = load_blocks(source, rotations, space, scratch, dtype)
        self._t1 = np.zeros((space.n_occupied, space.n_virtual))

    def in_precision(self, dtype: DTypeLike) -> "Vectors":
        """The same vectors, converted block by block as they are used."""
        return self._with(dtype=np.dtype(dtype))

    def leading(self, count: int) -> "Vectors":
        return self._with(count=count, _blocks=[block for block in self._blocks if block.J.start < count])

    def dressed(self, t1: Array) -> "Vectors":
        return self._with(_t1=t1)

    def _with(self, **changes: Any) -> "Vectors":
        twin = copy.copy(self)
        vars(twin).update(changes)
        return twin

    def blocks(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """Each block's J, and then its plain parts of these `names`."""
        for block in self._blocks:
            J = slice(block.J.start, min(block.J.stop, self.count))
            parts = (getattr(block, name)()[: J.stop - J.start] for name in names)
            yield J, *(each.astype(self.dtype, copy=False) for each in parts)

    def to_kept(self, x: Array) -> Array:
        """The last index, from the leading virtual orbitals A to the A′ of the blocks."""
        if self._rotation is None:
            return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, self.space.n_virtual - x.shape[-1])])
        return np.tensordot(x, self._rotation[:, : x.shape[-1]].astype(x.dtype).T, 1)

    def from_kept(self, x: Array, orbitals: slice = slice(None)) -> Array:
        """The last index, from the A′ of the blocks to some virtual `orbitals`."""
        if self._rotation is None:
            return x[..., orbitals]
        return np.tensordot(x, self._rotation[:, orbitals].astype(x.dtype), 1)

    def gather(self, rows: slice, columns: slice, extra: int = 0, transposed: bool = False) -> Array:
        """L̃[J, rows, columns] as [p, q, J], or as [q, p, J], with space for `extra` more vectors.

        The rows are of one kind, and so are the columns. What needs L[A,C] must be among active orbitals.
        """
        axes = (2, 1, 0) if transposed else (1, 2, 0)
        shape = (0, rows.stop - rows.start, columns.stop - columns.start)
        result = np.zeros((shape[axes[0]], shape[axes[1]], self.count + extra), self.dtype)
        if result.size:
            for J, L in self._parts(rows, columns):
                result[..., J] = L.transpose(axes)
        return result

    def _parts(self, rows: slice, columns: slice) -> Iterator[tuple[slice, Array]]:
        n, t1 = self.space.n_occupied, self._t1.astype(self.dtype)
        a, b = (slice(each.start - n, each.stop - n) for each in (rows, columns))
        is_dressed, to_occupied, of_occupied = t1.any(), columns.start < n, rows.start < n
        needs_virtuals = not of_occupied and (is_dressed or not to_occupied)
        t1_kept = self.to_kept(t1[columns]) if needs_virtuals and to_occupied else None
        for J, oo, ov, *active in self.blocks("oo", "ov", *["active"] * bool(needs_virtuals)):
            holes = ov[..., b] if not to_occupied else oo[..., columns]
            if to_occupied and is_dressed:
                holes = holes + np.tensordot(ov, t1[columns].T, 1)
            if of_occupied:
                yield J, holes[:, rows]
            elif not needs_virtuals:
                yield J, ov[:, columns, a].mT
            elif to_occupied:
                yield J, (ov[:, columns, a] + t1_kept @ active[0][..., a]).mT - t1[:, a].T @ holes
            else:
                yield J, self.from_kept(active[0][..., b].mT, a).mT - t1[:, a].T @ holes

    def derivative(self, singles: Array) -> Array:
        """L̄[J,a,i] = Σ L̃[J,a,C] R[i,C] - Σ R[K,a] L̃[J,K,i] over all orbitals, as [i,a,J]."""
        s, singles, t1 = self.space, singles.astype(self.dtype), self._t1.astype(self.dtype)
        result, kept = np.empty((s.n_occupied, s.n_virtual, self.count), self.dtype), self.to_kept(singles)
        for J, oo, ov, vv in self.blocks("oo", "ov", "vv"):
            block = self.from_kept(contract("iC,JAC->iJA", kept, vv))
            block -= contract("JKi,Ka->iJa", _dressed_holes(oo, ov, t1), singles)
            if t1.any():
                block -= contract("iC,JKC->iJK", singles, ov) @ t1
            result[..., J] = block.mT
        return result

    @part("response")
    def respond(self, singles: Array, particles: int, triplet: bool = False) -> tuple[Array, Array]:
        """The two-electron response to `singles` R[m,K,C], from h[m,K,J,P] = Σ L̃[J,P,C] R[m,K,C].

        G[m,P,Q] = Σ [2 (PQ|KC) - (PC|KQ)] R[m,K,C]. Its virtual-virtual block has only `particles` columns.
        H[m,i,p,J] = h[m,i,J,p], for p occupied or active virtual

        In a `triplet` the Coulomb terms of the two spins cancel.
        """
        s, m, t1 = self.space, len(singles), self._t1.astype(self.dtype)
        o, v, columns = s.occupied, s.virtual, slice(s.n_occupied, s.n_occupied + particles)
        singles = singles.astype(self.dtype, copy=False)
        kept = self.to_kept(singles)
        coulomb, exchange = np.zeros((2, m, s.n, s.n), self.dtype)
        H = np.empty((m, s.o, s.active_virtual.stop, self.count), self.dtype)
        for J, oo, ov, vv in self.blocks("oo", "ov", "vv"):
            h_o, h_v = contract("mKC,JIC->mKJI", singles, ov), contract("mKC,JAC->mKJA", kept, vv)
            if not triplet:
                density = np.trace(h_o, axis1=1, axis2=3)
                for block, L in (((o, o), oo), ((o, v), ov), ((v, v), vv)):
                    coulomb[:, *block] += contract("mJ,JPQ->mPQ", density, L)
            holes = _dressed_holes(oo, ov, t1)
            exchange[:, o, o] += contract("mKJP,JKQ->mPQ", h_o, holes)
            exchange[:, o, v] += contract("mKJP,JKQ->mPQ", h_o, ov)
            rows = h_v.reshape(m, -1, s.n_virtual).mT
            exchange[:, v, o] += rows @ _by_hole(holes)
            exchange[:, v, columns] += rows @ _by_hole(ov[..., :particles])
            H[:, :, o, J] = h_o[:, : s.o].mT
            H[:, :, s.active_virtual, J] = self.from_kept(h_v[:, : s.o], slice(s.v)).mT
        H[:, :, s.active_virtual] -= t1[:, : s.v].T @ H[:, :, o]
        exchange[:, v, : columns.stop] = self.from_kept(exchange[:, v, : columns.stop].mT).mT
        exchange[:, v] -= t1.T @ exchange[:, o]
        coulomb[:, v, o], coulomb[:, v, v] = (
            coulomb[:, o, v].mT,
            self.from_kept(self.from_kept(coulomb[:, v, v]).mT),
        )
        field = 2 * dress(coulomb, t1) - exchange
        field[:, v, columns.stop :] = 0
        return field, H

    def respond_transposed(
        self, field: Array, weights: Array, particles: int, triplet: bool = False
    ) -> Array:
        """The transpose of `respond`, with the `weights` of H given for virtual p alone, as [m,i,a,J]."""
        s, m, t1 = self.space, len(field), self._t1.astype(self.dtype)
        o, v, columns = s.occupied, s.virtual, slice(s.n_occupied, s.n_occupied + particles)
        coulomb = 2 * dress_transposed(field.copy(), t1)
        of_vv = self.to_kept(self.to_kept(coulomb[:, v, v]).mT)
        of_coulomb = coulomb[:, o, o].copy(), coulomb[:, o, v] + coulomb[:, v, o].mT, of_vv
        of_holes, of_particles = t1 @ field[:, v] - field[:, o], -self.to_kept(field[:, v, : columns.stop].mT)
        singles, kept = np.zeros((2, m, s.n_occupied, s.n_virtual), self.dtype)
        diagonal = np.arange(s.n_occupied)
        for J, oo, ov, vv in self.blocks("oo", "ov", "vv"):
            holes = np.concatenate([_dressed_holes(oo, ov, t1), ov], axis=2)
            h_o = contract("mPQ,JKQ->mPJK", of_holes, holes).swapaxes(1, 3)
            h_v = (_by_hole(holes[..., : columns.stop]) @ of_particles).reshape(m, s.n_occupied, len(vv), -1)
            if not triplet:
                terms = zip(of_coulomb, (oo, ov, vv), strict=True)
                h_o[:, diagonal, :, diagonal] += sum(contract("mPQ,JPQ->mJ", *term) for term in terms)
            active = np.ascontiguousarray(weights[..., J].mT)
            h_o[:, : s.o] -= np.tensordot(active, t1[:, : s.v].T, 1)
            h_v[:, : s.o] += self.to_kept(active)
            singles += contract("mKJI,JIC->mKC", h_o, ov)
            kept += contract("mKJA,JAC->mKC", h_v, vv)
        return singles + self.from_kept(kept)

    def respond_ov(self, singles: Array, triplet: bool) -> Array:
        """G[m,I,A] alone, which costs far less, for `singles` on the active orbitals."""
        s = self.space
        field = np.zeros((len(singles), s.n_occupied, s.n_virtual), self.dtype)
        for _, ov in self.blocks("ov"):
            half = contract("mkc,JIc->mIJk", singles, ov[..., : s.v])
            field -= contract("mIJk,JkA->mIA", half, ov[:, : s.o])
            if not triplet:
                field += contract("mJ,JIA->mIA", 2 * np.trace(half, axis1=1, axis2=3), ov)
        return field

    @part("doubles field")
    def doubles_field(self, y: Array) -> Array:
        """What doubles add to the Fock matrix, from Y[m,i,a,J] = Σ u[i,a,j,b] L[J,j,b].

        E[m,P,i] = Σ L̃[J,P,d] Y[m,i,d,J]    and    E[m,a,Q] = -Σ Y[m,k,a,J] L̃[J,k,Q]
        """
        s = self.space
        o, v, i, a = s.occupied, s.virtual, s.active_occupied, s.active_virtual
        field = np.zeros((len(y), s.n, s.n), self.dtype)
        if not s.has_doubles:
            return field
        kept = np.zeros((len(y), s.o, s.n_virtual), self.dtype)
        for J, oo, ov, active in self.blocks("oo", "ov", "active"):
            block = np.ascontiguousarray(y[..., J].mT, self.dtype)
            field[:, o, i] += contract("PJd,miJd->mPi", ov[..., : s.v].swapaxes(0, 1), block)
            kept += contract("miJd,PJd->miP", block, active.swapaxes(0, 1))
            field[:, a] -= contract("mkJa,JkQ->maQ", block, np.concatenate([oo[:, i], ov[:, i]], axis=2))
        field[:, v, i] += self.from_kept(kept).mT
        return dress(field, self._t1.astype(self.dtype))

    def doubles_field_transposed(self, field: Array, extra: int) -> Array:
        """The transpose of `doubles_field`, with space for `extra` more vectors."""
        s = self.space
        o, v, i, a = s.occupied, s.virtual, s.active_occupied, s.active_virtual
        y = np.zeros((len(field), s.o, s.v, self.count + extra), self.dtype)
        if not s.has_doubles:
            return y
        field = dress_transposed(field.copy(), self._t1.astype(self.dtype))
        kept = self.to_kept(field[:, v, i].mT)
        for J, oo, ov, active in self.blocks("oo", "ov", "active"):
            block = contract("miP,PJd->miJd", kept, active.swapaxes(0, 1))
            block += contract("mPi,PJd->miJd", field[:, o, i], ov[..., : s.v].swapaxes(0, 1))
            block -= contract("maQ,JkQ->mkJa", field[:, a], np.concatenate([oo[:, i], ov[:, i]], axis=2))
            y[..., J] = block.mT
        return y


def _dressed_holes(oo: Array, ov: Array, t1: Array) -> Array:
    """L̃[J,K,I]."""
    return oo + contract("JKC,IC->JKI", ov, t1) if t1.any() else oo


def _by_hole(block: Array) -> Array:
    """L[J,K,Q] as the matrix [(K,J), Q]."""
    return block.swapaxes(0, 1).reshape(block.shape[0] * block.shape[1], block.shape[2])
