"""The solute by density-functional theory, in point charges and a conductor-like continuum.

Lengths are in Å, and the rest is in atomic units. A continuum is given by its screening factor 1 − 1/ε.
"""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import dft, gto
from pyscf.solvent import pcm
from scipy.spatial.distance import cdist

from mlcc_core.model.arrays import BOHR_ANGSTROM
from mlcc_core.model.errors import ConvergenceError, InputError
from mlcc_core.model.records import Array
from mlcc_core.sampling.kohn_sham import LEBEDEV_POINTS, KohnSham, PointCharges

log = logging.getLogger(__name__)

HEAVY_BASIS = "def2-svpd"  # for bromine and iodine, where the chosen basis lacks them
MOST_STEPS = 100
# What is left of the gradient enters the rest values, so these can be loose.
THRESHOLDS = {"energy": 3e-5, "grms": 5e-4, "gmax": 1.2e-3, "drms": 2e-2, "dmax": 4e-2}


@dataclass
class Theory:
    """Each calculation starts from the last one's orbitals."""

    elements: list[str]
    charge: int
    functional: str
    basis: str
    orbitals: Array | None = None

    def check(self) -> None:
        try:
            is_known = any(dft.libxc.parse_xc(self.functional)[0]) or dft.libxc.parse_xc(self.functional)[1]
        except (KeyError, ValueError, NotImplementedError, IndexError):
            is_known = False
        scf = dft.RKS(gto.M(), self.functional)
        if not is_known or scf.do_disp() or scf.do_nlc() or dft.libxc.needs_laplacian(self.functional):
            raise InputError(
                f"sampling.functional: `{self.functional}` is not among PySCF's, or needs a dispersion "
                "correction or the density's Laplacian. Try wb97x or pbe0."
            )
        for element in self.elements:
            self._basis_of(element)

    def _basis_of(self, element: str) -> str:
        with warnings.catch_warnings(action="ignore"):
            try:
                gto.basis.load(self.basis, element)
            except (RuntimeError, KeyError, OSError):
                if element in ("Br", "I"):
                    return HEAVY_BASIS
                raise InputError(f"sampling.basis: PySCF has no `{self.basis}` for {element}.") from None
        return self.basis

    def molecule(self, positions: Array) -> gto.Mole:
        basis = {element: self._basis_of(element) for element in self.elements}
        ecp = {"I": "def2-svp"} if basis.get("I", "").startswith("def2") else {}
        atoms = list(zip(self.elements, positions.tolist(), strict=True))
        return gto.M(atom=atoms, basis=basis, ecp=ecp, charge=self.charge, verbose=0)

    def solve(self, positions: Array, screening: float, charges: PointCharges | None = None) -> KohnSham:
        scf = KohnSham(self.molecule(positions), self.functional, screening, charges)
        if not scf.converge(self.orbitals):
            raise ConvergenceError(
                f"the solute's {self.functional} calculation. Try another `sampling.functional` or `basis`."
            )
        self.orbitals = scf.orbitals
        log.info("%s/%s: %.6f hartree", self.functional, self.basis, scf.energy)
        return scf

    def optimize(self, positions: Array, screening: float, folder: str) -> tuple[Array, KohnSham]:
        """The minimum, by geomeTRIC, and the calculation there. Its files go into `folder`."""
        from geometric.engine import Engine
        from geometric.errors import GeomOptNotConvergedError
        from geometric.internal import DelocalizedInternalCoordinates
        from geometric.molecule import Molecule
        from geometric.optimize import Optimize
        from geometric.params import OptParams

        theory = self
        last: list[KohnSham] = []

        class Gradients(Engine):
            def calc_new(self, coords: Array, dirname: str) -> dict[str, Any]:
                last.clear()
                last.append(theory.solve(coords.reshape(-1, 3) * BOHR_ANGSTROM, screening))
                return {"energy": last[0].energy, "gradient": last[0].gradient().ravel()}

        molecule = Molecule()
        molecule.elem, molecule.xyzs = self.elements, [positions]
        internal = DelocalizedInternalCoordinates(molecule, build=True, connect=False, addcart=False)
        options = OptParams(maxiter=MOST_STEPS, **{f"convergence_{key}": x for key, x in THRESHOLDS.items()})
        try:
            Optimize(
                positions.ravel() / BOHR_ANGSTROM, molecule, internal, Gradients(molecule), folder, options
            )
        except GeomOptNotConvergedError:
            raise ConvergenceError(
                f"the solute's geometry, in {MOST_STEPS} steps. Give a `structure` near its minimum."
            ) from None
        return last[0].mol.atom_coords() * BOHR_ANGSTROM, last[0]


def potential(scf: KohnSham, points: Array) -> Array:
    """The electrostatic potential of the solute."""
    mol, density, points = scf.mol, scf.density, points / BOHR_ANGSTROM
    electrons = [
        np.einsum("gpq,pq->g", mol.intor("int1e_grids", grids=part, hermi=1), density)
        for part in np.array_split(points, 1 + len(points) // 200)
    ]
    return (1 / cdist(points, mol.atom_coords())) @ mol.atom_charges() - np.concatenate(electrons)


def conductor_response(mol: gto.Mole) -> Array:
    """R, such that charges q on the atoms have the energy ½ qᵀRq in a conductor around the same cavity."""
    surface = pcm.gen_surface(mol, LEBEDEV_POINTS, 1.2 * pcm.modified_Bondi)
    coulomb = 1 / cdist(surface["grid_coords"], mol.atom_coords())
    return -coulomb.T @ np.linalg.solve(pcm.get_D_S(surface, with_D=False)[1], coulomb)
