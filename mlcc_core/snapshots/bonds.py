"""Covalent bonds from distances."""

from collections.abc import Sequence

import numpy as np

from mlcc_core.records import Array
from mlcc_core.snapshots.geometry import close_pairs, nearest_partners
from mlcc_core.snapshots.periodic_table import VIRTUAL_SITE, covalent_radii

BOND_TOLERANCE = 0.4  # ångström beyond the sum of the covalent radii
IONIC = ("Li", "Na", "K", "Rb", "Cs", "Mg", "Ca", "Sr", "Ba")


def find_bonds(elements: Sequence[str] | Array, positions: Array, cell: Array | None = None) -> Array:
    """The bonded pairs i < j, shape (bond, 2), for positions in ångström.

    A hydrogen is bonded to its nearest neighbour alone. Alkali and alkaline-earth ions have no bonds.
    """
    atoms = np.flatnonzero(~np.isin(elements, (*IONIC, VIRTUAL_SITE)))
    if len(atoms) < 2:
        return np.empty((0, 2), int)
    symbols = np.asarray(elements)[atoms]
    radii = covalent_radii(symbols)
    pairs, distances = close_pairs(np.asarray(positions)[atoms], cell, 2 * radii.max() + BOND_TOLERANCE)
    bonded = distances < radii[pairs].sum(axis=1) + BOND_TOLERANCE
    pairs, distances = pairs[bonded], distances[bonded]
    partner = nearest_partners(pairs, distances, len(atoms))[0]
    allowed = ((symbols[pairs] != "H") | (partner[pairs] == pairs[:, ::-1])).all(axis=1)
    return atoms[np.unique(pairs[allowed], axis=0)]
