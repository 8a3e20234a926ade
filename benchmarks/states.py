"""Default MLCC2 and MLCCSD against the full models: is a state missed, and does the tolerance hold?

Each molecule's rows are added to a CSV file, and those found there are not computed again.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from molecules import MOLECULES
from pyscf import gto
from rows import Rows

from mlcc_core import Result, calculate
from mlcc_core.basis.molecule import build_mole
from mlcc_core.settings.method import DEFAULT_TOLERANCE_EV

MOST_STATES, BUFFER_STATES = 4, 1
CLOSE_EV = 0.1  # within which the full model's states may mix
LEAST_OVERLAP = 0.5


def transition_densities(result: Result) -> np.ndarray:
    """Each state's leading NTO pairs over orthonormalised AOs, as a unit vector."""
    root = np.linalg.cholesky(build_mole(result.cluster).intor("int1e_ovlp"))
    holes, particles = result.character.nto_holes @ root, result.character.nto_particles @ root
    matrices = np.einsum("kp,kpm,kpn->kmn", np.sqrt(result.character.nto_weights), holes, particles)
    vectors = matrices.reshape(len(matrices), -1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def compare(name: str, model: str, counts: list[int], triplets: bool) -> pd.DataFrame:
    atoms, charge, basis = MOLECULES[name]
    mol = gto.M(atom=atoms, charge=charge, basis=basis, verbose=0)
    rows = []
    with tempfile.TemporaryDirectory(prefix="mlcc-") as work:

        def run(model: str, states: int) -> Result:
            method = {"model": model, "states": states, "oscillator_strengths": False}
            if triplets:
                return calculate(
                    mol, method | {"states": 0, "triplets": states}, work=work
                ).by_multiplicity()[3]
            return calculate(mol, method, work=work)

        full = run(model, max(counts) + BUFFER_STATES)
        for count in counts:
            multilevel = run(f"ml{model}", count)
            overlaps = (transition_densities(multilevel) @ transition_densities(full).T) ** 2
            near = np.abs(multilevel.excitation_energies_ev[:, None] - full.excitation_energies_ev) < CLOSE_EV
            # The highest of the full model's states may have partners that were not computed.
            open_ended = near[:, -1]
            for state in range(count):
                exact, energy = (result.excitation_energies_ev[state] for result in (full, multilevel))
                rows.append({
                    "molecule": name, "basis": basis, "model": f"ml{model}", "states": count,
                    "state": state + 1, "full_ev": exact, "error_ev": energy - exact,
                    "estimate_ev": multilevel.truncation_error_ev,
                    "overlap": np.nan if open_ended[state] else overlaps[state, near[state]].sum(),
                    "singles_share": np.prod(multilevel.orbitals[model]) / np.prod(full.orbitals[model]),
                })  # fmt: skip
    return pd.DataFrame(rows).round(4)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    errors = table.assign(size=table.error_ev.abs()).groupby("model")
    return pd.DataFrame({
        "molecules": errors.molecule.nunique(),
        "energies": errors.size(),
        "missed": errors.overlap.agg(lambda overlaps: (overlaps < LEAST_OVERLAP).sum()),
        "within tolerance": errors["size"].agg(lambda sizes: (sizes <= DEFAULT_TOLERANCE_EV).mean()),
        "mean error": errors["size"].mean(),
        "largest error": errors["size"].max(),
        "share of singles": errors.singles_share.mean(),
    })  # fmt: skip


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("molecules", nargs="*", default=list(MOLECULES), help="default: all")
    parser.add_argument("--models", nargs="+", default=["cc2", "ccsd"])
    parser.add_argument("--triplets", action="store_true", help="in the place of singlets")
    arguments = parser.parse_args()
    rows = Rows(arguments.table)
    for model in arguments.models:
        for name in arguments.molecules:
            case = {"molecule": name, "model": f"ml{model}", "triplets": arguments.triplets}
            if case not in rows:
                found = compare(name, model, list(range(1, MOST_STATES + 1)), arguments.triplets)
                rows.add(*found.assign(**case).to_dict("records"))
                print(f"{name}, ml{model}: largest error {found.error_ev.abs().max():.3f} eV", flush=True)
    result = summary(rows.table[rows.table.triplets == arguments.triplets])
    print(result.round(3).to_markdown())
    holds = (result["within tolerance"] >= 0.95) & (result["largest error"] <= 2 * DEFAULT_TOLERANCE_EV)
    return int(result.missed.any() or not holds.all())


if __name__ == "__main__":
    sys.exit(main())
