"""How a band's shift in water converges with the basis and the model: the tables behind the presets.

Each row is added to a CSV file, and those found there are not computed again.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from embedding import RUN_HELP, run_name, system_of
from rows import Rows

from mlcc_core import calculate

SOLUTES = {"acetone": 1, "pna": 5}  # the states that hold the band
FRAMES = (0, 40)
LOOSE = {"scf": 1e-4, "ground_state": 1e-4, "excited_state": 1e-3}
BASE = {"model": "cc2", "basis": "6-31+g*", "truncation": {"tolerance_ev": 0.02}, "thresholds": LOOSE}
VARIANTS: dict[str, dict[str, Any]] = {
    "CCS/6-31G": {"model": "ccs", "basis": "6-31g", "truncation": None},
    "CC2/6-31G": {"basis": "6-31g"},
    "SCS-CC2/6-31G": {"basis": "6-31g", "spin_scaling": "scs"},
    "CCSD/6-31G": {"basis": "6-31g", "model": "ccsd"},
    "CC2/6-31+G": {"basis": "6-31+g"},
    "CC2/6-31+G*": {},
    "CC2/aug-cc-pVDZ, 6-31G on H": {"basis": {"default": "aug-cc-pvdz", "H": "6-31g"}},
    "CC2/aug-cc-pVDZ": {"basis": "aug-cc-pvdz"},
}


def band_ev(solute: str, frame: int, keys: dict[str, Any], solvated: bool, run: Path | None) -> float:
    """The lowest state of acetone, and the mean over p-nitroaniline's states by their strengths squared."""
    method = BASE | {"states": SOLUTES[solute]} | keys
    method["regions"] = {method["model"]: {"atoms": "solute"}}
    if solvated:
        method["regions"]["polarizable"] = {"up_to": 10.0} if run else {"nearest": 150}
        method["continuum"] = "auto" if run else "water"
    system = system_of(solute, run)
    result = calculate(system.pop("trajectory"), method, frame=frame, **system)
    return float(np.average(result.excitation_energies_ev, weights=result.oscillator_strengths**2 + 1e-12))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("--solutes", nargs="+", default=list(SOLUTES), choices=list(SOLUTES))
    parser.add_argument("--variants", nargs="+", default=list(VARIANTS), choices=list(VARIANTS))
    parser.add_argument("--frames", type=int, nargs="+", default=FRAMES)
    parser.add_argument("--run", type=Path, help=RUN_HELP)
    arguments = parser.parse_args()
    rows = Rows(arguments.table)
    for frame in arguments.frames:
        for solute in arguments.solutes:
            for variant in arguments.variants:
                case = {"run": run_name(arguments.run), "solute": solute, "variant": variant, "frame": frame}
                if case not in rows:
                    start = time.process_time()
                    bare, solvated = (
                        band_ev(solute, frame, VARIANTS[variant], s, arguments.run) for s in (False, True)
                    )
                    cost = time.process_time() - start
                    rows.add(case | {"bare_ev": bare, "shift_ev": solvated - bare, "cpu_seconds": cost})
    for values in ("shift_ev", "cpu_seconds"):
        table = rows.table.pivot_table(values, ["run", "solute", "variant"], "frame", sort=False)
        print(table.round(3).to_markdown())


if __name__ == "__main__":
    main()
