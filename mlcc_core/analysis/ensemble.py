"""All calculations of a study as one labelled dataset, with its bands, shifts and spectra."""

import json
import logging
import platform
import tempfile
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import ON_SOLVENT, PHASES, Calculation, Curve, layout, shifts, spectra
from mlcc_core.analysis.corrections import fill_correction
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.series import Series

PACKAGES = ("mlcc-core", "pyscf", "numpy", "scipy", "MDAnalysis", "snakemake", "xarray", "zarr")
BRIGHT, WEAK = 0.1, 0.005  # oscillator strengths
CHARGE_TRANSFER_ANGSTROM = 1.5

Measured = Mapping[str, Mapping[str, Curve]]  # by system and phase

log = logging.getLogger(__name__)


def write_ensemble(
    calculations: Iterable[Calculation],
    store: Path,
    settings: Mapping[str, Any],
    broadening_ev: float,
    measured: Measured | None = None,
) -> None:
    layout.save(build_ensemble(calculations, settings, broadening_ev, measured), store)


def build_ensemble(
    calculations: Iterable[Calculation],
    settings: Mapping[str, Any],
    broadening_ev: float,
    measured: Measured | None = None,
    compared_with: str | None = None,
) -> xr.Dataset:
    """`calculations` come in any order, failed ones included. None is kept, so a generator can load them.

    `settings` is `Study.model_dump()`, and `broadening_ev` the full width at half maximum of each line.
    Each band gets a `counterpart` in the method `compared_with`, or in the cheap one of its correction.
    """
    curves = {system["name"]: (measured or {}).get(system["name"], {}) for system in settings["systems"]}
    systems, methods = ([item["name"] for item in settings[key]] for key in ("systems", "methods"))
    study = _gather(calculations, systems, settings["methods"])
    entries = [entry for series in study.values() for entry in series.entries.values()]
    grids = [spectra.energy_grid(_energies(series), broadening_ev) for series in study.values()]
    grids += [spectra.measured_grid(curves[key[0]], _energies(study[key]), broadening_ev) for key in study]
    n_states = max((len(entry.roots["energy_ev"]) for entry in entries if entry.roots), default=0)
    ensemble = layout.blank(
        {
            "system": np.array(systems, dtype=object),
            "method": np.array(methods, dtype=object),
            "phase": np.array(PHASES, dtype=object),
            "frame": np.array(sorted({entry.frame for entry in entries}), dtype=int),
            "state": np.arange(1, n_states + 1),
            "band": np.arange(1, max(len(series.bands) for series in study.values()) + 1),
            "stage": np.array(list({stage: 0 for entry in entries for stage in entry.seconds}), dtype=object),
            "photon_energy_ev": np.unique(np.concatenate(grids)),
        }
    )
    parts: dict[tuple[str, str], Part] = {}
    for (system, method), series in study.items():
        place = (systems.index(system), methods.index(method), ...)
        part = parts[system, method] = {name: ensemble[name].values[place] for name in layout.VARIABLES}
        _fill_calculations(part, series, ensemble)
        notes = shifts.count_failures(part) + series.notes + _root_notes(part)
        spectra.fill_spectra(part, len(series.bands), ensemble.photon_energy_ev.values, broadening_ev)
        notes += spectra.fill_measured(part, curves[system], ensemble.photon_energy_ev.values, broadening_ev)
        for number, band in enumerate(series.bands, start=1):
            shifts.fill_shift(part, number, band.mixes_with)
            part["description"][number - 1] = "; ".join([band.description, *_traits(part, number)])
        part["notes"][...] = "\n".join(notes)

    cheap = {correction["dear"]: correction["cheap"] for correction in settings["corrections"]}
    for (system, method), series in study.items():
        if other := compared_with or cheap.get(method):
            parts[system, method]["counterpart"][: len(series.bands)] = series.counterparts(
                study[system, other]
            )
        for number in range(1, len(series.bands) + 1) if method in cheap else ():
            fill_correction(parts[system, method], parts[system, cheap[method]], number, cheap[method])

    versions = {name: version(name) for name in PACKAGES} | {"python": platform.python_version()}
    return ensemble.assign_attrs(
        broadening_ev=broadening_ev, settings=json.dumps(settings), versions=json.dumps(versions)
    )


def _gather(
    calculations: Iterable[Calculation], systems: list[str], methods: list[Mapping[str, Any]]
) -> dict[tuple[str, str], Series]:
    core = {method["name"]: bool(method.get("core_orbitals")) for method in methods}
    keys = [(system, method) for system in systems for method in core]
    with tempfile.TemporaryDirectory(prefix="mlcc-bands-") as scratch:
        study = {key: Series(" with ".join(key), Path(scratch, str(n))) for n, key in enumerate(keys)}
        for calculation in calculations:
            study[calculation.system, calculation.method].add(calculation)
        for (_, method), series in study.items():
            series.sort_into_bands(core[method])
            log.info("%s: %d bands in %d calculations", series.label, len(series.bands), len(series.entries))
    return study


def _energies(series: Series) -> np.ndarray:
    return np.concatenate([[], *(entry.roots.get("energy_ev", []) for entry in series.entries.values())])


def _fill_calculations(part: Part, series: Series, ensemble: xr.Dataset) -> None:
    frames, stages = ensemble.indexes["frame"], ensemble.indexes["stage"]
    part["truncation_error_ev"][...] = series.truncation_error_ev
    for entry in series.entries.values():
        place = (PHASES.index(entry.phase), frames.get_loc(entry.frame))
        for name, value in entry.values.items():
            part[name][place] = value
        for name, values in entry.roots.items():
            part[name][place][: len(values)] = values
        for stage, seconds in entry.seconds.items():
            part["seconds"][place][stages.get_loc(stage)] = seconds


def _root_notes(part: Part) -> list[str]:
    roots = np.isfinite(part["energy_ev"])
    solvent = part["hole_on_solute"] < ON_SOLVENT
    notes = []
    if solvent.any():
        notes.append(
            f"{solvent.sum()} of {roots.sum()} roots start on the solvent and belong to no band. Those that "
            "also end there are left out of the spectrum."
        )
    if stray := (roots & ~solvent & (part["state_band"] == 0)).sum():
        notes.append(f"{stray} of {roots.sum()} roots resemble no band. They count in the spectrum alone.")
    return notes


def _traits(part: Part, band: int) -> list[str]:
    """What the band's members say of it, in the first phase that has any."""
    member = part["state_band"] == band
    phase = member.any(axis=(1, 2)).argmax()
    strength, distance, kept = (
        part[name][phase][member[phase]].mean()
        for name in ("oscillator_strength", "transfer_distance_angstrom", "particle_on_solute")
    )
    traits = []
    if kept < ON_SOLVENT:
        traits.append("mostly onto the solvent")
    if distance > CHARGE_TRANSFER_ANGSTROM:
        traits.append(f"charge transfer over {distance:.1f} Å")
    if np.isfinite(strength):
        traits.append("bright" if strength > BRIGHT else "weak" if strength > WEAK else "dark")
    return traits
