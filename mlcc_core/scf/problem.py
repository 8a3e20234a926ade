"""A closed-shell Hartree-Fock problem within a given orbital space, and its determinants.

A density is D = Z Zᵀ, without the factor 2, and is passed as its factor Z.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mlcc_core.model.records import Array

CLIMB = 1e-2  # hartree above the lowest energy so far, after which DIIS may end on a saddle
SETTLING_ITERATIONS = 4  # in which even an easy SCF may overshoot
SINGLE_PRECISION_NOISE = (
    2e-7  # of a single-precision gradient, per unit of the largest AO coefficient in the basis
)

Part = Literal["whole", "approximate", "remainder"]


class JKBuilder(Protocol):
    held_bytes: int  # of integrals in memory
    has_approximation: bool  # whether an approximate G costs much less

    def __call__(self, orbitals: Array, single_precision: bool = False, part: Part = "whole") -> Array:
        """G = 2J − K of the density `orbitals @ orbitals.T`.

        With `has_approximation` it is the sum of two parts, of which the remainder changes little.
        """

    def integrals(self, orbitals: Array) -> Array:
        """(pq|rs) over a few `orbitals`, in single precision or better."""


@dataclass(frozen=True)
class Determinant:
    """Orbitals as columns over the problem's basis, occupied first, with their Fock matrix in that basis."""

    orbitals: Array
    n_occupied: int
    fock: Array
    energy: float

    @property
    def occupied(self) -> Array:
        return self.orbitals[:, : self.n_occupied]

    @property
    def virtual(self) -> Array:
        return self.orbitals[:, self.n_occupied :]

    def gradient(self) -> Array:
        """F_ai, a quarter of the energy's derivative with respect to the rotation of i into a."""
        return self.virtual.T @ (self.fock @ self.occupied)

    def error(self) -> float:
        return float(np.abs(self.gradient()).max(initial=0.0))

    def commutator(self) -> Array:
        """The independent elements of FD − DF, the error that DIIS minimises."""
        product = self.fock @ self.occupied @ self.occupied.T
        return (product - product.T)[np.tri(len(product), k=-1, dtype=bool)]

    def canonical(self) -> "Determinant":
        blocks = [c @ np.linalg.eigh(c.T @ self.fock @ c)[1] for c in (self.occupied, self.virtual)]
        return Determinant(np.hstack(blocks), self.n_occupied, self.fock, self.energy)

    def orbital_energies(self) -> Array:
        return np.sum(self.orbitals * (self.fock @ self.orbitals), axis=0)


@dataclass(frozen=True)
class Problem:
    """Minimise E = constant + Tr D (2h + G(D)) over the densities of `n_occupied` orbitals in `basis`."""

    hamiltonian: Array  # h over AOs, with the potential of any frozen electrons
    jk: JKBuilder
    basis: Array  # (ao, function), orthonormal
    n_occupied: int
    constant: float = 0.0
    # From D, the potential and the energy of surroundings that it polarises
    reaction: Callable[[Array], tuple[Array, float]] | None = None

    def two_electron(
        self, density_factor: Array, single_precision: bool = False, part: Part = "whole"
    ) -> Array:
        """All of the Fock matrix that depends on the density. It is linear in it, but for a constant."""
        potential = self.jk(density_factor, single_precision, part)
        return potential + self.reaction(density_factor @ density_factor.T)[0] if self.reaction else potential

    def remainder(self, density_factor: Array, single_precision: bool) -> Array:
        """What an approximate Fock matrix lacks, in the basis."""
        return self.basis.T @ self.jk(density_factor, single_precision, "remainder") @ self.basis

    def evaluate(self, orbitals: Array, single_precision: bool = False, part: Part = "whole") -> Determinant:
        occupied = self.basis @ orbitals[:, : self.n_occupied]
        fock = self.hamiltonian + self.jk(occupied, single_precision, part)
        energy = self.constant + float(np.vdot(occupied, (self.hamiltonian + fock) @ occupied))
        if self.reaction:
            potential, polarization_energy = self.reaction(occupied @ occupied.T)
            fock, energy = fock + potential, energy + polarization_energy
        return Determinant(orbitals, self.n_occupied, self.basis.T @ fock @ self.basis, energy)

    def aufbau(self, density_factor: Array, single_precision: bool = True) -> Array:
        """The eigenvectors of the Fock matrix of a density that need not be idempotent."""
        fock = self.hamiltonian + self.two_electron(density_factor, single_precision)
        return np.linalg.eigh(self.basis.T @ fock @ self.basis)[1]

    def single_precision_floor(self, threshold: float) -> float:
        """The gradient below which single precision no longer leads towards `threshold`."""
        return max(1e-5, 4 * SINGLE_PRECISION_NOISE * np.abs(self.basis).max(initial=0.0), 5 * threshold)
