"""One frame's brightest band in a responding solvent: CC2/aug-cc-pVDZ, `truncation`, `follow`.

`run.py` calls this for the pilot, which is the bare solute in 6-31G and is not timed, and then for the frame.
"""

import argparse
import json
from importlib import import_module
from pathlib import Path

import numpy as np
from run import CASES, DATA

CONTACT_ANGSTROM = 2.0
SOLVENTS = {"pna": "water", "coumarin_153": "methanol"}


def system_of(case: str, folder: Path) -> tuple[dict[str, str], int]:
    """With its frame. Coumarin 153 is put in a hole of the pure liquid, which serves a timing."""
    if case == "pna":
        files = {"trajectory": str(DATA / "pna_water.xtc"), "topology": str(DATA / "pna_water.pdb")}
        return files | {"solute": "resname PNA"}, 40
    solute, liquid = (
        np.loadtxt(DATA / name, str, skiprows=2) for name in (f"{case}.xyz", "liquids/methanol.xyz")
    )
    atoms, molecules = solute[:, 1:].astype(float), liquid[:, 1:].astype(float).reshape(-1, 6, 3)
    molecules += atoms.mean(axis=0) - molecules.mean(axis=(0, 1))
    apart = np.linalg.norm(molecules[:, :, None] - atoms, axis=-1).min(axis=(1, 2)) > CONTACT_ANGSTROM
    liquid[:, 1:] = molecules.reshape(-1, 3).round(4)
    rows = [" ".join(row) for row in (*solute, *liquid[np.repeat(apart, 6)])]
    (folder / "frame.xyz").write_text("\n".join([str(len(rows)), "", *rows, ""]))
    return {"trajectory": str(folder / "frame.xyz"), "solute": f"1-{len(solute)}"}, 0


def compute(case: str, folder: Path, is_pilot: bool) -> dict:
    from mlcc_core.model.result import Result
    from mlcc_core.runtime.console import show_progress
    from mlcc_core.settings.method import load_method
    from mlcc_core.stages import snapshot
    from mlcc_core.stages.jobs import Home, Job, JobFactory
    from mlcc_core.stages.levels import without_levels
    from mlcc_core.storage import store

    show_progress()
    keys = {
        "model": "cc2",
        "basis": "6-31g",
        "states": 6,
        "regions": {"cc2": {"atoms": "solute"}},
        "truncation": {},
        "thresholds": {"scf": 1e-4},  # as in the presets
    }
    if not is_pilot:
        keys |= {"basis": "aug-cc-pvdz", "states": 3, "follow": "brightest", "continuum": SOLVENTS[case]}
        keys["regions"]["polarizable"] = {"nearest": 150}
    method, home = load_method(keys), Home(folder / ("pilot" if is_pilot else "frame"), None)
    cluster, levels = without_levels(snapshot.cut_geometry(*system_of(case, folder), method))
    pilots = [
        Job(*path.stem.split("-"), Home(path.parent, None)) for path in folder.glob("pilot/solve-*.zarr")
    ]
    first, *jobs = (
        JobFactory(method.resolved, levels, {})
        .chain(Job("snapshot", "0", home), {"searches": pilots})
        .values()
    )
    home.stores.mkdir()
    snapshot.write(first.store, cluster, first.key)
    for job in jobs:
        import_module(f"mlcc_core.stages.{job.name}").run(
            **job.arguments(False), memory=10**6 * CASES[f"{case}_band"].memory_mb
        )
    return store.read(jobs[-1].store, Result).as_json()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=SOLVENTS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pilot", action="store_true")
    parser.add_argument("--json", type=Path)
    arguments = parser.parse_args()
    result = compute(arguments.case, arguments.folder, arguments.pilot)
    if arguments.json:
        arguments.json.write_text(json.dumps(result))


if __name__ == "__main__":
    main()
