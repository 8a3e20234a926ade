"""Restricted Kohn-Sham theory on the fitted integrals of `scf/`, in point charges and a continuum.

With V the metric of the fitting functions P, c = V⁻¹ (P|ρ) and Z[P,i,j] = V⁻¹ (P|ij), the repulsion is
½ c V c − a Σ Z V Z for a share a of exact exchange. The continuum meets the fitted density, so its charges q
act as further coefficients c′ = −V⁻¹ (P|q).
"""

from typing import NamedTuple

import numpy as np
from pyscf import df, dft, gto, qmmm, scf
from pyscf.solvent import pcm
from pyscf.solvent.grad.pcm import grad_nuc, grad_solver

from mlcc_core.basis.molecule import ao_atoms
from mlcc_core.basis.orthonormal import orthonormal_basis
from mlcc_core.model.records import Array
from mlcc_core.sampling.functional import Functional
from mlcc_core.scf.auxiliary import fitting_mole
from mlcc_core.scf.fitted import FittedJK
from mlcc_core.solvers.diis import DIIS

LEBEDEV_ORDER, LEBEDEV_POINTS = 17, 110
INTEGRAL_BYTES, GRID_BYTES = 1.2e9, 0.8e9  # that are kept in memory
THRESHOLD = 2e-4  # on the norm of the orbital gradient
MOST_ITERATIONS, HISTORY = 100, 10
SHELLS = 8  # of fitting functions, whose derivative integrals are held together


class PointCharges(NamedTuple):
    positions: Array  # Å
    values: Array


class Continuum(pcm.PCM):
    """PySCF's C-PCM, with the electrons' potential from their fit. `screening` is 1 − 1/ε."""

    def __init__(self, mol: gto.Mole, jk: FittedJK, screening: float) -> None:
        super().__init__(mol)
        self.eps, self.lebedev_order, self.jk = 1 / (1 - screening), LEBEDEV_ORDER, jk
        self.build()
        self.points = gto.fakemol_for_charges(self.surface["grid_coords"], self.surface["charge_exp"] ** 2)
        self.coupling = gto.intor_cross("int2c2e", jk.auxiliary, self.points)

    def _get_v(self, dms: Array) -> Array:
        return self.jk.coefficients(self.jk.projections(dms[0]))[None] @ self.coupling

    def _get_vmat(self, q: Array) -> Array:
        self.charges = q.ravel()
        self.as_fit = -self.jk.coefficients(self.coupling @ self.charges)
        return self.jk.potential_of(self.as_fit)[None]

    def gradient(self, density: Array, fit: Array) -> Array:
        """But for the terms in c′."""
        gradient = grad_nuc(self, density) + grad_solver(self, density)
        slopes = gto.intor_cross("int2c2e_ip1", self.jk.auxiliary, self.points)
        np.add.at(gradient, ao_atoms(self.jk.auxiliary), (fit * (slopes @ self.charges)).T)
        by_point = (fit @ slopes * self.charges).T
        return gradient - [by_point[first:last].sum(axis=0) for first, last in self.surface["gslice_by_atom"]]


