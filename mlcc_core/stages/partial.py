"""The whole analysis of the calculations that have finished, after a run in which others did not."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcc_core.analysis.ensemble import Measured
from mlcc_core.stages import ensemble, figures, orbitals, report, tables


def run(
    calculations: Sequence[Mapping[str, Any]], settings: dict[str, Any], measured: Measured, output: Path
) -> None:
    """`output` is a folder for the files that a complete study has in results/."""
    shutil.rmtree(output, ignore_errors=True)
    output.mkdir(parents=True)
    store, index = output / "ensemble.zarr", output / "calculations.csv"
    ensemble.run(calculations, settings, measured, store, index)
    tables.run(store, *(output / f"{name}.csv" for name in ("excitations", "shifts", "spectra")))
    figures.run(store, output / "figures")
    orbitals.run(store, index, output / "orbitals")
    report.run(store, output / "figures", output / "orbitals", output / "report.html")
