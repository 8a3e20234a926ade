"""Approximate Jacobians, which give the initial guesses and precondition every solver.

They decide how fast a solver converges, and not to what.
"""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from mlcc_core.cc.auxiliary import in_auxiliary_basis
from mlcc_core.cc.blocks import BLOCK_BYTES
from mlcc_core.cc.space import Packing, Space
from mlcc_core.cc.tensors import batches, contract
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array

# The model is too crude to be trusted closer than this to its own eigenvalues, in hartree.
SMALLEST_DENOMINATOR = 0.05
DEGENERATE = 1e-3  # as far as a guess can tell
MANY_HOLES, MANY_VIRTUALS = 100, 500
DROPPED_WEIGHT = 1e-2  # of the singles, in the exchange term of many holes


def compressed_count(n_occupied: int, n_cholesky: int) -> int:
    """How many combinations of the vectors give (IK|AC) well enough for a guess."""
    return min(n_cholesky, n_occupied * (n_occupied + 1) // 2, 20 + 4 * n_occupied)


class ApproximateCCS:
    """The CCS matrix F[A,C] - F[I,K] + 2 (IA|KC) - (IK|AC), with the last term from few vectors.

    Products of two occupied orbitals span a small part of what the Cholesky vectors do, and all of the
    O(N⁴) cost of CCS is in that term. `source` and `rotations` are those that `vectors` were loaded from.
    A `triplet` lacks the Coulomb term.
    """

    def __init__(
        self,
        source: Any,
        rotations: tuple[Array, Array] | None,
        vectors: Vectors,
        fock: Array,
        triplet: bool = False,
    ) -> None:
        s = self.space = vectors.space
        self.fock, self.scratch = fock, vectors.scratch
        compressed = in_auxiliary_basis(source, _leading_combinations(source, s.n_occupied))
        self._exchange = Vectors(
            compressed, rotations, Space(s.n_occupied, s.n_virtual), self.scratch, np.float32
        )
        self._coulomb = None if triplet else vectors.in_precision(np.float32)
        self.n_cholesky = vectors.count

    def product(self, singles: Array) -> Array:
        """σ[m,I,A] for R[m,K,C]."""
        s, flat, fock = self.space, singles.reshape(len(singles), -1), self.fock.astype(singles.dtype)
        sigma = singles @ fock[s.virtual, s.virtual] - fock[s.occupied, s.occupied] @ singles
        for _, ov in self._coulomb.blocks("ov") if self._coulomb else ():
            L_ov = ov.reshape(len(ov), -1)
            sigma += (2 * (flat @ L_ov.T) @ L_ov).reshape(sigma.shape)
        holes, particles = zip(*map(_transition_orbitals, singles), strict=True)
        kept, exchange = self._exchange.to_kept(np.vstack(particles)), np.zeros_like(sigma)
        for _, oo, vv in self._exchange.blocks("oo", "vv"):
            halves = np.split(contract("kC,JAC->kJA", kept, vv), np.cumsum([len(p) for p in particles])[:-1])
            for total, hole, half in zip(exchange, holes, halves, strict=True):
                total += contract("kJI,kJA->IA", contract("Kk,JKI->kJI", hole, oo), half)
        return sigma - self._exchange.from_kept(exchange)

    def hole_blocks(self, holes: Array) -> Array:
        """F[A,B] - (II|AB) + 2 (IA|IB) for each column I of `holes`."""
        s, holes, exchange = self.space, holes.astype(np.float32), self._exchange
        blocks = np.zeros((holes.shape[1], s.n_virtual, s.n_virtual), np.float32)
        for _, oo, vv in exchange.blocks("oo", "vv"):
            blocks -= contract("JI,JAB->IAB", (oo @ holes * holes).sum(axis=1), vv)
        blocks = exchange.from_kept(exchange.from_kept(blocks).mT)
        if self._coulomb:
            L_IA = np.concatenate([holes.T @ ov for _, ov in self._coulomb.blocks("ov")]).swapaxes(0, 1)
            blocks += 2 * (L_IA.mT @ L_IA)
        return blocks + self.fock[s.virtual, s.virtual]


def _transition_orbitals(singles: Array) -> tuple[Array, Array]:
    """Factors [K,k] and [k,C] of R[K,C]. Of many holes, a few carry nearly all of a state."""
    if len(singles) < MANY_HOLES:
        return np.eye(len(singles), dtype=singles.dtype), singles
    weights, holes = np.linalg.eigh(singles @ singles.T)
    holes = holes[:, np.cumsum(weights) >= DROPPED_WEIGHT * weights.sum()]
    return holes, holes.T @ singles


def _leading_combinations(source: Any, n_occupied: int) -> Array:
    """Those of the packed vectors that carry most of their occupied block, by subspace iteration."""
    L_oo, count = source[:, : n_occupied * (n_occupied + 1) // 2], source.shape[0]
    basis = np.random.default_rng(0).normal(size=(count, compressed_count(n_occupied, count)))
    for _ in range(2):
        basis = np.linalg.qr(L_oo @ np.linalg.qr(L_oo.T @ basis)[0])[0]
    return basis


def _eigenstates(blocks: Array) -> tuple[Array, Array]:
    """NumPy always works in double precision, which takes twice as long. SciPy takes long to load."""
    if blocks.shape[-1] < MANY_VIRTUALS:
        return np.linalg.eigh(blocks)
    from scipy.linalg import eigh

    energies, states = zip(*(eigh(block.astype(np.float32), driver="evd") for block in blocks), strict=True)
    return np.array(energies), np.array(states)


class SingleHoleStates:
    """The CCS states with the hole held in one canonical orbital I, for each of `holes`.

    Orbital energy differences alone put valence states far above Rydberg states in a diffuse
    basis, and a solver started from them misses the valence states.
    """

    def __init__(self, ccs: ApproximateCCS, holes: Sequence[int]) -> None:
        s = ccs.space
        hole_energies, self._rotation = np.linalg.eigh(ccs.fock[np.ix_(holes, holes)])
        orbitals = np.eye(s.n_occupied)[:, holes] @ self._rotation
        self.energies = np.empty((len(holes), s.n_virtual))
        self._states = []
        # Each batch is a pass over the vectors.
        most = max(2 * BLOCK_BYTES // (4 * s.n * max(4 * s.n, ccs.n_cholesky)), s.n_occupied // 6)
        for batch in batches(len(holes), most):
            energies, states = _eigenstates(ccs.hole_blocks(orbitals[:, batch]))
            self.energies[batch] = energies - hole_energies[batch, None]
            self._states += [ccs.scratch.keep(state.astype(np.float32)) for state in states]

    def lowest(self, count: int) -> Array:
        """The lowest `count` states, as packed singles."""
        order = np.argsort(self.energies, axis=None, kind="stable")[:count]
        pairs = zip(*np.unravel_index(order, self.energies.shape), strict=True)
        return np.array([np.outer(self._rotation[:, i], self._states[i]()[:, a]).ravel() for i, a in pairs])

    def first_outside(self, vectors: Array) -> tuple[Array, Array]:
        """For each hole, its lowest states that orthonormal `vectors` lack, and their rising energies."""
        rows = self._rotation.T @ vectors.reshape(len(vectors), *self.energies.shape)
        found = []
        for hole, (fetch, energies) in enumerate(zip(self._states, self.energies, strict=True)):
            states = fetch()
            outside = np.square(rows[:, hole] @ states).sum(axis=0) < 0.5
            first = outside & (energies < energies[outside].min(initial=np.inf) + DEGENERATE)
            found += [
                (energies[a], np.outer(self._rotation[:, hole], states[:, a])) for a in np.flatnonzero(first)
            ]
        found.sort(key=itemgetter(0))
        singles = np.array([state for _, state in found], vectors.dtype).reshape(-1, vectors.shape[1])
        return singles, np.array([energy for energy, _ in found])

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
        self._holes, self._split, self._pair_gaps = holes, packing.n_singles, partial(packing.pair_gaps, gaps)

    def __call__(self, residual: Array, shift: float = 0.0) -> Array:
        step = np.empty_like(residual)
        step[: self._split] = self._holes.solve(residual[: self._split], shift)
        for place, gaps in self._pair_gaps():
            np.divide(residual[place], np.maximum(gaps - float(shift), SMALLEST_DENOMINATOR), out=step[place])
        return step
