"""Where the quantum atoms may end within a molecule, and the hydrogen link atoms that cap them there."""

from collections import deque
from dataclasses import replace

import numpy as np

from mlcc_core.basis.geometry import connected
from mlcc_core.basis.periodic_table import covalent_radii
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.snapshots.lewis import conjugated_bonds, count_beside
from mlcc_core.snapshots.molecules import Molecules
from mlcc_core.snapshots.polymers import Polymers
from mlcc_core.snapshots.valence import check_valences

CAP_LENGTHS = {"C": 1.09, "N": 1.01, "O": 0.96, "S": 1.34, "P": 1.42, "Si": 1.48}  # ångström
LEAST_CHROMOPHORE = 10  # conjugated atoms: more than in any amino acid's side chain


def leaving(bonds: Array, inside: Array) -> Array:
    """The bonds that leave the mask `inside`, as rows of the inner and the outer atom."""
    cut = bonds[inside[bonds].sum(axis=1) == 1]
    return np.where(inside[cut[:, :1]], cut, cut[:, ::-1])


def cap_positions(elements: Array, positions: Array, cuts: Array) -> Array:
    """On each cut bond, at the length of the inner atom's bond to hydrogen."""
    inner, outer = cuts.T
    lengths = covalent_radii(elements[inner]) + 0.31
    for element, length in CAP_LENGTHS.items():
        lengths[elements[inner] == element] = length
    arms = positions[outer] - positions[inner]
    return positions[inner] + arms * (lengths / np.linalg.norm(arms, axis=1))[:, None]


def with_caps(found: Molecules, positions: Array, cuts: Array) -> Molecules:
    """The frame at `positions`, in which the outer atom of each cut has become its link atom."""
    elements, capped = found.elements.copy(), positions.copy()
    elements[cuts[:, 1]], capped[cuts[:, 1]] = "H", cap_positions(found.elements, positions, cuts)
    bonds = np.vstack([found.bonds[~np.isin(found.bonds, cuts[:, 1]).any(axis=1)], np.sort(cuts, axis=1)])
    return replace(found, elements=elements, positions=capped, bonds=bonds)


def with_whole_amides(polymers: Polymers, inside: Array) -> Array:
    """The mask `inside`, and the C=O or N–H beyond each peptide bond at which it ends.

    That bond is conjugated. A cap on it would make an aldehyde, with a low n→π* state that no protein has.
    """
    widened = inside.copy()
    for outer in leaving(polymers.peptide_bonds, inside)[:, 1].tolist():
        ends = [atom for atom in polymers.neighbours[outer] if len(polymers.neighbours[atom]) == 1]
        widened[[outer, *ends]] = True
    return widened


def peptide_ends(polymers: Polymers, solute: Array) -> Array:
    """The mask of the peptide groups at which the solute ends, if its states lie far below theirs."""
    elements, bonds = polymers.found.elements, polymers.bonds[polymers.covalent]
    system = connected(bonds[conjugated_bonds(elements, bonds)], len(solute))
    sizes = np.bincount(system)[system]
    if sizes[solute].max() < LEAST_CHROMOPHORE:
        return np.zeros_like(solute)
    last = np.intersect1d(polymers.peptide_bonds, leaving(bonds, solute)[:, 0])
    ends = solute & (sizes == 3) & np.isin(system, system[last])
    return ends | (solute & (elements == "H") & (count_beside(bonds, ends) > 0))


def without_gaps(polymers: Polymers, inside: Array) -> Array:
    """The mask `inside`, and the piece of each atom that two caps would both replace."""
    while len(gaps := _gaps(polymers, inside)):
        inside = inside | (np.isin(polymers.piece, polymers.piece[gaps]) & polymers.found.real)
    return inside


def _gaps(polymers: Polymers, inside: Array) -> Array:
    return np.flatnonzero(np.bincount(leaving(polymers.bonds, inside)[:, 1]) > 1)


def check_cuts(polymers: Polymers, inside: Array, subject: str, gaps: bool = True) -> None:
    """`subject` names the mask `inside` in a refusal, with its verb. `gaps` of one atom are refused too."""
    found = polymers.found

    def refusal(atom: int, reason: str) -> InputError:
        molecule = found.describe(found.molecule[atom])
        return InputError(f"{found.place}: {subject} only part of {molecule}, and {reason}")

    bad = leaving(polymers.bonds[~polymers.cuttable], inside)
    # Where a selection both cuts a ring and forgets hydrogens, the ring is the greater fault.
    for inner, outer in sorted(bad.tolist(), key=lambda bond: "H" in found.elements[bond])[:1]:
        # Without their hydrogens, all atoms seem unsaturated.
        check_valences(found, found.whole(np.arange(len(inside)) == inner) & found.real, found.positions, 1)
        bond = f"the bond between atoms {polymers.describe(inner)} and {polymers.describe(outer)}"
        if "H" in found.elements[[inner, outer]]:
            raise refusal(inner, f"would cut {bond}. Select each atom together with its hydrogens.")
        good = _nearest_good_cut(polymers, inside, outer)
        cure = (
            "The nearest bond that can be cut is between atoms {} and {}.".format(
                *map(polymers.describe, good)
            )
            if good
            else "No bond beyond it can be cut, so select the rest too."
        )
        raise refusal(inner, f"would cut {bond}, which {_fault(polymers, inner, outer)}. {cure}")
    for atom in _gaps(polymers, inside)[: int(gaps)]:
        raise refusal(atom, f"would cut two bonds of atom {polymers.describe(atom)}. Select that atom too.")


def _fault(polymers: Polymers, inner: int, outer: int) -> str:
    if np.isin(polymers.bonds[~polymers.covalent], [inner, outer]).all(axis=1).any():
        return "holds a metal"
    if polymers.in_ring(inner, outer):
        return "lies in an aromatic or conjugated ring"
    if min(len(polymers.neighbours[atom]) for atom in (inner, outer)) == 1:
        return "is multiple or holds a single atom"
    return "is multiple or part of a conjugated system"


def _nearest_good_cut(polymers: Polymers, inside: Array, start: int) -> tuple[int, int] | None:
    """The fewest bonds outward from the atom `start`, and in no ring."""
    good = set(map(frozenset, polymers.bonds[polymers.cuttable].tolist()))
    queue, seen = deque([start]), {start}
    while queue:
        atom = queue.popleft()
        for other in polymers.neighbours[atom]:
            if other in seen or inside[other]:
                continue
            if frozenset((atom, other)) in good and not polymers.in_ring(atom, other):
                return atom, other
            seen.add(other)
            queue.append(other)
    return None
