"""The lowest state of green fluorescent protein, which is the bright one, in the frames of gfp_frames.py.

Each row is added to `bands.csv` in their folder, and those found there are not computed again.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd

from mlcc_core import calculate
from mlcc_core.runtime.console import show_progress


def side_chains(numbers: str) -> str:
    return f"resid {numbers} and not name N H CA HA C O"


def with_quantum(neighbours: str) -> dict[str, Any]:
    """MLCC2/6-31G, with CCS on the `neighbours`."""
    regions = {"cc2": {"atoms": "solute"}, "ccs": {"atoms": neighbours}}
    model = {"model": "mlcc2", "orbitals": {"type": "fragment"}, "peptide_ends": "ccs"}
    return {"basis": "6-31g", "regions": regions} | model


VARIANTS = {
    "6-31+g*": {},
    "all-cc2": {"peptide_ends": "same"},
    "6-31g": {"basis": "6-31g"},
    # The side chains with hydrogen bonds to the chromophore, in the file's numbering
    "arg": with_quantum(side_chains("94")),
    "glu-thr": with_quantum(side_chains("94 220 201")),
    "gln-water": with_quantum(
        f"({side_chains('94 220 201 92 181')}) or byres (resname WAT and around 6 resname SYG)"
    ),
}


def band(trajectory: Path, topology: Path, frame: int, keys: dict[str, Any]) -> dict[str, float]:
    start = time.perf_counter()
    method = {"preset": "standard", "basis": "6-31+g*", "states": 1} | keys
    result = calculate(trajectory, method, topology=topology, frame=frame, solute="resname SYG", memory="8GB")
    print(*result.warnings, sep="\n")
    return {
        "atoms": len(result.cluster.elements),
        "energy_ev": result.excitation_energies_ev[0],
        "strength": result.oscillator_strengths[0],
        "seconds": time.perf_counter() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trajectory", type=Path)
    parser.add_argument("topology", type=Path)
    parser.add_argument("--variants", nargs="+", default=["6-31+g*"], choices=list(VARIANTS))
    parser.add_argument("--frames", type=int, nargs="+", default=range(8))
    arguments = parser.parse_args()
    show_progress()
    table = arguments.trajectory.with_name("bands.csv")
    for frame in arguments.frames:
        for variant in arguments.variants:
            case = {"run": arguments.trajectory.stem, "variant": variant, "frame": frame}
            rows = pd.read_csv(table).to_dict("records") if table.exists() else []
            if not any(case.items() <= row.items() for row in rows):
                row = case | band(arguments.trajectory, arguments.topology, frame, VARIANTS[variant])
                pd.DataFrame([row]).round(4).to_csv(table, mode="a", header=not table.exists(), index=False)
    groups = pd.read_csv(table).groupby(["run", "variant"], sort=False)
    print(groups[["energy_ev", "strength"]].agg(["count", "mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
