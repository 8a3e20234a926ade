"""Coulomb and exchange from four-centre integrals."""

import numpy as np
from pyscf import ao2mo, gto, lib, scf

from mlcc_core.model.records import Array
from mlcc_core.scf.problem import Part

SMALL_BASIS = 64  # AOs up to which four-centre integrals cost no more than a fit


class ExactJK:
    """Four-centre integrals: stored if they fit in `available` bytes, or recomputed for each density."""

    has_approximation = False

    def __init__(self, mol: gto.Mole, available: float) -> None:
        self.mol = mol
        self.stored = mol.intor("int2e", aosym="s8") if self.stored_bytes(mol.nao) <= available else None
        self.held_bytes = 0 if self.stored is None else int(self.stored.nbytes)
        if self.stored is None and mol.nao > SMALL_BASIS:
            self.direct = scf.hf.RHF(mol)
            # Nearly dependent AOs magnify whatever is screened away.
            self.direct.direct_scf_tol = 1e-14
            self.density = np.zeros((mol.nao, mol.nao))
            self.potential = np.zeros((mol.nao, mol.nao))

    @staticmethod
    def stored_bytes(n_ao: int) -> int:
        n_pairs = int(n_ao) * (int(n_ao) + 1) // 2
        return 4 * n_pairs * (n_pairs + 1)

    def __call__(self, orbitals: Array, single_precision: bool = False, part: Part = "whole") -> Array:
        density = orbitals @ orbitals.T
        if self.stored is not None or self.mol.nao <= SMALL_BASIS:
            integrals = self.mol.intor("int2e", aosym="s8") if self.stored is None else self.stored
            coulomb, exchange = contract_integrals(integrals, density)
            return 2 * coulomb - exchange
        # The change of the density screens far more integrals than the density does.
        coulomb, exchange = self.direct.get_jk(self.mol, density - self.density, hermi=1)
        self.density, self.potential = density, self.potential + 2 * coulomb - exchange
        return self.potential

    def integrals(self, orbitals: Array) -> Array:
        packed = ao2mo.full(self.mol if self.stored is None else self.stored, orbitals, max_memory=100)
        return ao2mo.restore(1, packed, orbitals.shape[1])


def contract_integrals(integrals: Array, density: Array) -> tuple[Array, Array]:
    """J and K, on one thread: PySCF's threads add their shares in whatever order they finish."""
    with lib.with_omp_threads(1):
        return scf.hf.dot_eri_dm(integrals, density, hermi=1)
