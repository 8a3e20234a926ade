"""A cheap model of the Jacobian, which gives the start vectors and preconditions every solver."""

from collections.abc import Sequence

import numpy as np

from mlcc_core.cc.space import Packing
from mlcc_core.cc.tensors import batches, contract
from mlcc_core.cc.vectors import BLOCK_BYTES, Vectors
from mlcc_core.records import Array

# The model is too rough to be trusted closer than this to its own eigenvalues, in hartree.
SMALLEST_DENOMINATOR = 0.05


class SingleHoleStates:
    """The CCS states with the hole held in one canonical orbital I: the eigenvectors of

        F[A,B] - F[I,I] - (II|AB) + 2 (IA|IB).

    Orbital energy differences alone put valence states far above Rydberg states in a diffuse
    basis, and a solver started from them misses the valence states.
    """

    def __init__(self, vectors: Vectors, fock: Array, holes: Sequence[int]) -> None:
        s = vectors.space
        hole_energies, self._rotation = np.linalg.eigh(fock[np.ix_(holes, holes)])
        self.energies = np.empty((len(holes), s.n_virtual))
        self._states = []
        for batch in batches(len(holes), 2 * BLOCK_BYTES // (8 * s.n * max(s.n, vectors.count))):
            canonical = self._rotation[:, batch]
            L_IA = np.empty((canonical.shape[1], vectors.count, s.n_virtual))
            coulomb = np.zeros((canonical.shape[1], s.n, s.n))
            for J, L in vectors:
                L_IQ = contract("KI,JKQ->IJQ", canonical, L[:, holes])
                L_IA[:, J] = L_IQ[..., s.virtual]
                L_II = np.einsum("IJK,KI->IJ", L_IQ[..., holes], canonical)
                coulomb += contract("IJ,JPQ->IPQ", L_II, L)
            matrices = fock[s.virtual, s.virtual] - coulomb[:, s.virtual, s.virtual] + 2 * L_IA.mT @ L_IA
            energies, states = np.linalg.eigh(matrices)
            self.energies[batch] = energies - hole_energies[batch, None]
            self._states += [vectors.scratch.keep(state.astype(np.float32)) for state in states]

    def lowest(self, count: int) -> Array:
        """The lowest `count` states, as packed singles."""
        order = np.argsort(self.energies, axis=None, kind="stable")[:count]
        pairs = zip(*np.unravel_index(order, self.energies.shape), strict=True)
        return np.array([np.outer(self._rotation[:, i], self._states[i]()[:, a]).ravel() for i, a in pairs])

    def solve(self, singles: Array, shift: float) -> Array:
        """(model - shift)⁻¹ times packed singles."""
        rows = (self._rotation.T @ singles.reshape(self.energies.shape)).astype(np.float32)
        denominators = np.maximum(self.energies - shift, SMALLEST_DENOMINATOR).astype(np.float32)
        for row, fetch, denominator in zip(rows, self._states, denominators, strict=True):
            states = fetch()
            row[:] = states @ (row @ states / denominator)
        return (self._rotation @ rows).ravel()


class Preconditioner:
    """`SingleHoleStates` for the singles of a packed vector, and orbital energies for its doubles."""

    def __init__(self, holes: SingleHoleStates, packing: Packing, gaps: Array) -> None:
        self._holes, self._split, self._pair_gaps = holes, packing.n_singles, packing.pair_gaps(gaps)

    def __call__(self, residual: Array, shift: float = 0.0) -> Array:
        step = np.empty_like(residual)
        step[: self._split] = self._holes.solve(residual[: self._split], shift)
        denominators = np.maximum(self._pair_gaps - float(shift), SMALLEST_DENOMINATOR)
        np.divide(residual[self._split :], denominators, out=step[self._split :])
        return step
