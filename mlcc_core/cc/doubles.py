"""Doubles on the active space, either stored or made tile by tile from three-index factors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from mlcc_core.cc.sliced import Sliced, slices
from mlcc_core.cc.spin import SINGLET, Spin
from mlcc_core.cc.tensors import batches
from mlcc_core.model.records import Array
from mlcc_core.solvers.laplace import laplace_quadrature
from mlcc_core.storage.scratch import Fetch, Scratch

TILE_EDGE = 1200  # long enough for BLAS to run at full speed, short enough to stay in the cache
# Per point of the quadrature and Cholesky vector, the number of active singles from which it costs less
LAPLACE_SINGLES, TYPICAL_POINTS = 2, 8
NEGLIGIBLE = 1e-12  # smaller factors would make subnormal numbers, which are slow

# A range of i, a range of j, their block of a matrix over pairs, and that of its transpose
Tile = tuple[slice, slice, Array, Array]


def laplace_pays(n_singles: int, n_cholesky: int) -> bool:
    return n_singles > LAPLACE_SINGLES * TYPICAL_POINTS * n_cholesky


def row_batches(o: int, v: int) -> list[slice]:
    """Batches of i for which x[i,a,j,b] is no larger than a tile, if one i allows it."""
    return batches(o, TILE_EDGE**2 // max(1, o * v * v))


class StoredDoubles:
    """The ground state's doubles. u is their `spin.coupled_ground`: 2x - x' or, for triplets, -x'."""

    def __init__(self, x: Array, spin: Spin = SINGLET, keep: Callable[[Array], Fetch] | None = None) -> None:
        self.rows = x.__getitem__
        self._u = Sliced(lambda i: spin.coupled_ground(x[i]), slices(len(x), x[0].size), keep)

    def times(self, factor: Array) -> Array:
        """Σ u[i,a,j,b] factor[j,b,J]."""
        return self._u.contract("iajb,jbJ->iaJ", factor)


