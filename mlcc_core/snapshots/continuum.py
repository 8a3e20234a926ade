"""`continuum: auto`: the dielectric of the system's `solvent`, or else of the molecules in a frame."""

import re
from collections import Counter
from functools import cache

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.settings.method import Continuum
from mlcc_core.settings.solvents import SOLVENTS, Solvent, mixed_dielectric
from mlcc_core.settings.system import System
from mlcc_core.snapshots.molecules import Molecules

LARGEST_SOLVENT = 60  # atoms; anything larger, such as a protein, is dissolved in the continuum
UNKNOWN_SHARE = 0.1  # of the solvent's heavy atoms
VALENCES = {"C": 4, "N": 3, "O": 2, "S": 2, "F": 1, "Cl": 1}

Signature = tuple[tuple[str, ...], ...]  # each heavy atom with its neighbours, sorted


def continuum_of(found: Molecules, solute: Array, system: System) -> tuple[Continuum | None, list[str]]:
    """With any warning. Single ions do not count."""
    if system.continuum:
        return Continuum(**system.continuum.model_dump()), []
    known = {_signature_of_smiles(solvent.smiles): solvent for solvent in SOLVENTS}
    counts: dict[Solvent, float] = {}
    unknown: Counter[str] = Counter()
    heavy_atoms = 0
    for (signature, formula), count in _count_species(found, solute).items():
        heavy_atoms += count * len(signature)
        if solvent := known.get(signature):
            counts[solvent] = count
        else:
            unknown[formula] += count * len(signature)
    if unknown.total() > UNKNOWN_SHARE * heavy_atoms:
        return None, [
            f"The permittivity of the solvent {unknown.most_common(1)[0][0]} is not known, so nothing lies "
            "beyond the last molecule. Give `continuum: {permittivity: ..., refractive_index: ...}`."
        ]
    if not counts:
        return None, []
    static, index = mixed_dielectric(list(counts), list(counts.values()))
    return Continuum(permittivity=round(static, 3), refractive_index=round(index, 4)), []


def _count_species(found: Molecules, solute: Array) -> Counter[tuple[Signature, str]]:
    """Molecules whose atoms have the same elements and numbers of bonds, in order, are examined once."""
    degrees = np.bincount(found.bonds.ravel(), minlength=len(found.elements))
    dissolved = set(found.molecule[solute].tolist())
    alike: dict[tuple[bytes, bytes], list[int]] = {}
    for index, atoms in enumerate(found.members):
        if 1 < len(atoms) <= LARGEST_SOLVENT and index not in dissolved:
            alike.setdefault((found.elements[atoms].tobytes(), degrees[atoms].tobytes()), []).append(index)
    species: Counter[tuple[Signature, str]] = Counter()
    for first, *others in alike.values():
        atoms = found.members[first][found.real[found.members[first]]]
        neighbours: dict[int, list[str]] = {atom: [] for atom in atoms.tolist()}
        for a, b in found.bonds[np.isin(found.bonds, atoms).all(axis=1)].tolist():
            neighbours[a].append(str(found.elements[b]))
            neighbours[b].append(str(found.elements[a]))
        signature = _signature(found.elements[atoms].tolist(), list(neighbours.values()))
        species[signature, found.formula(first)] += 1 + len(others)
    return species


def _signature(elements: list[str], neighbours: list[list[str]]) -> Signature:
    pairs = zip(elements, neighbours, strict=True)
    return tuple(sorted((element, *sorted(others)) for element, others in pairs if element != "H"))


@cache
def _signature_of_smiles(smiles: str) -> Signature:
    """Reads as much of SMILES as the table of solvents uses, so that no toolkit is needed."""
    elements: list[str] = []
    neighbours: list[list[str]] = []
    hydrogens: list[int] = []
    rings: dict[str, int] = {}
    branches, last, order = [], -1, 1

    def bond(first: int, second: int) -> None:
        for atom, other in ((first, second), (second, first)):
            neighbours[atom].append(elements[other])
            hydrogens[atom] -= order

    for token in re.findall(r"\[.*?\]|Cl|.", smiles):
        if token in "=#":
            order = 2 + (token == "#")
        elif token == "(":
            branches.append(last)
        elif token == ")":
            last = branches.pop()
        elif token in rings:
            bond(rings.pop(token), last)
        elif token.isdigit():
            rings[token] = last
        else:
            elements.append(token.strip("[]+-").capitalize())
            neighbours.append([])
            hydrogens.append(0 if token[0] == "[" else VALENCES[elements[-1]] - token.islower())
            if last >= 0:
                bond(last, len(elements) - 1)
            last, order = len(elements) - 1, 1
    return _signature(elements, [heavy + ["H"] * n for heavy, n in zip(neighbours, hydrogens, strict=True)])
