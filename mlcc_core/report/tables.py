"""The ensemble as CSV files. An unknown value is an empty cell."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import PHASES, layout
from mlcc_core.analysis.photophysics import photophysics
from mlcc_core.model.result import STATE_PROPERTIES
from mlcc_core.report import descriptors, solvent_shifts
from mlcc_core.storage.store import CONVERGED

Row = dict[str, Any]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
PROPERTIES = [item.name for item in STATE_PROPERTIES]
# Columns never move, so those that were added later follow all others.
# fmt: off
EXCITATIONS = (
    "frame", "phase", "state", "band", *PROPERTIES[:2], "status", "band_confidence", *PROPERTIES[2:8],
    "weight", "defined_bands", *PROPERTIES[8:11], "multiplicity",
)
VECTORS = {
    f"{name}_{axis}_au": (f"{name}_au", index)
    for name in ("ground_dipole", "dipole_change", "transition_dipole") for index, axis in enumerate("xyz")
}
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
    "direction", "band_name",
)
MOMENTS = (
    "moment_shift_ev", "moment_shift_error_ev", "moment_direction", "moment_total_shift_ev",
    "moment_total_shift_error_ev", "moment_vacuum_ev", "moment_solution_ev", "moment_gas_ev",
)
DISTANCE = ("measured_maximum_ev", "spectrum_maximum_ev", "maximum_distance_ev", "maximum_distance_error_ev")
MAXIMA = [(phase, name) for phase in ("solution", "gas") for name in DISTANCE]
CORRECTED_ENERGY = ("corrected_solution_ev", "corrected_solution_error_ev")
SHIFTS = (
    *BANDS, *(f"{phase}_{name}" for phase in PHASES for name in PEAKS), *EXTRAS,
    *MOMENTS, *(f"{phase}_{name}" for phase, name in MAXIMA), "spectrum_caveats", "n_low_level_frames",
    "multiplicity", *CORRECTED_ENERGY,
)
SPECTRA = (
    "phase", "energy_ev", "wavelength_nm", "molar_absorptivity", "molar_absorptivity_error", "complete",
)
CONTRIBUTIONS = ("band", "kind", "source", "n_molecules", "part", "shift_ev", "shift_error_ev")
MEANS = ("phase", "band", "quantity", "value", "error", "unit", "n_frames", "other_system", "caveats")
CURVES = ("delta_epsilon", "delta_epsilon_error", "emission_rate", "emission_rate_error")
# These follow a table's columns only in a study that has values for them. Each has its variable.
OPTIONAL = {
    "excitations": {name: name for name in PROPERTIES[11:]}
    | {key: name for key, (name, _) in VECTORS.items()},
    "spectra": {name: name.removesuffix("_error") for name in CURVES}
    | dict.fromkeys(("emission_rate_per_nm", "emission_rate_per_nm_error"), "emission_rate"),
}
# fmt: on


def write_tables(store: Path, *paths: Path) -> None:
    """Each file has the name of its table in TABLES or STUDY_TABLES."""
    ensemble = layout.load(store)
    for path in paths:
        if path.stem in STUDY_TABLES:
            header, all_rows = STUDY_TABLES[path.stem]
            write_csv(path, header, all_rows(ensemble))
            continue
        columns, rows = TABLES[path.stem]
        optional = OPTIONAL.get(path.stem, {})
        known = [column for column, name in optional.items() if ensemble[name].notnull().any()]
        unknown = optional.keys() - known
        named = (
            names_of(part) | {column: value for column, value in row.items() if column not in unknown}
            for part in layout.parts(ensemble)
            for row in rows(part)
        )
        write_csv(path, ["system", "method", *columns, *known], named)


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
    names = (*PROPERTIES, "band_confidence", "defined_bands", "multiplicity")
    columns = {name: part[name].values for name in names}
    for column, (name, axis) in VECTORS.items():
        component = np.atleast_3d(part[name].values[..., axis])  # the ground state's serves every root
        columns[column] = np.broadcast_to(component, part.energy_ev.shape)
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
            number = np.count_nonzero(
                columns["multiplicity"][phase, frame, : state + 1] == root["multiplicity"]
            )
            yield calculation | root | {"state": number, "band": bands[phase, frame, state] or ""}


def _shifts(part: xr.Dataset) -> Iterator[Row]:
    bands, input_caveats = layout.bands_of(part), part.input_caveats.item().splitlines()
    spectrum = {name: part[name].item() for name in (*MOMENTS, "spectrum_caveats")}
    spectrum |= {f"{phase}_{name}": part[name].sel(phase=phase).item() for phase, name in MAXIMA}
    for band in bands:
        peaks = {f"{phase}_{name}": band[name].sel(phase=phase).item() for phase in PHASES for name in PEAKS}
        caveats = "\n".join([*band.caveats.item().splitlines(), *input_caveats])
        row = {name: band[name].item() for name in (*BANDS, *EXTRAS, *CORRECTED_ENERGY)} | peaks | spectrum
        yield row | {
            "caveats": caveats,
            "n_low_level_frames": row["n_cheap_frames"],
            "multiplicity": band.band_multiplicity.item(),
        }
    if not bands and (part.n_failed or np.isfinite(part.energy_ev).any()):
        reason = "No band was found." if (part.status == CONVERGED).any() else "No calculation converged."
        caveats = "\n".join([reason, *input_caveats])
        yield spectrum | {"n_frames": 0, "n_failed": part.n_failed.item(), "caveats": caveats}


def _spectra(part: xr.Dataset) -> Iterator[Row]:
    for phase in PHASES:
        curve = part.sel(phase=phase)
        energies, wavelengths = curve.photon_energy_ev.values, curve.wavelength_nm.values
        columns = {
            name: curve[name].values for name in ("molar_absorptivity", "molar_absorptivity_error", *CURVES)
        }
        known = np.isfinite(list(columns.values())).any(axis=0)
        columns |= {
            "energy_ev": energies,
            "wavelength_nm": wavelengths,
            "complete": (energies < curve.complete_below_ev.item()) | (part.process.item() == "emission"),
            "emission_rate_per_nm": columns["emission_rate"] * energies / wavelengths,
            "emission_rate_per_nm_error": columns["emission_rate_error"] * energies / wavelengths,
        }
        for point in np.flatnonzero(known):
            yield {"phase": phase} | {name: values[point] for name, values in columns.items()}


def means(ensemble: xr.Dataset) -> Iterator[Row]:
    for system, method in product(ensemble.system.values.tolist(), ensemble.method.values.tolist()):
        for mean in photophysics(ensemble, system, method):
            row = {"system": system, "method": method} | mean._asdict()
            yield row | {"band": mean.band or "", "caveats": "\n".join(mean.caveats)}


def contributions(part: xr.Dataset) -> Iterator[Row]:
    for band, source, effect in np.argwhere(np.isfinite(part.contribution_ev.values)):
        place = band, source
        yield {
            "band": band + 1,
            "kind": part.source_kind.values[place],
            "source": part.source_name.values[place],
            "n_molecules": part.source_molecules.values[place],
            "part": part.contribution.values[effect],
            "shift_ev": part.contribution_ev.values[place][effect],
            "shift_error_ev": part.contribution_error_ev.values[place][effect],
        }


TABLES = {
    "excitations": (EXCITATIONS, _excitations),
    "shifts": (SHIFTS, _shifts),
    "spectra": (SPECTRA, _spectra),
    "contributions": (CONTRIBUTIONS, contributions),
}
# These draw on several systems at once.
STUDY_TABLES = {
    "solvent_shifts": (solvent_shifts.COLUMNS, solvent_shifts.rows),
    "properties": (("system", "method", *MEANS), means),
    "descriptors": (descriptors.COLUMNS, descriptors.rows),
}