@dataclass(frozen=True)
class PerturbativeDoubles:
    """x[i,a,j,b] = 𝒫 Σ_J left[i,a,J] right[j,b,J] / (ω - gaps[i,a] - gaps[j,b]), never held whole.

    Without `left` the numerator is Σ_J right[i,a,J] right[j,b,J], as in the CC2 ground state.
    With `core` orbitals, x is zero unless i or j is one of them. A triplet has p = x - x', and in m the
    difference of the two terms of 𝒫. u stands for the doubles as `spin` couples them.
    """

    left: Array | None
    right: Array
    gaps: Array
    frequency: float = 0.0
    core: Sequence[int] = ()
    spin: Spin = SINGLET

    @property
    def _is_triplet(self) -> bool:
        return self.spin.triplet and self.left is not None

    def _tile(self, i: slice, j: slice) -> Array:
        right_i, right_j = _matrix(self.right[i]), _matrix(self.right[j])
        if self.left is None:
            x = right_i @ right_j.T
        else:
            x = _matrix(self.left[i]) @ right_j.T
            image = x.T.copy() if i == j else right_i @ _matrix(self.left[j]).T
            if self.spin.triplet:
                direct, x = x, np.empty((2, *x.shape), x.dtype)
                np.add(direct, image, out=x[0])
                np.subtract(direct, image, out=x[1])
            else:
                x += image
            del image
        gaps_i, gaps_j = self.gaps[i], self.gaps[j]
        x = x.reshape(*x.shape[:-2], *gaps_i.shape, *gaps_j.shape)
        denominators = np.subtract.outer((self.frequency - gaps_i).astype(x.dtype), gaps_j.astype(x.dtype))
        if self.core:
            denominators.swapaxes(1, 2)[~self.allowed(i, j)] = np.inf
        x /= denominators
        if self._is_triplet:
            x[0] -= x[0].swapaxes(1, 3)
        return x

    def allowed(self, i: slice | Array, j: slice) -> Array:
        is_core = np.isin(np.arange(len(self.gaps)), self.core)
        return is_core[i, None] | is_core[j]

    def lower_tiles(self) -> Iterator[tuple[slice, slice]]:
        o, v = self.gaps.shape
        for j, i in combinations_with_replacement(batches(o, TILE_EDGE // max(1, v)), 2):
            if not self.core or self.allowed(i, j).any():
                yield i, j

    def rows(self, i: slice) -> Array:
        """x[i,a,j,b] for a batch of i."""
        return self._tile(i, slice(0, len(self.gaps)))

    def ground_tile(self, i: slice, j: slice) -> Array:
        """u of the ground state's doubles."""
        return self.spin.coupled_ground(self._tile(i, j))

    def times(self, factor: Array) -> Array:
        """Σ u[i,a,j,b] factor[j,b,J] of the ground state's doubles."""
        if self.quadrature:
            return self._by_quadrature(factor)[0]
        return _times(((i, j, u := self.ground_tile(i, j), u) for i, j in self.lower_tiles()), factor)

    def times_with_norm(self, factor: Array) -> tuple[Array, float]:
        """Σ u[i,a,j,b] factor[j,b,J] of an excitation's doubles, and their weight beside Σ R[I,A]²."""
        if self.quadrature:
            return self._by_quadrature(factor)
        norms, spin = [], self.spin

        def tiles() -> Iterator[Tile]:
            for i, j in self.lower_tiles():
                x = self._tile(i, j)
                if spin.triplet:
                    norm = spin.same / 2 * np.vdot(x[0], x[0]) + spin.opposite * np.vdot(x[1], x[1])
                    x[0] *= spin.same
                    x[1] *= spin.opposite
                    u, transposed = x[0] + x[1], np.subtract(x[0], x[1], out=x[0])
                else:
                    u = transposed = spin.coupled(x)
                    norm = np.vdot(x, u)
                norms.append(float(norm) * (0.5 if i == j else 1.0))
                yield i, j, u, transposed

        return _times(tiles(), factor), sum(norms)

    @cached_property
    def quadrature(self) -> tuple[Array, Array] | None:
        """That of the denominators, if they are all that keeps u from factorising and if it saves work."""
        if self.spin.same or self.core or not laplace_pays(self.gaps.size, self.right.shape[-1]):
            return None
        least, most = 2 * self.gaps.min() - self.frequency, 2 * self.gaps.max() - self.frequency
        return laplace_quadrature(least, most, self.spin.laplace_error)

    def _by_quadrature(self, factor: Array) -> tuple[Array, float]:
        """The product in O(N⁴), by a Laplace transform of the denominator.

        With e = exp(-t (gaps - ω/2)), the denominator's inverse is -Σ w e[i,a] e[j,b]. The weight of the
        doubles is that of the derivative with respect to ω, where `factor` stands in for `right`.
        """
        assert self.quadrature
        right, columns, sign = _matrix(self.right), _matrix(factor), self.spin.sign
        left = None if self.left is None else _matrix(self.left)
        product, norm = np.zeros_like(columns), 0.0
        shared = slice(min(right.shape[1], columns.shape[1]))
        for t, w in zip(*self.quadrature, strict=True):
            e = np.sqrt(self.spin.opposite * w) * np.exp(-t * (self.gaps.reshape(-1, 1) - self.frequency / 2))
            e = np.where(e < NEGLIGIBLE, 0, e).astype(columns.dtype)
            scaled = e * columns
            if left is None:
                term = right @ (sign * (right.T @ scaled))
            else:
                term = left @ (right.T @ scaled)
                term += right @ (sign * (left.T @ scaled))
            term *= e
            product -= term
            if left is not None:
                norm += t * np.einsum("xJ,xJ->x", left[:, shared], term[:, shared]).sum(dtype=float)
        return product.reshape(factor.shape), norm


class CachedDoubles:
    """The ground state's `PerturbativeDoubles`, which keep as many of their tiles as memory allows."""

    def __init__(self, doubles: PerturbativeDoubles, scratch: Scratch) -> None:
        self.rows = doubles.rows
        self._tiles = []
        for i, j in doubles.lower_tiles():
            size = doubles.gaps[i].size * doubles.gaps[j].size * doubles.right.itemsize
            self._tiles.append((i, j, scratch.cache(partial(doubles.ground_tile, i, j), size, on_disk=False)))

    def times(self, factor: Array) -> Array:
        return _times(((i, j, u := fetch(), u) for i, j, fetch in self._tiles), factor)


Doubles = StoredDoubles | CachedDoubles | PerturbativeDoubles


def _times(tiles: Iterator[Tile], factor: Array) -> Array:
    """The product with a matrix over pairs, given by its tiles on and below the diagonal."""
    product = np.zeros(factor.shape, factor.dtype)
    for i, j, tile, transposed in tiles:
        rows = tile.shape[0] * tile.shape[1]
        _matrix(product[i])[:] += tile.reshape(rows, -1) @ _matrix(factor[j])
        if i != j:
            _matrix(product[j])[:] += transposed.reshape(rows, -1).T @ _matrix(factor[i])
    return product


def _matrix(factor: Array) -> Array:
    return factor.reshape(-1, factor.shape[-1])
