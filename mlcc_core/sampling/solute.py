"""The solute's force field in one medium: Sage, with charges, rest values and torsions from DFT.

Positions are in Å here, and go to the force field in nm.
"""

import tempfile
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rdkit import Chem
from scipy import constants

from mlcc_core.basis.bonds import bond_matrix
from mlcc_core.model.arrays import BOHR_ANGSTROM
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.sampling import quantum
from mlcc_core.sampling.charges import field_gradient, polarized_charges, resp_charges, resp_points
from mlcc_core.sampling.fitting import (
    conjugated_bonds,
    impropers,
    lifted,
    planar_centres,
    twist_constants,
    twisted,
    with_rest_geometry,
)
from mlcc_core.sampling.forcefield import Terms, evaluate
from mlcc_core.sampling.kohn_sham import KohnSham, PointCharges
from mlcc_core.sampling.molecule import ELSEWHERE, symmetry_classes
from mlcc_core.sampling.quantum import Theory

HARTREE_KJ = constants.value("Hartree energy") * constants.Avogadro / 1000
E_ANGSTROM_DEBYE = constants.e * constants.angstrom * constants.c * 1e21
Arrays = dict[str, Array]


@dataclass(frozen=True)
class Solute:
    mol: Chem.Mol
    sage: Terms
    theory: Theory

    def find_minimum(self, start: Array, screening: float) -> Arrays:
        """In a continuum: the geometry, its charges and gradient, and the scans of torsions and impropers."""
        with tempfile.TemporaryDirectory() as folder:
            positions, scf = self.theory.optimize(start, screening, folder)
        before, after = (bond_matrix(self.theory.elements, geometry) for geometry in (start, positions))
        if (before != after).any():
            raise InputError(
                f"its bonds change as its geometry is optimised, as a zwitterion's do. {ELSEWHERE}"
            )
        minimum = {"positions": positions}
        if screening:
            minimum["isolated"] = self._charges(self.theory.solve(positions, 0), positions)
        else:
            minimum["gradient"] = scf.gradient()
        minimum["charges"] = self._charges(scf, positions, minimum.get("isolated"))
        terms, classes = replace(self.sage, charges=minimum["charges"].tolist()), symmetry_classes(self.mol)
        lowest = scf.energy
        del scf
        scans = {
            f"twist{number}": twisted(terms, positions / 10, atoms, classes)
            for number, (atoms, *_) in enumerate(conjugated_bonds(self.mol))
        }
        for number, (atoms, *_) in enumerate(planar_centres(self.mol, positions / 10)):
            scans[f"lift{number}"] = [lifted(positions / 10, atoms)]
        for name, moved in scans.items():
            geometries = np.array([positions, *(10 * geometry for geometry in moved)])
            energies = [self.theory.solve(geometry, screening).energy - lowest for geometry in geometries[1:]]
            responses = [quantum.conductor_response(self.theory.molecule(x)) for x in geometries]
            minimum[f"geometries_{name}"] = geometries
            minimum[f"energies_{name}"] = HARTREE_KJ * np.array([0, *energies])
            minimum[f"responses_{name}"] = HARTREE_KJ * np.array(responses)
        return minimum

    def polarize(
        self, positions: Array, isolated: Array, screening: float, field: PointCharges, with_gradient: bool
    ) -> Arrays:
        """The charges in the solvent's mean field, and the gradient less the force of that field on them."""
        # From a new guess, as after a restart: the last digits of the charges decide the frames.
        scf = replace(self.theory, orbitals=None).solve(positions, screening, field)
        charges = self._charges(scf, positions, isolated)
        if not with_gradient:
            return {"charges": charges}
        return {
            "charges": charges,
            "gradient": scf.gradient() - field_gradient(positions, charges, field),
        }

    def fitted(
        self, minimum: Arrays, polarized: Arrays, screening: float
    ) -> tuple[Terms, list[dict[str, Any]]]:
        """The terms, and how each conjugated bond compares with its scan.

        `screening` is the part of the scans' continuum that the dynamics has as molecules.
        """
        charges, classes = polarized["charges"], symmetry_classes(self.mol)
        terms, comparisons = replace(self.sage, charges=charges.tolist()), []

        def errors_of(terms: Terms, name: str) -> Array:
            own = np.array([evaluate(terms, geometry / 10)[0] for geometry in minimum[f"geometries_{name}"]])
            own += screening / 2 * (minimum[f"responses_{name}"] @ charges @ charges)
            return minimum[f"energies_{name}"] - (own - own[0])

        for number, group in enumerate(conjugated_bonds(self.mol)):
            before = errors_of(terms, f"twist{number}")
            constants = twist_constants(
                minimum[f"geometries_twist{number}"], before, group[0], classes
            ).tolist()
            terms = replace(terms, twists=terms.twists + [atoms + constants for atoms in group])
            comparisons.append({
                "bond": "–".join(f"{self.theory.elements[atom]}{atom + 1}" for atom in group[0][2:4]),
                "points": len(before) - 1,
                "error_before_kj": np.abs(before).max(),
                "error_after_kj": np.abs(errors_of(terms, f"twist{number}")).max(),
            })  # fmt: skip
        gradient = polarized["gradient"] * HARTREE_KJ * 10 / BOHR_ANGSTROM
        terms = with_rest_geometry(terms, minimum["positions"] / 10, gradient, classes)
        for number, group in enumerate(planar_centres(self.mol, minimum["positions"] / 10)):
            added = impropers(
                group, minimum[f"geometries_lift{number}"], errors_of(terms, f"lift{number}")[1]
            )
            terms = replace(terms, torsions=terms.torsions + added)
        return terms, comparisons

    def dipole_debye(self, positions: Array, charges: Array) -> float:
        """About the centre of mass."""
        centred = positions - np.average(positions, axis=0, weights=self.sage.masses)
        return float(E_ANGSTROM_DEBYE * np.linalg.norm(charges @ centred))

    def _charges(self, scf: KohnSham, positions: Array, isolated: Array | None = None) -> Array:
        """Of the molecule alone, or with its `isolated` charges, of the molecule in a medium."""
        elements, classes = self.theory.elements, symmetry_classes(self.mol)
        potential = quantum.potential(scf, resp_points(elements, positions))
        if isolated is None:
            return resp_charges(elements, positions, potential, classes, self.theory.charge)
        return polarized_charges(elements, positions, potential, classes, isolated)
