"""The lowest state of a solute in water, with CC2/6-31+G*, as the polarizable region in a continuum grows.

Each row is added to a CSV file, and those found there are not computed again.
"""

import argparse
from pathlib import Path

from rows import Rows

from mlcc_core import calculate
from mlcc_core.model.embedding import PARTS
from mlcc_core.model.records import HARTREE_EV

THRESHOLDS = {"scf": 1e-4, "ground_state": 1e-4, "excited_state": 1e-3}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("trajectory")
    parser.add_argument("--topology")
    parser.add_argument("--frames", type=int, nargs="+", required=True)
    parser.add_argument("--waters", type=int, nargs="+", required=True)
    arguments = parser.parse_args()
    rows = Rows(arguments.table)
    for frame in arguments.frames:
        for waters in arguments.waters:
            case = {"trajectory": Path(arguments.trajectory).name, "frame": frame, "waters": waters}
            if case in rows:
                continue
            regions = {"cc2": {"atoms": "solute", "basis": "6-31+g*"}, "polarizable": {"nearest": waters}}
            method = {
                "model": "cc2",
                "states": 1,
                "regions": regions,
                "continuum": "water",
                "thresholds": THRESHOLDS,
            }
            result = calculate(arguments.trajectory, method, topology=arguments.topology, frame=frame)
            row = {"energy": result.excitation_energies_ev[0], "strength": result.oscillator_strengths[0]}
            row |= {part: HARTREE_EV * result.solvent_response.total(part)[0] for part in PARTS}
            rows.add(case | row)
    table = rows.table.set_index(["trajectory", "waters", "frame"]).loc[Path(arguments.trajectory).name]
    common = table.unstack().dropna(axis=1).stack()
    print(common.groupby("waters").mean().round(3).to_markdown())


if __name__ == "__main__":
    main()
