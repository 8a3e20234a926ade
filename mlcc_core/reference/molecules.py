"""Hartree-Fock for each molecule on its own: start densities, and the orbitals of a frozen solvent.

No step here touches a matrix over the whole cluster. A molecule sees the others as atomic charges that
reproduce their electrostatic potential.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyscf import gto
from pyscf.data import elements, radii

from mlcc_core.errors import ConvergenceError
from mlcc_core.molecule import ao_atoms, build_mole
from mlcc_core.records import Array, Cluster
from mlcc_core.reference.atoms import atomic_density
from mlcc_core.reference.operators import (
    CHARGE_BATCH_BYTES,
    charge_positions,
    charge_potential,
    core_hamiltonian,
    orthonormal_basis,
)
from mlcc_core.reference.repulsion import make_repulsion
from mlcc_core.reference.scf import Problem, converge

logger = logging.getLogger(__name__)

CHEAP_SHARE = 0.4  # of the cluster's AOs: a smaller molecule costs less than the iterations that it saves
SWEEPS = 40
CHARGE_THRESHOLD = 1e-4
SURFACE_POINTS = 50  # per atom
SURFACE_RADIUS = 1.7  # in van der Waals radii
CHARGE_RESTRAINT = 1e-6  # holds buried atoms, which the surface hardly sees, near zero


class Monomer:
    """One molecule in its own AOs."""

    def __init__(self, molecule: Cluster, algorithm: str, room: float) -> None:
        self.mol = build_mole(molecule)
        self.problem = Problem(
            core_hamiltonian(self.mol),
            make_repulsion(molecule, self.mol, algorithm, room),
            orthonormal_basis(self.mol.intor_symmetric("int1e_ovlp")),
            self.mol.nelectron // 2,
        )
        self.orbitals = self.problem.aufbau(atomic_density(molecule))

    @property
    def occupied(self) -> Array:
        return self.problem.basis @ self.orbitals[:, : self.problem.n_occupied]

    def relax(self, potential: Array | float, threshold: float) -> None:
        embedded = replace(self.problem, hamiltonian=self.problem.hamiltonian + potential)
        self.orbitals = converge(embedded, self.orbitals, threshold, logging.DEBUG)[0].orbitals

    def atomic_charges(self) -> Array:
        """Charges on the nuclei that sum to the molecule's and best give its potential around it."""
        mol, points = self.mol, _surface(self.mol)
        density = self.occupied @ self.occupied.T
        kernel = 1 / np.linalg.norm(points[:, None] - mol.atom_coords(), axis=2)
        potential = kernel @ mol.atom_charges()
        step = max(1, CHARGE_BATCH_BYTES // density.nbytes)
        for start in range(0, len(points), step):
            integrals = mol.intor("int1e_grids", hermi=1, grids=points[start : start + step])
            potential[start : start + step] -= 2 * np.tensordot(density, integrals.T)
        normal = kernel.T @ kernel / len(points) + CHARGE_RESTRAINT * np.eye(mol.natm)
        bordered = np.block([[normal, np.ones((mol.natm, 1))], [np.ones(mol.natm), 0.0]])
        return np.linalg.solve(bordered, np.append(kernel.T @ potential / len(points), mol.charge))[:-1]


def split_molecules(cluster: Cluster, mol: gto.Mole) -> list[tuple[Array, Cluster, int]]:
    """Each molecule's mask of atoms, the molecule as a cluster of its own, and its electron count."""
    parts = []
    for index in np.unique(cluster.molecule):
        atoms = cluster.molecule == index
        charge = int(cluster.molecule_charges[index])
        parts.append((atoms, _extract(cluster, atoms, charge), int(mol.atom_charges()[atoms].sum()) - charge))
    return parts


def molecular_density(
    cluster: Cluster, mol: gto.Mole, solute_orbitals: Array | None, algorithm: str, room: float
) -> Array:
    """The factor of a start density: the free molecules' where they are cheap, and else their atoms'."""
    owners = ao_atoms(mol)
    blocks = []
    for atoms, molecule, electrons in split_molecules(cluster, mol):
        rows = atoms[owners]
        shape = (rows.sum(), electrons // 2)
        if molecule.solute.all() and solute_orbitals is not None and solute_orbitals.shape == shape:
            factor = solute_orbitals
        elif rows.sum() <= CHEAP_SHARE * mol.nao and electrons > 0 and electrons % 2 == 0:
            factor = _free_orbitals(molecule, algorithm, room)
        else:
            factor = atomic_density(molecule)
        blocks.append(_embed(factor, rows))
    return np.hstack(blocks)


def polarized_orbitals(cluster: Cluster, mol: gto.Mole, algorithm: str, room: float) -> tuple[Array, Array]:
    """Every molecule's occupied orbitals in the field of all the others, and which of them are frozen.

    Each orbital has only its own molecule's AOs, so those of different molecules overlap.
    """
    owners = ao_atoms(mol)
    parts = split_molecules(cluster, mol)
    demands = np.array([atoms[owners].sum() for atoms, _, _ in parts], dtype=float) ** 4
    monomers = [
        (atoms, Monomer(molecule, algorithm, room * share))
        for (atoms, molecule, _), share in zip(parts, demands / demands.sum(), strict=True)
    ]
    positions = np.vstack([mol.atom_coords(), charge_positions(cluster)])
    charges = np.concatenate([np.zeros(mol.natm), cluster.charge_values])
    change = 1.0
    for sweep in range(1, SWEEPS + 1):
        before = charges.copy()
        for atoms, monomer in monomers:
            own = np.flatnonzero(atoms)
            field = charge_potential(monomer.mol, np.delete(positions, own, axis=0), np.delete(charges, own))
            monomer.relax(field, float(np.clip(change / 300, CHARGE_THRESHOLD / 30, 1e-3)))
            charges[own] = monomer.atomic_charges()
        settled = change < 30 * CHARGE_THRESHOLD  # so this sweep's own threshold was tight
        change = np.abs(charges - before).max()
        logger.info("Polarising the molecules %2d: charges move by %.1e", sweep, change)
        if settled and change < CHARGE_THRESHOLD:
            frozen = cluster.atoms_in("frozen")
            blocks = [_embed(monomer.occupied, atoms[owners]) for atoms, monomer in monomers]
            is_frozen = [frozen[atoms].all() for atoms, _ in monomers]
            return np.hstack(blocks), np.repeat(is_frozen, [block.shape[1] for block in blocks])
    raise ConvergenceError(
        f"The polarisation of the frozen molecules did not converge in {SWEEPS} sweeps. Look for molecules "
        "that overlap, or give the frozen region a basis without diffuse functions."
    )


def _free_orbitals(molecule: Cluster, algorithm: str, room: float) -> Array:
    monomer = Monomer(molecule, algorithm, room)
    # An ion that only its surroundings bind may not converge alone; its first orbitals still make a start.
    with suppress(ConvergenceError):
        monomer.relax(0.0, 2e-3)
    return monomer.occupied


def _extract(cluster: Cluster, atoms: Array, charge: int) -> Cluster:
    chosen = np.flatnonzero(atoms)
    return replace(
        cluster,
        elements=[cluster.elements[atom] for atom in chosen],
        coordinates_angstrom=cluster.coordinates_angstrom[chosen],
        regions=[cluster.regions[atom] for atom in chosen],
        basis=[cluster.basis[atom] for atom in chosen],
        ecp=[cluster.ecp[atom] for atom in chosen],
        atom_numbers=cluster.atom_numbers[chosen],
        solute=cluster.solute[chosen],
        core=cluster.core[chosen],
        molecule=np.zeros(len(chosen), dtype=int),
        molecule_charges=np.array([charge]),
    )


def _embed(block: Array, rows: Array) -> Array:
    columns = np.zeros((len(rows), block.shape[1]))
    columns[rows] = block
    return columns


def _surface(mol: gto.Mole) -> Array:
    """Points on the envelope of the atoms' enlarged van der Waals spheres."""
    index = np.arange(SURFACE_POINTS) + 0.5
    height, angle = 1 - 2 * index / SURFACE_POINTS, np.pi * (1 + np.sqrt(5)) * index
    ring = np.sqrt(1 - height**2)
    centres = mol.atom_coords()
    # The spiral is laid along the molecule's own axes, so that the charges do not depend on its orientation.
    sphere = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height]) @ _frame(centres)
    radius = SURFACE_RADIUS * radii.VDW[[elements.charge(symbol) for symbol in mol.elements]]
    points = (centres[:, None] + radius[:, None, None] * sphere).reshape(-1, 3)
    return points[(np.linalg.norm(points[:, None] - centres, axis=2) > radius - 1e-6).all(axis=1)]


def _frame(centres: Array) -> Array:
    """Orthonormal axes, as rows, from the first directions between atoms that are independent."""
    axes = np.zeros((0, 3))
    for direction in np.vstack([centres[1:] - centres[0], np.eye(3)]):
        rest = direction - axes.T @ (axes @ direction)
        if len(axes) < 2 and np.linalg.norm(rest) > 0.3:
            axes = np.vstack([axes, rest / np.linalg.norm(rest)])
    return np.vstack([axes, np.cross(*axes)])
