"""A molecule from its SMILES or structure, or the reason why it cannot be sampled."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rdkit import Chem, rdBase
from rdkit.Chem import rdDetermineBonds
from rdkit.Chem.rdEnumerateStereoisomers import StereoEnumerationOptions, StereoisomerEnumerator

from mlcc_core.model.errors import InputError
from mlcc_core.sampling.recipe import FORCE_FIELD, Recipe
from mlcc_core.settings.textfiles import read_text

ELEMENTS = ("H", "C", "N", "O", "F", "P", "S", "Cl", "Br", "I")
ELSEWHERE = "Sample it with another program, and give its `trajectory`."


def solute_of(recipe: Recipe) -> Chem.Mol:
    """Only a `structure` comes with a conformer."""
    mol = (
        from_smiles(recipe.smiles) if recipe.smiles else from_structure(recipe.structure, recipe.charge or 0)
    )
    if recipe.charge not in (None, charge := Chem.GetFormalCharge(mol)):
        name = recipe.smiles or recipe.structure
        raise InputError(f"`charge` is {recipe.charge}, but {name} has {charge}. Correct one of them.")
    return mol


def from_smiles(smiles: str) -> Chem.Mol:
    """The atoms are in the SMILES's order, and the hydrogens follow."""
    with rdBase.BlockLogs():
        mol = None if len(smiles.split()) > 1 else Chem.MolFromSmiles(smiles, sanitize=False)
        if mol is None or not mol.GetNumAtoms():
            raise InputError(f"`{smiles}` is no SMILES. Check its brackets and ring numbers, and quote it.")
        _sanitize(mol, smiles)
        mol = Chem.MolFromSmiles(smiles)
        _check(Chem.AddHs(mol), smiles)
        options: Any = StereoEnumerationOptions()  # RDKit's stubs mistype its fields
        options.tryEmbedding, options.maxIsomers, options.randomSeed = True, 64, 1
        isomers = list(
            map(Chem.MolToSmiles, islice(iter(StereoisomerEnumerator(mol, options).next, None), 2))
        )
    if len(isomers) > 1:
        raise InputError(
            f"{smiles} leaves a stereocentre or a double bond undefined. Choose one isomer, such as "
            f"{isomers[0]} or {isomers[1]}."
        )
    return Chem.AddHs(mol)


def from_structure(file: str, charge: int) -> Chem.Mol:
    with rdBase.BlockLogs():
        if Path(file).suffix.lower() in (".sdf", ".mol"):
            text = read_text(file)
            mol = Chem.MolFromMolBlock(text, sanitize=False, removeHs=False)
            if mol is None or text.partition("$$$$")[2].strip():
                raise InputError(f"{file} is not the MOL or SDF file of one molecule.")
        else:
            mol = _from_coordinates(file, charge)
        _sanitize(mol, file)
    if any(atom.GetTotalNumHs() for atom in mol.GetAtoms()) or not mol.GetConformer().Is3D():
        raise InputError(f"{file} lacks hydrogens or is a drawing. Give all atoms in 3D, or give `smiles`.")
    _check(mol, file)
    Chem.AssignStereochemistryFrom3D(mol)
    return mol


def _from_coordinates(file: str, charge: int) -> Chem.Mol:
    from mlcc_core.snapshots.formats.cache import Cache
    from mlcc_core.snapshots.formats.trajectory import Trajectory
    from mlcc_core.snapshots.molecules import find_molecules
    from mlcc_core.snapshots.regions import gathered

    trajectory = Trajectory(file, None, Cache(None))
    if len(trajectory) > 1:
        raise InputError(f"{file} has {len(trajectory)} frames, and a `structure` has one.")
    found = find_molecules(trajectory.read(0), {}, file)
    if len(found.members) > 1:
        raise InputError(f"{file} holds {len(found.members)} molecules. Give the solute alone.")
    elements, positions = found.elements[found.real], gathered(found, found.real)[found.real]
    _check_elements(elements.tolist(), file)
    lines = [f"{name} {x:.6f} {y:.6f} {z:.6f}" for name, (x, y, z) in zip(elements, positions, strict=True)]
    mol = Chem.MolFromXYZBlock("\n".join([str(len(lines)), "", *lines, ""]))
    try:
        rdDetermineBonds.DetermineBonds(mol, charge=charge)
        # Missing hydrogens can be made up for by charged carbons.
        is_sound = (
            sum(atom.GetSymbol() == "C" and bool(atom.GetFormalCharge()) for atom in mol.GetAtoms()) < 2
        )
    except (ValueError, RuntimeError, IndexError):
        is_sound = False
    if not is_sound:
        raise InputError(
            f"{file} is no closed-shell molecule of charge {charge}. Give its `charge` and all its "
            "hydrogens, or give `smiles`."
        )
    return mol


def _sanitize(mol: Chem.Mol, name: str) -> None:
    if problems := Chem.DetectChemistryProblems(mol):
        raise InputError(f"{name} is no valid molecule: {problems[0].Message()} (atoms count from 0).")
    Chem.SanitizeMol(mol)


def _check_elements(elements: list[str], name: str) -> None:
    if unknown := [element for element in elements if element not in ELEMENTS]:
        raise InputError(
            f"{name} has {unknown[0]}, and OpenFF {FORCE_FIELD} has parameters only for molecules of "
            f"{', '.join(ELEMENTS)}. {ELSEWHERE}"
        )


def _check(mol: Chem.Mol, name: str) -> None:
    if len(Chem.GetMolFrags(mol)) > 1:
        raise InputError(f"{name} is several molecules. Give one; an ion gets its counter-ions by itself.")
    _check_elements(elements_of(mol), name)
    for atom in mol.GetAtoms():
        place = f"atom {atom.GetIdx() + 1} ({atom.GetSymbol()})"
        if atom.GetNumRadicalElectrons():
            raise InputError(
                f"{name} is a radical at {place}, and only closed shells can be computed. Check its "
                "hydrogens and charges."
            )
        if not 0 < atom.GetDegree() <= 4:
            raise InputError(f"{name}: {place} has {atom.GetDegree()} bonds, not one to four. {ELSEWHERE}")


def elements_of(mol: Chem.Mol) -> list[str]:
    return [atom.GetSymbol() for atom in mol.GetAtoms()]


def symmetry_classes(mol: Chem.Mol) -> np.ndarray:
    """Atoms of one class are alike in the bond graph, as are the oxygens of a nitro group."""
    graph = Chem.RWMol(mol)
    for bond in graph.GetBonds():
        bond.SetBondType(Chem.BondType.SINGLE)
        bond.SetIsAromatic(False)
    for atom in graph.GetAtoms():
        atom.SetFormalCharge(0)
        atom.SetIsAromatic(False)
        atom.SetNoImplicit(True)
    graph.UpdatePropertyCache(strict=False)
    ranks = Chem.CanonicalRankAtoms(graph, breakTies=False, includeChirality=False, includeIsotopes=False)
    return np.unique(list(ranks), return_inverse=True)[1]
