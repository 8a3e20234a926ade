"""The one-electron matrices, and the electron repulsion from four-centre integrals.

Throughout the package a density is D = Z Zᵀ, without the factor 2, and is passed as its factor Z.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol

import numpy as np
from pyscf import gto, lib, scf
from pyscf.data.nist import BOHR
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from mlcc_core.records import Array, Cluster

LINEAR_DEPENDENCE = 1e-6
CHARGE_BATCH_BYTES = 16 * 10**6
SMALL_BASIS = 64  # AOs up to which four-centre integrals cost no more than a fit


class Repulsion(Protocol):
    held_bytes: int  # of integrals in memory
    has_draft: bool  # whether a draft is much cheaper than G

    def __call__(self, orbitals: Array, rough: bool = False, draft: bool = False) -> Array:
        """G = 2J − K of the density `orbitals @ orbitals.T`.

        A rough G may have single precision, and a draft may lack a part that changes little with the density.
        """


class ExactRepulsion:
    """Four-centre integrals: stored if they fit in `room` bytes, otherwise recomputed for each density."""

    has_draft = False

    def __init__(self, mol: gto.Mole, room: float) -> None:
        self.mol = mol
        self.integrals = mol.intor("int2e", aosym="s8") if self.stored_bytes(mol.nao) <= room else None
        self.held_bytes = 0 if self.integrals is None else int(self.integrals.nbytes)
        if self.integrals is None and mol.nao > SMALL_BASIS:
            self.direct = scf.hf.RHF(mol)
            # Nearly dependent AOs magnify whatever is screened away.
            self.direct.direct_scf_tol = 1e-14
            self.density = np.zeros((mol.nao, mol.nao))
            self.potential = np.zeros((mol.nao, mol.nao))

    @staticmethod
    def stored_bytes(n_ao: int) -> int:
        n_pairs = int(n_ao) * (int(n_ao) + 1) // 2
        return 4 * n_pairs * (n_pairs + 1)

    def __call__(self, orbitals: Array, rough: bool = False, draft: bool = False) -> Array:
        density = orbitals @ orbitals.T
        if self.integrals is not None or self.mol.nao <= SMALL_BASIS:
            integrals = self.mol.intor("int2e", aosym="s8") if self.integrals is None else self.integrals
            coulomb, exchange = contract_integrals(integrals, density)
            return 2 * coulomb - exchange
        # The change of the density screens far more integrals than the density does.
        coulomb, exchange = self.direct.get_jk(self.mol, density - self.density, hermi=1)
        self.density, self.potential = density, self.potential + 2 * coulomb - exchange
        return self.potential


def contract_integrals(integrals: Array, density: Array) -> tuple[Array, Array]:
    """J and K, on one thread: PySCF's threads add their shares in whatever order they finish."""
    with lib.with_omp_threads(1):
        return scf.hf.dot_eri_dm(integrals, density, hermi=1)


def core_hamiltonian(mol: gto.Mole) -> Array:
    """Kinetic energy, nuclear attraction and core potentials."""
    hamiltonian = mol.intor_symmetric("int1e_kin") + mol.intor_symmetric("int1e_nuc")
    return hamiltonian + mol.intor_symmetric("ECPscalar") if mol.has_ecp() else hamiltonian


def charge_potential(mol: gto.Mole, positions: Array, charges: Array) -> Array:
    """The energy of an electron among point charges, −Σ_k q_k (μ|1/r_k|ν)."""
    potential = np.zeros((mol.nao, mol.nao))
    step = max(1, CHARGE_BATCH_BYTES // potential.nbytes)
    for start in range(0, len(charges), step):
        batch = slice(start, start + step)
        potential -= mol.intor("int1e_grids", hermi=1, grids=positions[batch]).T @ charges[batch]
    return potential


def charge_positions(cluster: Cluster) -> Array:
    return np.asarray(cluster.charge_coordinates_angstrom, dtype=float).reshape(-1, 3) / BOHR


def nuclear_energy(mol: gto.Mole, positions: Array, charges: Array) -> float:
    """The nuclei among themselves and with the point charges; not the point charges among themselves."""
    potentials = [np.sum(charges / np.linalg.norm(positions - at, axis=1)) for at in mol.atom_coords()]
    return float(mol.energy_nuc() + mol.atom_charges() @ potentials)


def inverse_cholesky(metric: Array, threshold: float, priority: Array | float = 1.0) -> tuple[Array, Array]:
    """The functions that a pivoted Cholesky factorisation L Lᵀ of `metric` keeps, and L⁻¹ over them.

    Functions are ranked by the share of their squared norm that lies outside those before them, times their
    `priority`, and dropped when that is less than `threshold`.
    """
    norms = np.sqrt(metric.diagonal() / priority)
    unit = metric / norms
    unit /= norms[:, None]
    # An exact diagonal lets the order of the functions, not rounding, settle the first ties.
    np.fill_diagonal(unit, priority)
    factor, pivots, rank, _ = lapack.dpstrf(unit.T, tol=threshold, lower=True, overwrite_a=True)
    kept = pivots[:rank] - 1
    inverse = np.tril(lapack.dtrtri(factor[:rank, :rank], lower=True, overwrite_c=True)[0])
    inverse /= norms[kept]
    return kept, inverse


def orthonormal_basis(overlap: Array) -> Array:
    """Orthonormal combinations of the AOs, without those AOs that the others all but span."""
    kept, inverse = inverse_cholesky(overlap, LINEAR_DEPENDENCE)
    basis = np.zeros((len(overlap), len(kept)))
    basis[kept] = inverse.T
    return basis


def magnification(basis: Array) -> Array:
    """For each AO, the largest coefficient that a normalised orbital can give it, and at least 1."""
    return np.maximum(np.linalg.norm(basis, axis=1), 1.0)


def each_on_one_thread(work: Callable[[Any], Any], items: Iterable, threads: int) -> Iterator:
    """The results of `work`, in order. Their bits do not depend on `threads`, as a threaded BLAS's would."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        if threads == 1:
            yield from map(work, items)
            return
        with ThreadPoolExecutor(threads, initializer=lib.num_threads, initargs=(1,)) as pool:
            yield from pool.map(work, items)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
