"""Geometries that would give a number, but not that of the molecule meant."""

import numpy as np
from scipy.spatial import KDTree

from mlcc_core.errors import InputError
from mlcc_core.records import Array
from mlcc_core.snapshots.geometry import close_pairs
from mlcc_core.snapshots.periodic_table import covalent_radii

ALWAYS_BONDED = ("H", "B", "C", "N", "O", "Si", "P", "S")
CLOSEST_CHARGE = 0.3  # ångström from a nucleus


def check_units(elements: Array, positions: Array, place: str) -> None:
    """In ångström, a typical atom is one covalent bond from its nearest neighbour."""
    sample = np.flatnonzero(np.isin(elements, ALWAYS_BONDED))
    if not len(sample) or len(elements) < 2:
        return
    sample = sample[:: 1 + len(sample) // 2000]
    distances, neighbours = KDTree(positions).query(positions[sample], k=2)
    radii = covalent_radii(elements)
    ratio = np.median(distances[:, 1] / (radii[sample] + radii[neighbours[:, 1]]))
    typical = f"{place}: neighbouring atoms are typically {np.median(distances[:, 1]):.2f} Å apart."
    if 0.05 < ratio < 0.2:
        raise InputError(f"{typical} The coordinates seem to be in nanometres; convert them to ångström.")
    if ratio <= 0.05:
        raise InputError(f"{typical} The atoms overlap; remove those that are listed twice.")
    if ratio > 1.55:
        raise InputError(
            f"{typical} That is too far for bonds: the coordinates are in bohr or another unit, or "
            "hydrogens are missing. Give all atoms, in ångström."
        )


def check_overlaps(elements: Array, positions: Array, numbers: Array, place: str) -> None:
    pairs, distances = close_pairs(positions, None, 1.5)
    limits = np.maximum(0.55 * covalent_radii(elements)[pairs].sum(axis=1), 0.45)
    if (distances < limits).any():
        worst = np.argmin(distances / limits)
        first, second = (f"{numbers[atom]} ({elements[atom]})" for atom in pairs[worst])
        raise InputError(
            f"{place}: atoms {first} and {second} overlap: they are {distances[worst]:.2f} Å apart. "
            "Check their coordinates and elements."
        )


def check_point_charges(charges: Array, positions: Array, numbers: Array, place: str) -> None:
    distances, atoms = KDTree(positions).query(charges)
    if (distances < CLOSEST_CHARGE).any():
        worst = distances.argmin()
        raise InputError(
            f"{place}: point charge {worst + 1} lies {distances[worst]:.2f} Å from atom "
            f"{numbers[atoms[worst]]}. Give positions in ångström, and no charges for quantum atoms."
        )


def check_hydrogens(elements: Array, positions: Array, bonds: Array, numbers: Array, place: str) -> list[str]:
    """Refuses atoms whose bonds leave room for a hydrogen. A single one may be a carbene or an anion."""
    neighbours: list[list[int]] = [[] for _ in elements]
    for first, second in bonds.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    certain: list[int] = []
    likely: list[int] = []
    for atom in np.flatnonzero(np.isin(elements, ("C", "N", "O"))).tolist():
        arms = positions[neighbours[atom]] - positions[atom]
        if not len(arms) and len(elements) > 2:
            certain.append(atom)
        elif elements[atom] != "C" and elements[neighbours[atom]].tolist() == ["C"]:
            # A terminal N or O is held by a multiple bond, unless it is an anion.
            if np.linalg.norm(arms) > (1.30 if elements[atom] == "N" else 1.38):
                (certain if elements[atom] == "N" else likely).append(atom)
        elif elements[atom] == "C" and len(arms) in (1, 2, 3):
            lengths = np.linalg.norm(arms, axis=1)
            # Unit vectors along the bonds cancel for a linear or planar carbon, and sum to 1 with one gone.
            gap = np.linalg.norm((arms / lengths[:, None]).sum(axis=0))
            triple = (lengths[elements[neighbours[atom]] != "H"] < 1.29).any()
            saturated = len(arms) == 3 and (np.sort(lengths) > (1.40, 1.48, 1.48)).all()
            if len(arms) == 1 and lengths[0] > 1.37 and len(elements) > 2:
                certain.append(atom)
            elif gap > 0.85 and not triple and (len(arms) == 2 or saturated):
                likely.append(atom)
    suspects = sorted(certain + likely)
    listed = ", ".join(f"{numbers[atom]} ({elements[atom]})" for atom in suspects[:5])
    if certain or len(likely) > 1:
        raise InputError(
            f"{place}: hydrogens are missing on atoms {listed}{' and more' if len(suspects) > 5 else ''}. "
            "Quantum atoms need all their hydrogens: add them, or use an all-atom force field."
        )
    return [f"{place}: atom {listed} has room for another bond. Is a hydrogen missing?"] if likely else []
