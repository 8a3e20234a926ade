"""Compute the polarizable parameters that come with the package. Needs RDKit, for the first geometries."""

import os
import shutil
import sys
import tempfile

import numpy as np
from rdkit import Chem
from rdkit.Chem import AllChem

from mlcc_core.environment import library
from mlcc_core.environment.potential import copies_by_species, place_parameters
from mlcc_core.model.embedding import Fragments
from mlcc_core.settings.solvents import named_solvent

SOLVENTS = (
    "water",
    "methanol",
    "acetonitrile",
    "dimethyl sulfoxide",
    "toluene",
    "cyclohexane",
)
IONS = ("[Na+]", "[K+]", "[Cl-]", "[Mg+2]", "[Ca+2]")
BACKBONE = ("C", "CNC=O", "CN(C)C=O", "C[NH3+]", "[O-]C=O")
SIDE_CHAINS = ("NC=O", "CS", "CSC", "CNC(N)=[NH2+]", "c1ccccc1", "Oc1ccccc1", "c1ccc2[nH]ccc2c1")
HISTIDINE = ("c1c[nH]cn1", "c1c[nH]c[nH+]1")


def lowest_conformer(smiles: str) -> Fragments:
    mol = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMultipleConfs(mol, 10, randomSeed=1)
    energies = [energy for _, energy in AllChem.MMFFOptimizeMoleculeConfs(mol, maxIters=2000)]
    n, bonds = mol.GetNumAtoms(), [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in mol.GetBonds()]
    return Fragments(
        elements=[atom.GetSymbol() for atom in mol.GetAtoms()],
        coordinates_angstrom=mol.GetConformer(int(np.argmin(energies))).GetPositions(),
        numbers=np.arange(n) + 1,
        fragment=np.zeros(n, int),
        bonds=np.array(bonds, int).reshape(-1, 2),
        charges=[Chem.GetFormalCharge(mol)],
        labels=[smiles],
        quantum=[False],
    )


if __name__ == "__main__":
    library.SHIPPED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MLCC_CACHE"] = folder
        solvents = [named_solvent(name).smiles for name in SOLVENTS]
        for smiles in sys.argv[1:] or [*solvents, *IONS, *BACKBONE, *SIDE_CHAINS, *HISTIDINE]:
            molecule = lowest_conformer(smiles)
            potential, (graph,) = place_parameters(molecule), copies_by_species(molecule)
            if (computed := library.cache_folder() / graph.file_name).exists():
                shutil.copy(computed, library.SHIPPED)
            dipole = potential.multipoles[:, 0] @ potential.positions + potential.multipoles[:, 1:4].sum(
                axis=0
            )
            mean = np.trace(potential.polarizabilities.sum(axis=0)) / 3
            print(
                f"{smiles}: dipole {np.linalg.norm(dipole):.3f}, polarisability {mean:.2f} a.u.", flush=True
            )
