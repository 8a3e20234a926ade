"""Optimise a solute and fit its charges: `python data/make_solutes.py acetone`.

Writes NAME.xyz (PBE0/6-31G* minimum) and NAME_charges.txt (fit to the HF/6-31G* electrostatic potential).
"""

import argparse

import numpy as np
from pyscf import dft, gto, scf
from pyscf.data.nist import AU2DEBYE, BOHR
from pyscf.geomopt import geometric_solver
from solutes import SOLUTES, Solute

# The potential is sampled on four shells around the molecule, as in the Merz-Kollman scheme.
RADII_ANGSTROM = {"H": 1.2, "C": 1.5, "N": 1.5, "O": 1.4}
SHELL_SCALES = (1.4, 1.6, 1.8, 2.0)
POINTS_PER_SPHERE = 194
# Hyperbolic restraint of the RESP form, a (sqrt(q² + b²) - b), which tames the charges of buried atoms.
RESTRAINT_A, RESTRAINT_B = 0.0005, 0.1


def molecule(solute: Solute, positions: np.ndarray) -> gto.Mole:
    return gto.M(atom=list(zip(solute.elements, positions, strict=True)), basis="6-31g*", verbose=0)


def pbe0(solute: Solute, positions: np.ndarray) -> dft.rks.RKS:
    return dft.RKS(molecule(solute, positions), xc="pbe0").density_fit()


def optimise(solute: Solute) -> np.ndarray:
    converged, mol = geometric_solver.kernel(pbe0(solute, np.array(solute.sketch)))
    if not converged:
        raise RuntimeError(f"The geometry of {solute.name} did not converge.")
    return mol.atom_coords(unit="angstrom")


def surface_points(mol: gto.Mole) -> np.ndarray:
    centres = mol.atom_coords()
    sphere = dft.LebedevGrid.MakeAngularGrid(POINTS_PER_SPHERE)[:, :3]
    shells = []
    for scale in SHELL_SCALES:
        radii = scale * np.array([RADII_ANGSTROM[element] for element in mol.elements]) / BOHR
        points = (centres[:, None] + radii[:, None, None] * sphere).reshape(-1, 3)
        distances = np.linalg.norm(points[:, None] - centres, axis=2)
        shells.append(points[(distances > radii - 1e-8).all(axis=1)])
    return np.concatenate(shells)


def fit_charges(solute: Solute) -> tuple[np.ndarray, str]:
    """Neutral, restrained least-squares charges, equal within each class, and a line on their quality."""
    mol = molecule(solute, solute.minimum())
    rhf = scf.RHF(mol).density_fit().run()
    if not rhf.converged:
        raise RuntimeError(f"Hartree-Fock did not converge for {solute.name}.")
    points = surface_points(mol)
    coulomb = 1 / np.linalg.norm(points[:, None] - mol.atom_coords(), axis=2)
    electronic = np.einsum("gpq,pq->g", mol.intor("int1e_grids", grids=points, hermi=1), rhf.make_rdm1())
    potential = coulomb @ mol.atom_charges() - electronic

    members = np.eye(max(solute.classes) + 1)[list(solute.classes)]
    design, counts = coulomb @ members, members.sum(axis=0)
    heavy = np.array([element != "H" for element in solute.elements]) @ members
    values = np.zeros(len(counts))
    for _ in range(50):
        normal = design.T @ design + np.diag(heavy * RESTRAINT_A / np.hypot(values, RESTRAINT_B))
        bordered = np.block([[normal, counts[:, None]], [counts, 0]])
        values = np.linalg.solve(bordered, np.append(design.T @ potential, 0))[:-1]

    charges = members @ values
    error = np.linalg.norm(coulomb @ charges - potential) / np.linalg.norm(potential)
    dipole = np.linalg.norm(charges @ mol.atom_coords()) * AU2DEBYE
    exact = np.linalg.norm(rhf.dip_moment(verbose=0))
    return charges, f"relative rms error {error:.3f}, dipole {dipole:.2f} D (Hartree-Fock {exact:.2f} D)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solute", choices=SOLUTES)
    solute = SOLUTES[parser.parse_args().solute]
    solute.path(".xyz").write_text(solute.xyz(optimise(solute), f"{solute.name}, PBE0/6-31G* minimum"))
    charges, quality = fit_charges(solute)
    header = f"Charges in the order of {solute.name}.xyz, fitted to the HF/6-31G* potential\n{quality}"
    np.savetxt(solute.path("_charges.txt"), charges, fmt="%11.8f", header=header)


if __name__ == "__main__":
    main()
