"""What it changes to freeze acetone's outer waters. docs/frozen.md holds the table that this prints."""

import argparse
from pathlib import Path

from mlcc_core import calculate

WATER = Path(__file__).resolve().parents[1] / "data" / "acetone_water"


def excitation_ev(frame: int, **nearest: int) -> float:
    """CC2 for the lowest state of the solute, with the `nearest` waters of each region."""
    regions = {"cc2": {"atoms": "solute", "basis": "6-31+g*"}}
    method = {
        "model": "cc2",
        "states": 1,
        "oscillator_strengths": False,
        "basis": "6-31g",
        "regions": regions | {name: {"nearest": count} for name, count in nearest.items() if count},
    }
    system = {"geometry": f"{WATER}.xtc", "topology": f"{WATER}.pdb", "solute": "resname ACT"}
    return calculate(method=method, frame=frame, **system).excitation_energies_ev[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, nargs="+", default=[0, 40, 80])
    parser.add_argument("--shell", type=int, default=16, help="the waters that are always optimised")
    parser.add_argument("--waters", type=int, default=28)
    arguments = parser.parse_args()
    print("| Frame | All optimised, eV | Frozen | Point charges | Left out |\n|---|---|---|---|---|")
    outer = [{region: arguments.waters} for region in ("hf", "frozen", "charges")]
    for frame in arguments.frames:
        optimised, *others = (
            excitation_ev(frame, **{"hf": arguments.shell} | regions) for regions in [*outer, {}]
        )
        changes = " | ".join(f"{energy - optimised:+.4f}" for energy in others)
        print(f"| {frame} | {optimised:.4f} | {changes} |", flush=True)


if __name__ == "__main__":
    main()
