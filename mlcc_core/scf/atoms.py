"""Free atoms in their own basis: the initial guess, and a minimal basis for localisation.

The guess is the superposition of atomic densities: Van Lenthe et al., J. Comput. Chem. 27, 926 (2006).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from pyscf import gto
from pyscf.data import elements
from scipy.linalg import block_diag

from mlcc_core.basis.molecule import build_atom
from mlcc_core.basis.operators import core_hamiltonian
from mlcc_core.basis.orthonormal import orthonormal_basis
from mlcc_core.model.errors import ConvergenceError, InputError
from mlcc_core.model.records import Array, Cluster
from mlcc_core.scf.exact import contract_integrals
from mlcc_core.solvers.diis import DIIS


@dataclass(frozen=True)
class FreeAtom:
    density_factor: Array  # (ao, column): half the density of both spins is Z Zᵀ
    orbitals: Array  # (ao, orbital): every shell that holds electrons, the lowest s orbital first
    energies: Array  # of `orbitals`
    n_core: int  # the orbitals of a frozen core, less those that a core potential replaces

    @property
    def core(self) -> Array:
        return self.orbitals[:, np.argsort(self.energies, kind="stable")[: self.n_core]]


def count_core(mol: gto.Mole, atoms: Array) -> int:
    """The core orbitals of the mask `atoms`, less those that core potentials replace."""
    total = 0
    for atom in np.flatnonzero(atoms):
        orbitals = elements.chemcore_atm[elements.charge(mol.atom_pure_symbol(atom))]
        total += max(0, orbitals - mol.atom_nelec_core(atom) // 2)
    return total


def free_atoms(cluster: Cluster) -> list[FreeAtom]:
    kinds = zip(cluster.elements, cluster.basis, cluster.ecp, cluster.is_ghost, strict=True)
    cartesian = bool(cluster.cartesian)
    return [
        _ghost(element, basis, cartesian) if ghost else free_atom(element, basis, ecp, cartesian)
        for element, basis, ecp, ghost in kinds
    ]


def atomic_density(cluster: Cluster) -> Array:
    """The factor of the superposed densities of the neutral atoms."""
    return block_diag(*(atom.density_factor for atom in free_atoms(cluster)))


def minimal_basis(cluster: Cluster) -> tuple[Array, Array]:
    """The free atoms' orbitals over the cluster's AOs, and the atom of each."""
    blocks = [atom.orbitals for atom in free_atoms(cluster)]
    return block_diag(*blocks), np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])


def _ghost(element: str, basis: str, cartesian: bool) -> FreeAtom:
    no_orbitals = np.zeros((build_atom(element, basis, "", cartesian).nao, 0))
    return FreeAtom(no_orbitals, no_orbitals, np.zeros(0), 0)


@cache
def free_atom(element: str, basis: str, ecp: str, cartesian: bool) -> FreeAtom:
    """UHF in the ground state's multiplicity, with each spin's open shell filled uniformly."""
    atom = build_atom(element, basis, ecp, cartesian)
    shells = _occupied_shells(atom, basis)
    hamiltonian = core_hamiltonian(atom)
    integrals = atom.intor("int2e", aosym="s8")
    overlap = atom.intor_symmetric("int1e_ovlp")
    functions = np.hstack([space for space, _ in shells])
    fock = np.array([hamiltonian, hamiltonian])
    diis = DIIS(size=8)
    for iteration in range(200):
        orbitals = np.array([np.hstack([_lowest(f, *shell) for shell in shells]) for f in fock])
        factors = orbitals * np.sqrt(np.hstack([occupations for _, occupations in shells]))[:, None, :]
        density = factors @ factors.transpose(0, 2, 1)
        coulomb, exchange = contract_integrals(integrals, density)
        built = hamiltonian + coulomb.sum(axis=0) - exchange
        product = functions.T @ built @ density @ overlap @ functions
        commutator = product - product.transpose(0, 2, 1)
        if np.abs(commutator).max() < 1e-9:
            energies = np.einsum("smp,smn,snp->p", orbitals, built, orbitals) / 2
            n_core = count_core(atom, np.array([True]))
            return FreeAtom(compressed(np.hstack(factors) / np.sqrt(2)), orbitals[0], energies, n_core)
        if iteration < 3:
            # The bare nucleus is so poor a start that heavy atoms overshoot from it.
            fock = built if iteration == 0 else (fock + built) / 2
        else:
            fock = diis.extrapolate(built.ravel(), commutator.ravel()).reshape(fock.shape)
    raise ConvergenceError(f"The start density of a free {element} atom in {basis} did not converge.")


def _occupied_shells(atom: gto.Mole, basis: str) -> list[tuple[Array, Array]]:
    """For each occupied angular momentum: its orthonormal functions, and the α and β occupations."""
    functions = orthonormal_basis(atom.intor_symmetric("int1e_ovlp"))
    # Cartesian shells mix angular momenta, so they are told apart as eigenvalues of L².
    momentum = functions.T @ atom.intor("int1e_cg_irxp") @ functions
    squares, vectors = np.linalg.eigh(-(momentum @ momentum).sum(axis=0))
    element = atom.atom_pure_symbol(0)
    in_potential = gto.ecp.core_configuration(atom.atom_nelec_core(0), atom_symbol=element)
    shells = []
    for ell, electrons in enumerate(elements.CONFIGURATION[elements.charge(element)]):
        size = 2 * ell + 1
        electrons -= 2 * size * in_potential[ell]
        if electrons <= 0:
            continue
        closed, rest = divmod(electrons, 2 * size)
        open_shell = [[min(rest, size) / size], [max(rest - size, 0) / size]] if rest else np.zeros((2, 0))
        occupations = np.repeat(np.hstack([np.ones((2, closed)), open_shell]), size, axis=1)
        space = functions @ vectors[:, np.abs(squares - ell * (ell + 1)) < 0.5]
        if space.shape[1] < occupations.shape[1]:
            raise InputError(
                f"The basis {basis} has too few {'spdf'[ell]} functions for the electrons of {element}. "
                "If it was made for a core potential, name that under `ecp`."
            )
        shells.append((space, occupations))
    return shells


def _lowest(fock: Array, space: Array, occupations: Array) -> Array:
    return space @ np.linalg.eigh(space.T @ fock @ space)[1][:, : occupations.shape[1]]


def compressed(factor: Array, least: float = 1e-7) -> Array:
    """A factor of the same density with independent columns, without those shorter than `least`."""
    left, values, _ = np.linalg.svd(factor, full_matrices=False)
    return (left * values)[:, values > least]