class KohnSham:
    """After `converge`, it has the `energy`, the occupied `orbitals` and the `gradient`, in atomic units."""

    def __init__(
        self, mol: gto.Mole, functional: str, screening: float, charges: PointCharges | None
    ) -> None:
        self.mol, self.functional = mol, Functional(mol, functional, GRID_BYTES)
        self.core = scf.RHF(mol) if charges is None else qmmm.mm_charge(scf.RHF(mol), *charges)
        self.hamiltonian, self.overlap = self.core.get_hcore(), self.core.get_ovlp()
        omega, far_share, share = dft.numint.NumInt().rsh_and_hybrid_coeff(functional)
        auxiliary = fitting_mole(mol)
        self.jk = FittedJK(mol, auxiliary, INTEGRAL_BYTES, keep_metric=True)
        self.exchanges = [(share, self.jk)] if share else []
        if omega:
            auxiliary = auxiliary.copy()
            auxiliary.omega = omega
            far = FittedJK(mol, auxiliary, INTEGRAL_BYTES - self.jk.held_bytes, keep_metric=True)
            self.exchanges.append((far_share - share, far))
        self.continuum = Continuum(mol, self.jk, screening) if screening else None

    @property
    def density(self) -> Array:
        return 2 * self.orbitals @ self.orbitals.T

    def converge(self, start: Array | None) -> bool:
        """From the occupied orbitals of a nearby geometry, or else from the free atoms."""
        basis, diis, n = orthonormal_basis(self.overlap), DIIS(HISTORY), self.mol.nelectron // 2
        if start is None:
            weights, vectors = np.linalg.eigh(self.core.get_init_guess(key="minao") / 2)
            self.orbitals = vectors[:, weights > 1e-8] * np.sqrt(weights[weights > 1e-8])
            occupied = np.linalg.eigh(basis.T @ self._fock() @ basis)[1][:, :n]
        else:
            left, _, right = np.linalg.svd(basis.T @ self.overlap @ start, full_matrices=False)
            occupied = left @ right
        for _ in range(MOST_ITERATIONS):
            self.orbitals = basis @ occupied
            fock = basis.T @ self._fock() @ basis
            self._occupied_fock = occupied.T @ fock @ occupied
            error = (fock @ occupied - occupied @ self._occupied_fock) @ occupied.T
            if 2 * np.linalg.norm(error) < THRESHOLD:
                return True
            fock = diis.extrapolate(fock.ravel(), (error - error.T).ravel()).reshape(fock.shape)
            occupied = np.linalg.eigh(fock)[1][:, :n]
        return False

    def _fock(self) -> Array:
        """Over the AOs. It also sets the energy and c."""
        density, (energy, fock) = self.density, self.functional(self.orbitals)
        self.fit = self.jk.coefficients(self.jk.projections(density))
        repulsion = self.jk.potential_of(self.fit)
        for share, jk in self.exchanges:
            repulsion -= share * jk.exchange(self.orbitals)
        energy += self.core.energy_nuc() + np.vdot(density, self.hamiltonian + repulsion / 2)
        solvation, reaction = self.continuum.kernel(density) if self.continuum else (0.0, 0.0)
        self.energy = float(energy + solvation)
        return fock + self.hamiltonian + repulsion + reaction

    def gradient(self) -> Array:
        density, C, core = self.density, self.orbitals, self.core.nuc_grad_method()
        of_atom = core.hcore_generator()
        gradient = core.grad_nuc() + [np.tensordot(of_atom(atom), density) for atom in range(self.mol.natm)]
        weighted = 2 * C @ self._occupied_fock @ C.T
        np.subtract.at(gradient, ao_atoms(self.mol), 2 * (core.get_ovlp() * weighted).sum(axis=2).T)
        gradient += self.functional.gradient(C)
        reaction = self.continuum.as_fit if self.continuum else np.zeros_like(self.fit)
        if self.continuum:
            gradient += self.continuum.gradient(density, self.fit)
        shares = {self.jk: 0.0} | {jk: share for share, jk in self.exchanges}
        for jk, share in shares.items():
            gradient += _repulsion_gradient(
                self.mol, jk, C, share, np.array([self.fit, reaction]) * (jk is self.jk)
            )
        return gradient


def _repulsion_gradient(mol: gto.Mole, jk: FittedJK, C: Array, share: float, fits: Array) -> Array:
    """Σ Γ (μν|P)′ − ½ Σ γ (P|Q)′, where `fits` are c and c′.

    Γ[P] = (c + c′)[P] D − 2a C Z[P] Cᵀ,    γ = c cᵀ + c c′ᵀ + c′ cᵀ − 2a Z Zᵀ

    An integral does not change when its three functions move together, which gives the derivative for P.
    """
    auxiliary, gradient, whole = jk.auxiliary, np.zeros((mol.natm, 3)), fits.sum(axis=0)
    Z = jk.coefficients(jk.orbital_projections(C))
    flat, atoms, starts = Z.reshape(len(Z), -1), ao_atoms(auxiliary), auxiliary.ao_loc_nr()
    gamma = np.outer(whole, whole) - np.outer(fits[1], fits[1]) - 2 * share * flat @ flat.T
    np.add.at(gradient, atoms, (auxiliary.intor("int2c2e_ip1") * gamma).sum(axis=2).T)
    with mol.with_range_coulomb(auxiliary.omega):
        for first in range(0, auxiliary.nbas, SHELLS):
            last = min(first + SHELLS, auxiliary.nbas)
            P, shells = slice(starts[first], starts[last]), (0, mol.nbas, 0, mol.nbas, first, last)
            Gamma = C @ (2 * whole[P, None, None] * np.eye(C.shape[1]) - 2 * share * Z[P]) @ C.T
            slopes = df.incore.aux_e2(mol, auxiliary, "int3c2e_ip1", shls_slice=shells)
            forces = 2 * np.einsum("xmnP,Pnm->mPx", slopes, Gamma)
            np.subtract.at(gradient, ao_atoms(mol), forces.sum(axis=1))
            np.add.at(gradient, atoms[P], forces.sum(axis=0))
    return gradient
