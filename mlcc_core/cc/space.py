"""The orbital spaces of a multilevel model, and the packing of amplitudes into flat vectors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcc_core.model.records import Array


@dataclass(frozen=True)
class Space:
    """Orbital counts. Occupied orbitals come first, and in each kind the highest level leads.

    Singles span all orbitals. Doubles span the active space S, of `o` occupied and `v` virtual
    orbitals, and are treated as in CCSD within its leading part T, of `o_t` and `v_t`. CCS has no
    S, MLCC2 has no T, and CC2 and CCSD have no inactive orbitals.
    """

    n_occupied: int
    n_virtual: int
    o: int = 0
    v: int = 0
    o_t: int = 0
    v_t: int = 0

    @classmethod
    def from_levels(cls, sizes: Mapping[str, Sequence[int]]) -> "Space":
        ccsd, cc2, ccs = (np.array(sizes.get(level, (0, 0))) for level in ("ccsd", "cc2", "ccs"))
        return cls(*(int(n) for n in (*(ccsd + cc2 + ccs), *(ccsd + cc2), *ccsd)))

    @property
    def n(self) -> int:
        return self.n_occupied + self.n_virtual

    @property
    def occupied(self) -> slice:
        return slice(0, self.n_occupied)

    @property
    def virtual(self) -> slice:
        return slice(self.n_occupied, self.n)

    @property
    def active_occupied(self) -> slice:
        return slice(0, self.o)

    @property
    def active_virtual(self) -> slice:
        return slice(self.n_occupied, self.n_occupied + self.v)

    @property
    def ccsd_block(self) -> tuple[Any, ...]:
        """The index of T within doubles on S."""
        return (..., *(slice(0, self.o_t), slice(0, self.v_t)) * 2)

    @property
    def has_doubles(self) -> bool:
        return self.o > 0

    @property
    def has_ccsd_level(self) -> bool:
        return self.o_t > 0

    @property
    def has_cc2_level(self) -> bool:
        return (self.o, self.v) != (self.o_t, self.v_t)

    def gaps(self, fock: Array) -> Array:
        """ε_a - ε_i on the active space, as [i, a]."""
        energies = fock.diagonal()
        return energies[self.active_virtual] - energies[self.active_occupied, None]


class Packing:
    """Flat vectors of the singles and of the distinct doubles, with the dot product of amplitudes.

    With `core` orbitals, only the amplitudes that empty one of them are kept: core-valence separation.
    """

    def __init__(self, space: Space, o: int = 0, v: int = 0, core: Sequence[int] = ()) -> None:
        self.space, self.o, self.v = space, o, v
        self.holes = list(core) or list(range(space.n_occupied))
        self.n_singles = self.size = len(self.holes) * space.n_virtual
        self._pairs = []
        for i, j in zip(*np.tril_indices(o), strict=True):
            if i in self.holes or j in self.holes:
                length = self._length(i == j)
                self._pairs.append((i, j, slice(self.size, self.size + length)))
                self.size += length
        self._lower = np.tril_indices(v)
        self._weights = np.where(self._lower[0] == self._lower[1], np.sqrt(0.5), 1.0)

    def _length(self, same_hole: bool) -> int:
        return self.v * (self.v + 1) // 2 if same_hole else self.v * self.v

    def pack(self, singles: Array, doubles: Array) -> Array:
        vector = np.empty(self.size, singles.dtype)
        vector[: self.n_singles] = singles[self.holes].ravel()
        for i, j, place in self._pairs:
            if i == j:
                vector[place] = doubles[i, :, i][self._lower] * self._weights
            else:
                vector[place].reshape(self.v, self.v)[:] = doubles[i, :, j]
        return vector

    def pack_singles(self, singles: Array) -> Array:
        """The leading, singles part of the flat vectors."""
        return singles[..., self.holes, :].reshape(*singles.shape[:-2], self.n_singles)

    def singles(self, vectors: Array) -> Array:
        leading = vectors.shape[:-1]
        singles = np.zeros((*leading, self.space.n_occupied, self.space.n_virtual), vectors.dtype)
        singles[..., self.holes, :] = vectors[..., : self.n_singles].reshape(*leading, len(self.holes), -1)
        return singles

    def doubles(self, vector: Array) -> Array:
        doubles = np.zeros((self.o, self.v) * 2, vector.dtype)
        for i, j, place in self._pairs:
            if i == j:
                block = doubles[i, :, i]
                block[self._lower] = block.T[self._lower] = vector[place] / self._weights
            else:
                doubles[i, :, j] = vector[place].reshape(self.v, self.v)
                doubles[j, :, i] = doubles[i, :, j].T
        return doubles

    def pair_gaps(self, gaps: Array) -> Iterator[tuple[slice, Array]]:
        """ε_a + ε_b - ε_i - ε_j for each pair of holes, with its place in a flat vector."""
        gaps = gaps.astype(np.float32)
        return ((place, self._distinct(gaps[i, :, None] + gaps[j], i == j)) for i, j, place in self._pairs)

    def _distinct(self, block: Array, same_hole: bool) -> Array:
        return block[self._lower] if same_hole else block.ravel()


class TripletPacking(Packing):
    """For the doubles [p, m] of a triplet. `pack` keeps the part of any stack that has their symmetries.

    Each pair i ≥ j has first its elements a > b: those of p or, for i = j, of m. For i > j all of m follow.
    """

    def __init__(self, space: Space, o: int = 0, v: int = 0, core: Sequence[int] = ()) -> None:
        a, b = np.tril_indices(v, -1)
        self._below, self._above, self._n_below = a * v + b, b * v + a, len(a)
        super().__init__(space, o, v, core)

    def _length(self, same_hole: bool) -> int:
        return self._n_below + (0 if same_hole else self.v * self.v)

    def pack(self, singles: Array, doubles: Array) -> Array:
        vector = np.empty(self.size, singles.dtype)
        vector[: self.n_singles] = singles[self.holes].ravel()
        p, m = doubles
        for i, j, place in self._pairs:
            part = vector[place]
            if i == j:
                square = 0.5 * m[i, :, i]
            else:
                square = 8**-0.5 * (p[i, :, j] - p[j, :, i])
                part[self._n_below :].reshape(self.v, self.v)[:] = 0.5 * (m[i, :, j] - m[j, :, i].T)
            part[: self._n_below] = square.take(self._below) - square.take(self._above)
        return vector

    def doubles(self, vector: Array) -> Array:
        doubles = np.zeros((2, self.o, self.v, self.o, self.v), vector.dtype)
        p, m = doubles
        square = np.zeros((self.v, self.v), vector.dtype)
        for i, j, place in self._pairs:
            part = vector[place]
            square.ravel()[self._below] = (1 if i == j else 2**-0.5) * part[: self._n_below]
            np.subtract(square, square.T, out=(m if i == j else p)[i, :, j])
            if i != j:
                m[i, :, j] = part[self._n_below :].reshape(self.v, self.v)
                p[j, :, i], m[j, :, i] = -p[i, :, j], -m[i, :, j].T
        return doubles

    def _distinct(self, block: Array, same_hole: bool) -> Array:
        return np.append(block.take(self._below), [] if same_hole else block)
