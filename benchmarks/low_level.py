"""How closely each cheap method follows CC2/6-31+G* from frame to frame: the choice of a preset's low level.

Each result is stored in FOLDER, and those found there are not computed again.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from run import DATA

from mlcc_core.analysis import Calculation
from mlcc_core.analysis.ensemble import build_ensemble
from mlcc_core.model.result import Result
from mlcc_core.runtime.machine import memory_budget
from mlcc_core.settings.method import load_method
from mlcc_core.settings.presets import LOW_LEVEL
from mlcc_core.settings.system import load_system
from mlcc_core.snapshots import Snapshots
from mlcc_core.stages.chain import run_chain
from mlcc_core.storage import store

HIGH = "standard"
CANDIDATES = {"ccs": 7, "adc2": 5, "cc2": 5}  # and their states
SOLUTES, PHASES, FRAMES = ("pna", "acetone"), ("solution", "vacuum"), range(0, 100, 10)


def keys_of(name: str) -> dict:
    if name == HIGH:
        return {"preset": HIGH, "basis": "6-31+g*"}
    regions = {name: {"atoms": "solute"}, "polarizable": {"up_to": 10.0}}
    return LOW_LEVEL | {"model": name, "states": CANDIDATES[name], "regions": regions, "continuum": "auto"}


def compute(folder: Path, solute: str, name: str, frame: int, phase: str) -> Path:
    if not (path := folder / f"{solute}-{name}-{frame}-{phase}.zarr").exists():
        files = {"trajectory": DATA / f"{solute}_water.xtc", "topology": DATA / f"{solute}_water.pdb"}
        method, start = load_method(keys_of(name)), time.process_time()
        cluster = Snapshots(load_system(files)).cut(frame, method, phase)
        result = run_chain(cluster, method, memory_budget(None) // 2, 1)
        store.write(path, result, cpu_seconds=time.process_time() - start)
    return path


def comparisons(paths: dict[tuple, Path], mixed_roots: str) -> list[dict]:
    """The spread of the high-level energies, and what a straight line through another method's leaves of it.

    The band is acetone's lowest, or p-nitroaniline's brightest.
    """
    names, solutes = [HIGH, *CANDIDATES], list(dict.fromkeys(case[0] for case in paths))
    settings = {"systems": [{"name": x} for x in solutes], "methods": [{"name": x} for x in names]}
    settings |= {"analysis": {"mixed_roots": mixed_roots}, "corrections": []}
    calculations = (Calculation(*case, outcome=store.read(path, Result)) for case, path in paths.items())
    ensemble, rows = build_ensemble(calculations, settings, 0.2, compared_with=HIGH), []
    for solute, name, phase in product(solutes, names, PHASES):
        high, own = (ensemble.sel({"system": solute, "method": x, "phase": phase}) for x in (HIGH, name))
        band = 1 if solute == "acetone" else int(high.mean_strength.idxmax())
        y = high.band_energy_ev.sel(band=band).values
        x = own.band_energy_ev.where(own.counterpart == band).max("band").values
        x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
        left = y - np.polyval(np.polyfit(x, y, 1), x) if len(x) > 2 else np.full(3, np.nan)
        seconds = [store.attributes(paths[solute, name, frame, phase])["cpu_seconds"] for frame in FRAMES]
        rows.append({
            "Solute": solute, "Method": name, "Phase": phase, "Mixed roots": mixed_roots, "Frames": len(x),
            "Mean": y.mean(), "Spread": y.std(ddof=1), "Left": left.std(ddof=2),
            "Seconds": np.median(seconds),
        })  # fmt: skip
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solutes", nargs="+", default=SOLUTES, choices=SOLUTES)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    cases = list(product(arguments.solutes, [HIGH, *CANDIDATES], FRAMES, PHASES))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        jobs = {case: pool.submit(compute, arguments.folder, *case) for case in cases}
    paths = {case: job.result() for case, job in jobs.items()}
    rows = [row for mixed_roots in ("whole", "shared") for row in comparisons(paths, mixed_roots)]
    print(pd.DataFrame(rows).round(3).to_markdown(index=False))


if __name__ == "__main__":
    main()
