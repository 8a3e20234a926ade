"""A short run of green fluorescent protein, with the chromophore's bond lengths checked against DFT.

The input is gfp_qm20.vel.gro and gfp_qm20.top of BioExcel's QM/MM benchmark suite (CC0). The folder gets
`force_field.xtc`, and `corrected.xtc` from terms that give DFT's bonds, angles and resistance to twisting.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import openmm
from MDAnalysis.lib.distances import calc_angles, calc_bonds
from openmm import app
from rdkit import Chem
from rdkit.Chem import AllChem
from run import markdown

from mlcc_core.sampling.forcefield import plain
from mlcc_core.sampling.quantum import Theory
from mlcc_core.sampling.solute import HARTREE_KJ

HBDI = r"Oc1ccc(/C=C2\N=C(C)N(C)C2=O)cc1"  # the chromophore, with a methyl for each bond to the protein
# In the order of HBDI's atoms. Those of the methyls have no name.
NAMES = "OH CZ CE1 CD1 CG2 CB2 CA2 N2 C1 - N3 - C2 O2 CD2 CE2 HO HE1 HD1 HB2 - - - - - - HD2 HE2".split()  # noqa: SIM905
RING_FLIP = {f"{kind}{k}": f"{kind}{3 - k}" for kind in ("CD", "CE", "HD", "HE") for k in (1, 2)}
IN_PLANE = ("cc[CH]=C", "N=C[CH3][#1]", "[$(C=O)]N[CH3][#1]")  # torsions that MMFF94 would turn
TWIST, TWIST_DEGREES = ("CA2", "CB2", "CG2", "CD1"), 30
SCREENING = 1 - 1 / 4  # of a continuum with the usual permittivity of a protein
STEP_PS, KELVIN = 0.002, 300
ROUNDS, ROUND_PS, FRAMES, SPACING_PS = 4, 0.5, 8, 0.5


def hbdi(kept_in: Path) -> Chem.Mol:
    """At its planar minimum."""
    mol = Chem.MolFromSmiles(HBDI)
    AllChem.Compute2DCoords(mol)
    mol.GetConformer().Set3D(True)
    mol = Chem.AddHs(mol, addCoords=True)
    if not kept_in.exists():
        bridge, *methyls = (mol.GetSubstructMatch(Chem.MolFromSmarts(torsion)) for torsion in IN_PLANE)
        for methyl in methyls:
            AllChem.SetDihedralDeg(mol.GetConformer(), *methyl, 0)
        field = AllChem.MMFFGetMoleculeForceField(mol, AllChem.MMFFGetMoleculeProperties(mol))
        for torsion in (bridge, *methyls):
            field.MMFFAddTorsionConstraint(*torsion, True, 0, 0, 1e4)
        field.Minimize(5000)
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(kept_in, dft(mol).optimize(mol.GetConformer().GetPositions(), SCREENING, folder)[0])
    mol.GetConformer().SetPositions(np.loadtxt(kept_in))
    return mol


def dft(mol: Chem.Mol) -> Theory:
    return Theory([atom.GetSymbol() for atom in mol.GetAtoms()], 0, "pbe0", "6-31g*")


def turned(mol: Chem.Mol, degrees: float) -> np.ndarray:
    """The positions, in Å, with the phenol ring turned rigidly out of the plane."""
    mol = Chem.Mol(mol)
    AllChem.SetDihedralDeg(mol.GetConformer(), *map(NAMES.index, TWIST), degrees)
    return mol.GetConformer().GetPositions()


def twist_energy(mol: Chem.Mol, kept_in: Path) -> float:
    """In kJ/mol."""
    if not kept_in.exists():
        energies = [dft(mol).solve(turned(mol, degrees), SCREENING).e_tot for degrees in (0, TWIST_DEGREES)]
        np.savetxt(kept_in, energies)
    return HARTREE_KJ * np.diff(np.loadtxt(kept_in)).item()


def is_cd1_by_n2(atoms: dict[str, np.ndarray]) -> bool:
    return np.linalg.norm(atoms["CD1"] - atoms["N2"]) < np.linalg.norm(atoms["CD2"] - atoms["N2"])


class Run:
    def __init__(self, structure: Path, topology: Path) -> None:
        gro = app.GromacsGroFile(str(structure))
        top = app.GromacsTopFile(str(topology), periodicBoxVectors=gro.getPeriodicBoxVectors())
        system = top.createSystem(nonbondedMethod=app.PME, nonbondedCutoff=0.9, constraints=app.HBonds)
        integrator = openmm.LangevinMiddleIntegrator(KELVIN, 5.0, STEP_PS)
        integrator.setRandomNumberSeed(1)
        self.simulation = app.Simulation(top.topology, system, integrator)
        self.simulation.context.setPositions(gro.positions)
        self.simulation.context.setVelocitiesToTemperature(KELVIN, 1)
        self.index = {atom.name: atom.index for atom in top.topology.atoms() if atom.residue.name == "SYG"}
        forces = {type(force): force for force in system.getForces()}
        self.bonds, self.angles = forces[openmm.HarmonicBondForce], forces[openmm.HarmonicAngleForce]
        bonds = {k: self.bonds.getBondParameters(k)[:2] for k in range(self.bonds.getNumBonds())}
        angles = {k: self.angles.getAngleParameters(k)[:3] for k in range(self.angles.getNumAngles())}
        self.torsions, self.nonbonded = forces[openmm.PeriodicTorsionForce], forces[openmm.NonbondedForce]
        inside = self.inside = {self.index[name] for name in NAMES if name in self.index}
        self.bond_atoms, self.angle_atoms = (
            {k: atoms for k, atoms in terms.items() if inside.issuperset(atoms)} for terms in (bonds, angles)
        )

    def positions(self) -> np.ndarray:
        return plain(self.simulation.context.getState(getPositions=True).getPositions(asNumpy=True))

    def with_chromophore(self, hbdi: np.ndarray) -> np.ndarray:
        """The positions, with the conjugated atoms at those of HBDI."""
        positions = self.positions()
        own = {name: positions[atom] for name, atom in self.index.items()}
        new = {name: atom / 10 for name, atom in zip(NAMES, hbdi, strict=True) if name in own}
        names = RING_FLIP if is_cd1_by_n2(new) != is_cd1_by_n2(own) else {}
        for name, atom in new.items():
            positions[self.index[names.get(name, name)]] = atom
        return positions

    def nonbonded_energy(self, positions: np.ndarray) -> float:
        """Among the conjugated atoms."""
        atoms, system, force = sorted(self.inside), openmm.System(), openmm.NonbondedForce()
        for atom in atoms:
            system.addParticle(1)
            force.addParticle(*self.nonbonded.getParticleParameters(atom))
        for k in range(self.nonbonded.getNumExceptions()):
            i, j, *parameters = self.nonbonded.getExceptionParameters(k)
            if {i, j} <= self.inside:
                force.addException(atoms.index(i), atoms.index(j), *parameters)
        system.addForce(force)
        context = openmm.Context(system, openmm.VerletIntegrator(STEP_PS))
        context.setPositions(positions[atoms])
        return plain(context.getState(getEnergy=True).getPotentialEnergy()).item()

    def set_twist(self, energy: float) -> float:
        """Scale the torsions about the phenol's bond to this energy at the twist. Returns what they had."""
        bond = {self.index[name] for name in TWIST[1:3]}
        rows = {k: self.torsions.getTorsionParameters(k) for k in range(self.torsions.getNumTorsions())}
        ends = [self.index[name] for name in ("CA2", "HB2", "CD1", "CD2")]
        rows = {k: row for k, row in rows.items() if set(row[1:3]) == bond and {row[0], row[3]} <= set(ends)}
        had = sum(plain(row[-1]).item() for row in rows.values()) * (
            1 - np.cos(np.radians(2 * TWIST_DEGREES))
        )
        for k, (*rest, constant) in rows.items():
            self.torsions.setTorsionParameters(k, *rest, constant * energy / had)
        self.torsions.updateParametersInContext(self.simulation.context)
        return had

    def internals(self, positions: np.ndarray) -> np.ndarray:
        """The conjugated atoms' bond lengths, and then their angles."""
        bonds, angles = (np.array([*terms.values()]).T for terms in (self.bond_atoms, self.angle_atoms))
        return np.concatenate([calc_bonds(*positions[bonds]), calc_angles(*positions[angles])])

    def mean_internals(self, picoseconds: float) -> np.ndarray:
        samples = []
        for _ in range(round(picoseconds / STEP_PS / 5)):
            self.simulation.step(5)
            samples.append(self.internals(self.positions()))
        return np.mean(samples, axis=0)

    def move_rest_values(self, changes: np.ndarray) -> None:
        for k, change in zip(self.bond_atoms, changes, strict=False):
            *atoms, rest, constant = self.bonds.getBondParameters(k)
            self.bonds.setBondParameters(k, *atoms, plain(rest).item() + change, constant)
        for k, change in zip(self.angle_atoms, changes[len(self.bond_atoms) :], strict=True):
            *atoms, rest, constant = self.angles.getAngleParameters(k)
            self.angles.setAngleParameters(k, *atoms, plain(rest).item() + change, constant)
        for force in (self.bonds, self.angles):
            force.updateParametersInContext(self.simulation.context)

    def record(self, file: Path, frames: int) -> np.ndarray:
        """Returns the mean internals."""
        file.unlink(missing_ok=True)
        trajectory, means = app.XTCFile(str(file), self.simulation.topology, SPACING_PS), []
        for _ in range(frames):
            means.append(self.mean_internals(SPACING_PS))
            trajectory.writeModel(self.positions())
        return np.mean(means, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("structure", "topology", "folder"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    run = Run(arguments.structure, arguments.topology)
    mol = hbdi(arguments.folder / "hbdi.txt")
    flat, twisted = (run.with_chromophore(turned(mol, degrees)) for degrees in (0, TWIST_DEGREES))
    target = run.internals(flat)

    given = mean = run.record(arguments.folder / "force_field.xtc", 2)
    wanted = twist_energy(mol, arguments.folder / "twist.txt")
    from_pairs = run.nonbonded_energy(twisted) - run.nonbonded_energy(flat)
    had = run.set_twist(wanted - from_pairs) + from_pairs
    print(
        f"A twist by {TWIST_DEGREES}°: {wanted:.1f} kJ/mol by DFT, {had:.1f} by the force field", flush=True
    )
    for _ in range(ROUNDS):
        run.move_rest_values(target - mean)
        mean = run.mean_internals(ROUND_PS)
    corrected = run.record(arguments.folder / "corrected.xtc", FRAMES)

    names = {atom: name for name, atom in run.index.items()}
    columns = {"DFT": target, "Force field": given, "Corrected": corrected}
    rows = [
        {"Bond": "–".join(map(names.get, atoms))} | {key: f"{10 * x[k]:.3f}" for key, x in columns.items()}
        for k, atoms in enumerate(run.bond_atoms.values())
    ]
    print(markdown(rows))
    for key in ("Force field", "Corrected"):
        errors = np.degrees(columns[key] - target)[len(rows) :]
        print(f"{key}: the angles are off by up to {np.abs(errors).max():.1f}°")


if __name__ == "__main__":
    main()
