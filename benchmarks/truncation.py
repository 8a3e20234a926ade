"""The errors of `truncation` at 0.02 eV in aug-cc-pVDZ: for single molecules, and for frames in water.

Each case's rows are added to a CSV file, and those found there are not computed again.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from molecules import MOLECULES
from pyscf import gto
from rows import Rows
from run import DATA, markdown

from mlcc_core import Result, calculate

NAMES = (
    "ammonia", "hydrogen_sulfide", "acetylene", "methanol", "acetaldehyde", "formic_acid", "glyoxal",
    "vinyl_chloride", "nitrite", "cyanide", "allyl_cation", "imidazole",
)  # fmt: skip
CCSD_MOLECULES = 10  # the first ones
FRAMES = {"acetone": ("ACT", "aug-cc-pvdz", range(0, 100, 10)), "pna": ("PNA", "6-31+g*", range(0, 100, 25))}
BRIGHT = 0.05
STEPS = ("truncation", "ground_state", "excited_states", "strengths")


def compare(geometry: Any, method: dict[str, Any], **options: Any) -> pd.DataFrame:
    def seconds(result: Result) -> float:
        return sum(result.seconds.get(step, 0.0) for step in STEPS)

    with tempfile.TemporaryDirectory(prefix="mlcc-") as work:
        exact, result = (
            calculate(geometry, method | keys, work=work, **options)
            for keys in ({}, {"truncation": {"tolerance_ev": 0.02}})
        )
    strengths = exact.oscillator_strengths
    bright = strengths > BRIGHT
    return pd.DataFrame({
        "state": 1 + np.arange(len(bright)),
        "energy_ev": exact.excitation_energies_ev,
        "error_ev": result.excitation_energies_ev - exact.excitation_energies_ev,
        "estimate_ev": result.truncation.error_ev,
        "strength_error": np.where(bright, result.oscillator_strengths / strengths - 1, np.nan),
        "seconds": seconds(exact),
        "truncated_seconds": seconds(result),
    })  # fmt: skip


def of_molecule(model: str, name: str) -> pd.DataFrame:
    atoms, charge, _ = MOLECULES[name]
    return compare(gto.M(atom=atoms, charge=charge, basis="aug-cc-pvdz", verbose=0), {"model": model}).assign(
        phase="vacuum"
    )


def of_frame(name: str, frame: int) -> pd.DataFrame:
    residue, basis, _ = FRAMES[name]
    bare = {"model": "cc2", "basis": basis, "regions": {"cc2": {"atoms": "solute"}}}
    solvated = bare | {"regions": bare["regions"] | {"polarizable": {"nearest": 150}}, "continuum": "water"}
    options = {"topology": DATA / f"{name}_water.pdb", "solute": f"resname {residue}", "frame": frame}
    return pd.concat(
        compare(DATA / f"{name}_water.xtc", method, **options).assign(phase=phase)
        for phase, method in (("vacuum", bare), ("solution", solvated))
    )


def summary(table: pd.DataFrame) -> str:
    rows = []
    for group, part in table.groupby("group", sort=False):
        errors = part.pivot_table("error_ev", "state", "phase")
        shifts = errors.solution - errors.vacuum if "solution" in errors else None
        rows.append({
            "Set": group,
            "Energies": f"{len(part)}",
            "Largest error": f"{part.error_ev.abs().max():.4f}",
            "Over the estimate": f"{(part.error_ev.abs() > part.estimate_ev).sum()}",
            "Mean shifts": "" if shifts is None else f"{shifts.abs().max():.4f}",
            "Bright strengths": f"{part.strength_error.abs().max():.1%}",
            "Gain": f"{part.seconds.sum() / part.truncated_seconds.sum():.1f}",
        })  # fmt: skip
    return markdown(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("--only", default="", help="a word in the names of the sets to compute")
    arguments = parser.parse_args()
    cases = [("CC2, molecules", of_molecule, "cc2", name) for name in NAMES]
    cases += [("CCSD, molecules", of_molecule, "ccsd", name) for name in NAMES[:CCSD_MOLECULES]]
    cases += [
        (f"CC2, {name} frames", of_frame, name, frame)
        for name, (*_, frames) in FRAMES.items()
        for frame in frames
    ]
    rows = Rows(arguments.table)
    for group, compute, first, item in cases:
        case = {"group": group, "case": f"{first} {item}"}
        if arguments.only in group and case not in rows:
            rows.add(*compute(first, item).assign(**case).to_dict("records"))
    print(summary(rows.table))


if __name__ == "__main__":
    main()
