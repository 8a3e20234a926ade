"""The PySCF molecule of a cluster. Every stage builds it here, so all agree on the order of the AOs."""

import warnings

import numpy as np
from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from mlcc_core.errors import InputError
from mlcc_core.records import Array, Cluster


def build_mole(cluster: Cluster) -> gto.Mole:
    """The quantum atoms in the cluster's order, each with its own basis and core potential."""
    labels: dict[tuple[str, str, str], str] = {}
    atoms = []
    kinds = zip(cluster.elements, cluster.basis, cluster.ecp, strict=True)
    for kind, position in zip(kinds, cluster.coordinates_angstrom, strict=True):
        # PySCF looks a basis up by the atom's label, so each kind of atom has its own.
        label = labels.setdefault(kind, f"{kind[0]}{len(labels) + 1}")
        atoms.append((label, tuple(map(float, position))))
    mol = gto.Mole(
        atom=atoms,
        basis={label: _load_basis(element, basis) for (element, basis, _), label in labels.items()},
        ecp={label: _load_ecp(element, ecp) for (element, _, ecp), label in labels.items() if ecp},
        cart=bool(cluster.cartesian),
        charge=cluster.charge,
        spin=None,
        verbose=0,
    )
    mol.build(dump_input=False, parse_arg=False)
    if mol.nelectron % 2 or mol.nelectron <= 0:
        raise InputError(
            f"The quantum atoms have {mol.nelectron} electrons at a total charge of {cluster.charge}, and "
            "only closed shells can be computed. Check the charge, and that the regions hold whole molecules."
        )
    return mol


def build_atom(element: str, basis: str, ecp: str, cartesian: bool) -> gto.Mole:
    """A neutral atom at the origin, with the AOs that it has in a cluster."""
    atom = gto.Mole(
        atom=[(element, (0.0, 0.0, 0.0))],
        basis={element: _load_basis(element, basis)},
        ecp={element: _load_ecp(element, ecp)} if ecp else {},
        cart=cartesian,
        spin=None,
        verbose=0,
    )
    return atom.build(dump_input=False, parse_arg=False)


def ao_atoms(mol: gto.Mole) -> Array:
    """The atom of each AO. `mask[ao_atoms(mol)]` turns a mask of atoms into one of AOs."""
    slices = mol.aoslice_by_atom()
    return np.repeat(np.arange(mol.natm), slices[:, 3] - slices[:, 2])


def _load_basis(element: str, name: str) -> list:
    try:
        with warnings.catch_warnings(action="ignore"):
            shells = gto.format_basis({element: name})[element]
    except (BasisNotFoundError, KeyError, OSError) as error:
        raise InputError(f"PySCF has no basis '{name}' for {element}. Name another for it.") from error
    return shells


def _load_ecp(element: str, name: str) -> list:
    try:
        with warnings.catch_warnings(action="ignore"):
            potential = gto.basis.load_ecp(name, element)
    except (RuntimeError, OSError, TypeError):
        potential = []
    if not potential:
        raise InputError(f"PySCF has no core potential '{name}' for {element}. Name another under `ecp`.")
    return potential
