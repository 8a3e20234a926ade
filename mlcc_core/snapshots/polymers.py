"""The parts of a molecule that is too large to be taken whole, or that the user cuts.

From small to large, all bounded by bonds between a saturated carbon and another carbon:

    piece     what has one species' parameters: a peptide group, a benzene ring, a methylene
    group     the pieces of one ring
    unit      the groups that lie mostly in one residue, which so trades its C=O for that of the one before
"""

from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase

import numpy as np
from scipy.spatial import KDTree

from mlcc_core.basis.bonds import IONIC
from mlcc_core.basis.geometry import connected
from mlcc_core.basis.graphs import neighbour_lists
from mlcc_core.basis.periodic_table import NONMETALS
from mlcc_core.model.records import Array
from mlcc_core.snapshots.lewis import conjugated_bonds, count_beside
from mlcc_core.snapshots.molecules import Molecules

MOST_ATOMS = 120  # of a molecule that is taken whole, and of a species
LARGEST_RING = 8


def large_molecules(found: Molecules) -> Array:
    """The mask of their atoms."""
    return (np.bincount(found.molecule, found.real) > MOST_ATOMS)[found.molecule] & (found.ghosts == "")


@dataclass(frozen=True, eq=False)
class Polymers:
    """Arrays are over all atoms of the frame, but have a meaning only within the mask `atoms`."""

    found: Molecules
    atoms: Array  # of whole molecules

    @cached_property
    def bonds(self) -> Array:
        """With one that holds a chelated ion in its ligand."""
        found = self.found
        bonds = found.bonds[self.atoms[found.bonds].all(axis=1)]
        for ion in np.flatnonzero(self.atoms & np.isin(found.elements, IONIC)):
            ligand = found.real & (found.molecule == found.molecule[ion]) & ~np.isin(found.elements, IONIC)
            if (residues := found.topology.residues) is not None:
                ligand &= residues == residues[ion]
            if ligand.any():
                bonds = np.vstack([bonds, [self._nearest(ligand, np.array([ion]))[0], ion]])
        return bonds

    @cached_property
    def neighbours(self) -> list[list[int]]:
        return neighbour_lists(len(self.atoms), self.bonds)

    @cached_property
    def host(self) -> Array:
        """Each real atom itself, and for a virtual site the nearest atom of its molecule."""
        found, host = self.found, np.arange(len(self.atoms))
        for index in np.unique(found.molecule[self.atoms & ~found.real]):
            own = self.atoms & (found.molecule == index)
            host[own & ~found.real] = self._nearest(own & found.real, np.flatnonzero(own & ~found.real))
        return host

    @cached_property
    def covalent(self) -> Array:
        """The mask of the bonds between nonmetals."""
        return np.asarray(np.isin(self.found.elements, NONMETALS)[self.bonds].all(axis=1))

    @cached_property
    def cuttable(self) -> Array:
        """The mask of the single bonds outside conjugated systems, with more than an atom on each side."""
        allowed = self.covalent & (self._degree[self.bonds] > 1).all(axis=1)
        allowed[self.covalent] &= ~conjugated_bonds(self.found.elements, self.bonds[self.covalent])
        return allowed

    @cached_property
    def amide(self) -> Array:
        """The mask of the bonds from a carbonyl's carbon to a nitrogen."""
        elements, bonds = self.found.elements, self.bonds
        carbonyl = (elements == "C") & (self._degree == 3)
        carbonyl &= self._beside((elements == "O") & (self._degree == 1))
        return np.asarray((carbonyl[bonds] & (elements == "N")[bonds[:, ::-1]]).any(axis=1))

    @cached_property
    def residue(self) -> Array:
        """The file's. Where it has none, a peptide's are found by their bonds N–Cα–C(=O)–N."""
        if self.found.topology.residues is not None:
            return self.found.topology.residues
        elements, in_amide = self.found.elements, np.isin(np.arange(len(self.atoms)), self.bonds[self.amide])
        alpha = (elements == "C") & (self._degree == 4) & self._beside(elements == "N")
        alpha &= self._beside((elements == "C") & (self._degree == 3) & self._beside(elements == "O"))
        peptide = self.amide & (in_amide & self._beside(alpha))[self.bonds].any(axis=1)
        return self._parts(peptide)

    @cached_property
    def peptide_bonds(self) -> Array:
        """The amide bonds between two residues, as rows of their atoms."""
        amides = self.bonds[self.amide]
        return amides[self.residue[amides[:, 0]] != self.residue[amides[:, 1]]]

    @cached_property
    def between_pieces(self) -> Array:
        """A mask of bonds. No piece has two bonds to one atom, where its caps would meet."""
        bonds = self.bonds
        carbon, saturated = self.found.elements == "C", self._degree == 4
        cut = self.cuttable & carbon[bonds].all(axis=1) & saturated[bonds].any(axis=1)
        while True:
            piece = self._parts(cut)
            cut &= piece[bonds[:, 0]] != piece[bonds[:, 1]]
            codes = piece[bonds[cut]] * len(piece) + bonds[cut, ::-1]
            _, code, counts = np.unique(codes, return_inverse=True, return_counts=True)
            if not (meet := (counts[code.reshape(-1, 2)] > 1).any(axis=1)).any():
                return cut
            cut[np.flatnonzero(cut)[meet]] = False

    @cached_property
    def piece(self) -> Array:
        return self._parts(self.between_pieces)

    @cached_property
    def group(self) -> Array:
        cut = self.between_pieces.copy()
        cut[cut] = [not self.in_ring(*bond) for bond in self.bonds[cut].tolist()]
        return self._parts(cut)

    @cached_property
    def unit(self) -> Array:
        """A disulfide bridge is a unit of its own."""
        n = len(self.atoms)
        codes, counts = np.unique((self.group * n + self.residue)[self.atoms], return_counts=True)
        groups, residues = np.divmod(codes[np.argsort(counts, kind="stable")], n)
        owner = np.zeros(n, int)
        owner[groups] = residues  # the last is the largest share
        codes = np.where(self._disulfide, n + self.group, owner[self.group]) + 2 * n * self.found.molecule
        return np.unique(codes, return_inverse=True)[1]

    @cached_property
    def side_chain(self) -> Array:
        """Of each atom, or -1 in the backbone: the groups that are bonded to another unit."""
        joints = self.bonds[self.unit[self.bonds[:, 0]] != self.unit[self.bonds[:, 1]]]
        backbone = np.isin(self.group, self.group[joints]) & ~self._disulfide
        elements = self.found.elements
        acid = (elements == "C") & (self._degree == 3) & (count_beside(self.bonds, elements == "O") == 2)
        backbone |= np.isin(self.group, self.group[acid & self._beside(backbone)])  # the C-terminus
        return np.where(backbone, -1, self._parts(np.asarray(backbone[self.bonds].any(axis=1))))

    def in_ring(self, first: int, second: int) -> bool:
        seen, front = {first}, set(self.neighbours[first]) - {second}
        for _ in range(LARGEST_RING - 2):
            seen |= front
            front = {atom for near in front for atom in self.neighbours[near]} - seen
            if second in front:
                return True
        return False

    def labels(self, atoms: Array) -> list[str]:
        """As in `ARG A:96 NH1`. Only the residues of a polymer have a chain, and others read `WAT 300 O`."""
        found, topology = self.found, self.found.topology
        numbers = topology.residue_numbers
        if numbers is None:
            numbers = getattr(getattr(topology.universe, "atoms", None), "resids", self.residue + 1)
        labels = []
        for atom in atoms.tolist():
            index, name = int(found.molecule[atom]), "".join(topology.names[atom].split())
            chain = self._chains.get(index, "")
            if topology.residue_names is not None:
                residue = f"{topology.residue_names[atom]} {chain}{numbers[atom]}"
            elif chain:
                residue = f"UNK {chain}{numbers[atom]}"
            else:
                residue = f"{found.formula(index)} {found.members[index][0] + 1}"
            labels.append(f"{residue} {name or found.elements[atom]}")
        return labels

    def describe(self, atom: int) -> str:
        named = self.found.topology.residue_names is not None
        return f"{atom + 1} ({self.labels(np.array([atom]))[0] if named else self.found.elements[atom]})"

    @cached_property
    def _chains(self) -> dict[int, str]:
        """By molecule: the file's letters if they tell the polymers apart, or else A, B and so on."""
        found = self.found
        indices = np.unique(found.molecule[self.atoms]).tolist()
        chains = [index for index in indices if np.ptp(self.residue[found.members[index]])]
        stated = getattr(getattr(found.topology.universe, "atoms", None), "chainIDs", None)
        if stated is not None:
            letters = [set(stated[found.members[index]]) for index in chains]
            names = ["".join(letter) for letter in letters]
            if len(set(names)) == len(names) and all(len(name) == 1 and name.isalnum() for name in names):
                return {index: f"{name}:" for index, name in zip(chains, names, strict=True)}
        return {index: f"{ascii_uppercase[k % 26]}{k // 26 or ''}:" for k, index in enumerate(chains)}

    @cached_property
    def _disulfide(self) -> Array:
        bridges = self.bonds[(self.found.elements[self.bonds] == "S").all(axis=1)]
        bridges = bridges[self.residue[bridges[:, 0]] != self.residue[bridges[:, 1]]]
        return np.isin(self.group, self.group[bridges])

    @cached_property
    def _degree(self) -> Array:
        return np.bincount(self.bonds[self.covalent].ravel(), minlength=len(self.atoms))

    def _beside(self, mask: Array) -> Array:
        return count_beside(self.bonds, mask) > 0

    def _parts(self, cut: Array) -> Array:
        return connected(self.bonds[~cut], len(self.atoms))[self.host]

    def _nearest(self, mask: Array, atoms: Array) -> Array:
        positions = self.found.positions
        return np.flatnonzero(mask)[KDTree(positions[mask]).query(positions[atoms])[1]]
