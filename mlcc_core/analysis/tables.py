"""The ensemble as CSV files. An unknown value is an empty cell."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import PHASES, layout
from mlcc_core.store import CONVERGED

Row = dict[str, Any]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# fmt: off
CHARACTER = (
    "band_confidence", "singles_weight", "active_share", "leading_nto_weight",
    "hole_on_solute", "particle_on_solute", "transfer_distance_angstrom",
)
EXCITATIONS = (
    "frame", "phase", "state", "band", "energy_ev", "oscillator_strength", "status",
    *CHARACTER, "weight",
)
BANDS = (
    "band", "n_frames", "n_failed", "vacuum_ev", "solution_ev", "shift_ev", "shift_error_ev",
    "gas_ev", "total_shift_ev", "total_shift_error_ev", "geometric_shift_ev", "geometric_shift_error_ev",
    "shift_low_ev", "shift_high_ev", "n_effective", "frames_for_10_mev",
    "n_absent", "n_uncertain", "n_gas_frames", "confidence",
    "vacuum_error_ev", "solution_error_ev", "gas_error_ev", "description", "caveats",
)
PEAKS = ("mean_strength", "maximum_ev", "maximum_error_ev", "maximum_absorptivity", "fwhm_ev")
EXTRAS = (
    "corrected_shift_ev", "corrected_shift_error_ev", "corrected_shift_low_ev", "corrected_shift_high_ev",
    "corrected_total_shift_ev", "corrected_total_shift_error_ev", "n_cheap_frames", "truncation_error_ev",
)
SHIFTS = (*BANDS, *(f"{phase}_{name}" for phase in PHASES for name in PEAKS), *EXTRAS)
SPECTRA = (
    "phase", "energy_ev", "wavelength_nm", "molar_absorptivity", "molar_absorptivity_error", "complete",
)
# fmt: on


def write_tables(store: Path, excitations_csv: Path, shifts_csv: Path, spectra_csv: Path) -> None:
    ensemble = layout.load(store)
    for path, columns, rows in (
        (excitations_csv, EXCITATIONS, _excitations),
        (shifts_csv, SHIFTS, _shifts),
        (spectra_csv, SPECTRA, _spectra),
    ):
        named = (names_of(part) | row for part in layout.parts(ensemble) for row in rows(part))
        write_csv(path, ["system", "method", *columns], named)


def names_of(part: xr.Dataset) -> Row:
    return {"system": part.system.item(), "method": part.method.item()}


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet runs a cell that starts like a formula, quoted or not.
        return "'" * value.startswith(FORMULA_STARTS) + " ".join(value.splitlines())
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return value


def _excitations(part: xr.Dataset) -> Iterator[Row]:
    """A row for each root, and one with no state for a calculation that has none."""
    columns = {name: part[name].values for name in ("energy_ev", "oscillator_strength", *CHARACTER)}
    status, bands, frames = part.status.values, part.state_band.values, part.frame.values
    weights = part.weight.values
    for frame, phase in np.argwhere(status.T != ""):
        calculation = {"frame": frames[frame], "phase": PHASES[phase], "status": status[phase, frame]}
        calculation["weight"] = weights[phase, frame]
        states = np.flatnonzero(np.isfinite(columns["energy_ev"][phase, frame]))
        if not len(states):
            yield calculation
        for state in states:
            root = {name: values[phase, frame, state] for name, values in columns.items()}
            yield calculation | root | {"state": state + 1, "band": bands[phase, frame, state] or ""}


def _shifts(part: xr.Dataset) -> Iterator[Row]:
    bands = layout.bands_of(part)
    for band in bands:
        peaks = {f"{phase}_{name}": band[name].sel(phase=phase).item() for phase in PHASES for name in PEAKS}
        yield {name: band[name].item() for name in (*BANDS, *EXTRAS)} | peaks
    if not bands and (part.n_failed or np.isfinite(part.energy_ev).any()):
        reason = "No band was found." if (part.status == CONVERGED).any() else "No calculation converged."
        yield {"n_frames": 0, "n_failed": part.n_failed.item(), "caveats": reason}


def _spectra(part: xr.Dataset) -> Iterator[Row]:
    for phase in PHASES:
        curve = part.sel(phase=phase)
        columns = (
            curve.photon_energy_ev,
            curve.wavelength_nm,
            curve.molar_absorptivity,
            curve.molar_absorptivity_error,
            curve.photon_energy_ev < curve.complete_below_ev,
        )
        known = np.isfinite(curve.molar_absorptivity.values)
        for values in zip(*(column.values[known] for column in columns), strict=True):
            yield dict(zip(SPECTRA, (phase, *values), strict=True))
