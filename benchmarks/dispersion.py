"""The dispersion shift of p-nitroaniline's bright band, from correlating its first shell.

Dispersion is pairwise additive, so the solute is correlated with one molecule of the shell at a time. What
the counterpoise-corrected shift has beyond that of polarizable sites without dispersion is the measured part.
Each row is added to a CSV file, and those found there are not computed again.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from embedding import DATA, Case, compare
from rows import Rows
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from mlcc_core.settings.method import load_method
from mlcc_core.stages.snapshot import cut_geometry

FRAME, SHELL_ANGSTROM = 40, 3.0
STATES = 5  # a neighbour can move a third of the band into the fifth
CONTACT_ANGSTROM = {"H": 3.1, "C": 3.8, "N": 3.7, "O": 3.6}  # of a methane's carbon with the solute's atoms
METHANES_APART_ANGSTROM = 4.1
TETRAHEDRON = 1.09 / np.sqrt(3) * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
FASTER = {"truncation": {"tolerance_ev": 0.02}, "thresholds": {"scf": 1e-5}}

Molecule = tuple[list[str], np.ndarray]


def solute_and_waters() -> tuple[Molecule, list[Molecule]]:
    regions = {"cc2": {"atoms": "solute"}, "hf": {"radius": SHELL_ANGSTROM}}
    system = {"trajectory": DATA / "pna_water.xtc", "topology": DATA / "pna_water.pdb"}
    cluster = cut_geometry(
        system, FRAME, load_method({"model": "cc2", "basis": "sto-3g", "regions": regions})
    )
    solute, *waters = (
        (np.array(cluster.elements)[atoms].tolist(), cluster.coordinates_angstrom[atoms])
        for atoms in (cluster.molecule == index for index in np.unique(cluster.molecule))
    )
    return solute, waters


def methanes_around(solute: Molecule) -> list[Molecule]:
    """A shell in van der Waals contact, filled at random until no further molecule fits."""
    random, (elements, positions) = np.random.default_rng(1), solute
    contact = np.array([CONTACT_ANGSTROM[element] for element in elements])
    atoms = random.integers(len(elements), size=5000)
    trials = positions[atoms] + contact[atoms, None] * Rotation.random(len(atoms), random).apply([0, 0, 1])
    centres: list[np.ndarray] = []
    for centre in trials[(cdist(trials, positions) > contact - 1e-6).all(axis=1)]:
        if all(np.linalg.norm(centre - other) > METHANES_APART_ANGSTROM for other in centres):
            centres.append(centre)
    return [(list("CHHHH"), centre + Rotation.random(None, random).apply(TETRAHEDRON)) for centre in centres]


def dimer_shifts(solute: Molecule, neighbour: Molecule, work: Path) -> dict[str, float]:
    atoms = zip(solute[0] + neighbour[0], np.vstack([solute[1], neighbour[1]]), strict=True)
    rows = [f"{element} {x:.5f} {y:.5f} {z:.5f}" for element, (x, y, z) in atoms]
    (work / "dimer.xyz").write_text("\n".join([str(len(rows)), "", *rows, ""]))
    system = {"trajectory": work / "dimer.xyz", "solute": f"1-{len(solute[0])}"}
    return compare(Case(system, 0, "6-31g", STATES, 1, work, FASTER))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("--solvents", nargs="+", default=["water", "methane"], choices=["water", "methane"])
    arguments = parser.parse_args()
    rows = Rows(arguments.table)
    solute, waters = solute_and_waters()
    with tempfile.TemporaryDirectory(prefix="mlcc-") as work:
        for solvent in arguments.solvents:
            shell = waters if solvent == "water" else methanes_around(solute)
            print(f"{len(shell)} molecules of {solvent}", flush=True)
            for number, neighbour in enumerate(shell, 1):
                if (case := {"solvent": solvent, "molecule": number}) not in rows:
                    rows.add(case | dimer_shifts(solute, neighbour, Path(work)))
    sums = rows.table.drop(columns="molecule").groupby("solvent", sort=False).sum(min_count=1)
    sums["measured_dispersion"] = sums.whole - (sums.polarizable - sums.dispersion)
    print(sums.round(3).to_markdown())


if __name__ == "__main__":
    main()
