"""The fitting basis of the fast reference, sized atom by atom.

Exchange between an occupied and a virtual orbital needs higher angular momenta than the energy does,
and its error goes straight into the excitation energies. So the atoms that an excited electron reaches
get a full set, and the others one that serves their occupied orbitals.
"""

import warnings
from functools import cache

import numpy as np
from pyscf import gto
from pyscf.data import elements
from pyscf.lib.exceptions import BasisNotFoundError

from mlcc_core.basis.molecule import element_of
from mlcc_core.model.records import CORRELATED_REGIONS, Array, Cluster

REACH_ANGSTROM = 3.3  # of an excited electron, from the solute's atoms
LAST_ALL_ELECTRON = 36  # beyond krypton the published sets are made for core potentials
RATIO = 2.5  # between the exponents of added diffuse shells


def auxiliary_mole(cluster: Cluster, mol: gto.Mole, all_reached: bool = False, highest: int = 99) -> gto.Mole:
    """The atoms of `mol` with fitting functions for the products of its AOs, up to the `highest` l."""
    correlated = cluster.atoms_in(*CORRELATED_REGIONS)
    reached = (
        correlated | within_reach(cluster.coordinates_angstrom, correlated & cluster.solute) | all_reached
    )
    return fitting_mole(mol, reached, correlated, highest)


def fitting_mole(
    mol: gto.Mole, reached: Array | bool = False, correlated: Array | bool = False, highest: int = 99
) -> gto.Mole:
    """By default the functions serve the occupied orbitals alone."""
    reached, correlated = (np.broadcast_to(atoms, mol.natm) for atoms in (reached, correlated))
    labels: dict[tuple[str, bool, bool], str] = {}
    atoms, basis = [], {}
    for atom in range(mol.natm):
        kind = (mol.atom_symbol(atom), bool(reached[atom]), bool(correlated[atom]))
        if kind not in labels:
            labels[kind] = f"{element_of(mol, atom)}{len(labels) + 1}"
            basis[labels[kind]] = [
                shell for shell in _fitting_shells(mol, atom, *kind[1:]) if shell[0] <= highest
            ]
        atoms.append((labels[kind], mol.atom_coord(atom)))
    auxiliary = gto.Mole(atom=atoms, unit="bohr", basis=basis, cart=mol.cart, spin=None, verbose=0)
    return auxiliary.build(dump_input=False, parse_arg=False)


def within_reach(positions: Array, atoms: Array) -> Array:
    return (np.linalg.norm(positions[:, None] - positions[atoms], axis=2) < REACH_ANGSTROM).any(axis=1)


def _fitting_shells(mol: gto.Mole, atom: int, reached: bool, correlated: bool) -> list:
    """A published exchange-fitting set, cut to what the atom's AOs need and extended to their range."""
    element = element_of(mol, atom)
    shells = [(mol.bas_angular(shell), mol.bas_exp(shell)) for shell in mol.atom_shell_ids(atom)]
    highest = max(ell for ell, _ in shells)
    occupied = int(np.flatnonzero(elements.CONFIGURATION[elements.charge(element)])[-1])
    needed = max(highest + 1, occupied + 1 + reached, highest + occupied)
    if elements.charge(element) > LAST_ALL_ELECTRON or mol.atom_nelec_core(atom):
        return _even_tempered(shells, needed)
    exponents = np.concatenate([values for _, values in shells])
    published = _published(element, highest + (element in ("H", "He")))
    fitting = []
    for ell in range(needed + 1):
        # The product of two primitives has the sum of their exponents.
        kept = [s for s in published if s[0] == ell and min(p[0] for p in s[1:]) < 4 * exponents.max()]
        smallest = min((primitive[0] for shell in kept for primitive in shell[1:]), default=0.0)
        while smallest > 2 * exponents.min() * (1 + (0.4 if correlated else 1.0) * ell):
            smallest /= RATIO
            kept.append([ell, [smallest, 1.0]])
        fitting += kept
    return fitting


@cache
def _published(element: str, zeta: int) -> list:
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.basis.load(f"cc-pv{'tq5'[np.clip(zeta, 3, 5) - 3]}z-jkfit", element)
    except BasisNotFoundError:
        return gto.basis.load("def2-universal-jkfit", element)


def _even_tempered(shells: list[tuple[int, Array]], needed: int) -> list:
    """For each angular momentum, a geometric series over the exponents of the AO products that have it."""
    highest = max(ell for ell, _ in shells)
    smallest = 2 * min(exponents.min() for _, exponents in shells)
    fitting = []
    for total in range(needed + 1):
        largest = 2 * max(exponents.max() for ell, exponents in shells if 2 * ell >= min(total, 2 * highest))
        count = int(np.log2(largest / smallest)) + 2
        fitting += [[total, [smallest * 2.0**step, 1.0]] for step in range(count)]
    return fitting
