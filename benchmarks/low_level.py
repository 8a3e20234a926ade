"""How closely each cheap method follows the `standard` one from frame to frame: the choice of its low level.

It runs a study in FOLDER, which goes on where it was stopped.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from run import DATA

from mlcc_core import run_study
from mlcc_core.settings.presets import LOOSE

CANDIDATES = {
    "CCS_6-31G": {"model": "ccs", "basis": "6-31g", "states": 7},
    "ADC2_STO-3G": {"model": "adc2", "basis": "sto-3g", "states": 7},
    "ADC2_6-31G": {"model": "adc2", "basis": "6-31g", "states": 5},
}
SOLUTES = ("acetone", "pna")
EVERY = 8  # of the 100 frames


def study(solutes: list[str]) -> dict:
    methods = [{"name": "high", "preset": "standard"}]
    for name, keys in CANDIDATES.items():
        regions = {keys["model"]: {"atoms": "solute"}, "polarizable": {"up_to": 10.0}}
        methods.append({"name": name, **keys, "regions": regions, "continuum": "auto", "thresholds": LOOSE})
    files = {"trajectory": "xtc", "topology": "pdb"}
    return {
        "systems": [
            {"name": name, "frames": {"step": EVERY}}
            | {key: str(DATA / f"{name}_water.{suffix}") for key, suffix in files.items()}
            for name in solutes
        ],
        "methods": methods,
        "corrections": [{"low_level": next(iter(CANDIDATES)), "high_level": "high", "every": 1}],
    }


def band_energies(states: pd.DataFrame) -> pd.Series:
    """By frame: acetone's lowest band, or p-nitroaniline's brightest."""
    means = states.groupby("band")[["energy_ev", "oscillator_strength"]].mean()
    band = (
        means.energy_ev.idxmin() if states.system.iloc[0] == "acetone" else means.oscillator_strength.idxmax()
    )
    return states[states.band == band].set_index("frame").energy_ev


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solutes", nargs="+", default=list(SOLUTES), choices=SOLUTES)
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    results, rows = run_study(study(arguments.solutes), arguments.folder, cores=arguments.cores), []
    for (system, phase), states in results.excitations.groupby(["system", "phase"]):
        energies = pd.DataFrame({name: band_energies(each) for name, each in states.groupby("method")})
        for name in energies:
            x, y = energies.dropna(subset=[name, "high"]).pipe(
                lambda both, name=name: (both[name], both.high)
            )
            left = y - np.polyval(np.polyfit(x, y, 1), x)
            seconds = results.select(system, name, phase=phase).seconds.sum("stage", min_count=1).mean()
            rows.append({
                "Solute": system, "Phase": phase, "Method": name, "Frames": len(x), "Spread, eV": y.std(),
                "Left, eV": left.std(ddof=2), "Seconds": float(seconds),
            })  # fmt: skip
    print(pd.DataFrame(rows).round(3).to_markdown(index=False))


if __name__ == "__main__":
    main()
