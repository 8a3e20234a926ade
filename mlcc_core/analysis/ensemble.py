"""All calculations of a study as one labelled dataset, with its bands, shifts and spectra."""

import json
import logging
import platform
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import (
    FOLLOWED,
    ON_SOLVENT,
    PHASES,
    Calculation,
    Curve,
    caveats,
    layout,
    shifts,
    spectra,
)
from mlcc_core.analysis.contributions import CONTRIBUTIONS, count_sources, fill_contributions
from mlcc_core.analysis.control_variates import fill_correction
from mlcc_core.analysis.emission import fill_emission, processes, stokes_pairs
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.measured import fill_measured, measured_grid
from mlcc_core.analysis.membership import defined_members
from mlcc_core.analysis.moments import fill_first_moment
from mlcc_core.analysis.naming import short_name
from mlcc_core.analysis.series import Series
from mlcc_core.model.records import Array
from mlcc_core.model.result import TRIPLET
from mlcc_core.settings.analysis import Analysis, BandDefinition
from mlcc_core.settings.comparisons import compared_systems
from mlcc_core.settings.schema import validated
from mlcc_core.settings.study import low_level_methods

PACKAGES = ("mlcc-core", "pyscf", "numpy", "scipy", "MDAnalysis", "snakemake", "xarray", "zarr")
BRIGHT, WEAK = 0.1, 0.005  # oscillator strengths
CHARGE_TRANSFER_ANGSTROM = 1.5
USUAL_SHARE = 0.25  # of the calculations, from which a transition is named as part of a band of the user's
ONE_BAND = (
    "One band was followed, so the spectrum holds no other, and has no first moment. Its root is "
    "numbered 1, whatever lies below it."
)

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
    Each band gets a `counterpart` in the method `compared_with`, or in the low-level one of its correction.
    """
    systems = [system["name"] for system in settings["systems"]]
    curves = {system: (measured or {}).get(system, {}) for system in systems}
    with tempfile.TemporaryDirectory(prefix="mlcc-bands-") as scratch:
        study = _gather(calculations, systems, settings["methods"], Path(scratch))
        return _analyse(study, settings, broadening_ev, curves, compared_with)


def _analyse(
    study: Mapping[tuple[str, str], Series],
    settings: Mapping[str, Any],
    broadening_ev: float,
    curves: Measured,
    compared_with: str | None,
) -> xr.Dataset:
    systems, methods = ([item["name"] for item in settings[key]] for key in ("systems", "methods"))
    analysis = validated(Analysis, settings["analysis"], "analysis")
    following = {item["name"] for item in settings["methods"] if item.get("follow")}
    defined = {
        key: [band for band in analysis.bands if band.applies_to(*key) and len(_energies(series))]
        for key, series in study.items()
    }
    n_bands = max(len(series.bands) + len(defined[key]) for key, series in study.items())
    n_points = max((len(curve[0]) for phases in curves.values() for curve in phases.values()), default=0)
    entries = [entry for series in study.values() for entry in series.entries.values()]
    grids = [spectra.energy_grid(_energies(series), broadening_ev) for series in study.values()]
    grids += [measured_grid(curves[key[0]], _energies(study[key]), broadening_ev) for key in study]
    n_states = max((len(entry.roots["energy_ev"]) for entry in entries if entry.roots), default=0)
    ensemble = layout.blank(
        {
            "system": np.array(systems, dtype=object),
            "other_system": np.array(systems, dtype=object),
            "other_method": np.array(methods, dtype=object),
            "method": np.array(methods, dtype=object),
            "phase": np.array(PHASES, dtype=object),
            "frame": np.array(sorted({entry.frame for entry in entries}), dtype=int),
            "state": np.arange(1, n_states + 1),
            "band": np.arange(1, n_bands + 1),
            "stage": np.array(list({stage: 0 for entry in entries for stage in entry.seconds}), dtype=object),
            "photon_energy_ev": np.unique(np.concatenate(grids)),
            "measured_point": np.arange(n_points),
            "axis": np.array(list("xyz"), dtype=object),
            "source": np.arange(max(count_sources(map(s.response, s.responses)) for s in study.values())),
            "contribution": np.array(CONTRIBUTIONS, dtype=object),
        }
    )
    grid = ensemble.photon_energy_ev.values
    parts: dict[tuple[str, str], Part] = {}
    for (system, method), series in study.items():
        part = parts[system, method] = layout.part_of(ensemble, system, method)
        part["process"][...] = process = processes(settings)[system]
        _fill_calculations(part, series, ensemble)
        notes = shifts.count_failures(part) + series.notes + series.dichroism_caveats + _root_notes(part)
        members = _fill_found_bands(part, series, ensemble, analysis.mixed_roots == "shared")
        members += _fill_defined_bands(part, defined[system, method], len(members) + 1)
        _fill_contributions(part, series, members, ensemble.frame.values)
        spectra.fill_spectra(part, members, grid, broadening_ev)
        if method in following:
            part["complete_below_ev"][...] = np.nan
        if process == "emission":
            fill_emission(part, grid, broadening_ev)
            of_moment = []
        else:
            of_moment = [ONE_BAND] if method in following else fill_first_moment(part)
        of_measured = fill_measured(part, curves[system], grid, broadening_ev, analysis.measured_window_ev)
        part["spectrum_caveats"][...] = "\n".join(of_moment + of_measured)
        part["notes"][...] = "\n".join(notes + [ONE_BAND] * (method in following) + of_measured)

    low_level = low_level_methods(settings)
    for system, method in study:
        if not (other := compared_with or low_level.get(method)):
            continue
        counterparts = _counterparts(study, defined, (system, method), (system, other))
        parts[system, method]["counterpart"][: len(counterparts)] = counterparts
        if low := low_level.get(method):
            for number in range(1, len(counterparts) + 1):
                fill_correction(parts[system, method], parts[system, low], number, low)
    for system, (own, other) in product(systems, [] if compared_with else permutations(methods, 2)):
        counterparts = _counterparts(study, defined, (system, own), (system, other))
        parts[system, own]["band_in_other_method"][methods.index(other), : len(counterparts)] = counterparts
    for (start, end), method in product({*compared_systems(settings), *stokes_pairs(settings)}, methods):
        counterparts = _counterparts(study, defined, (start, method), (end, method))
        parts[start, method]["band_in_other_system"][systems.index(end), : len(counterparts)] = counterparts

    versions = {name: version(name) for name in PACKAGES} | {"python": platform.python_version()}
    as_json = {"settings": json.dumps(settings), "versions": json.dumps(versions)}
    return ensemble.assign_attrs(broadening_ev=broadening_ev, **as_json)


def _gather(
    calculations: Iterable[Calculation], systems: list[str], methods: list[Mapping[str, Any]], scratch: Path
) -> dict[tuple[str, str], Series]:
    core = {method["name"]: bool(method.get("core_orbitals")) for method in methods}
    keys = [(system, method) for system in systems for method in core]
    study = {key: Series(" with ".join(key), scratch / str(n)) for n, key in enumerate(keys)}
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
    part["dichroism_caveats"][...] = "\n".join(series.dichroism_caveats)
    for entry in series.entries.values():
        place = (PHASES.index(entry.phase), frames.get_loc(entry.frame))
        for name, value in entry.values.items():
            part[name][place] = value
        for name, values in entry.roots.items():
            part[name][place][: len(values)] = values
        for stage, seconds in entry.seconds.items():
            part["seconds"][place][stages.get_loc(stage)] = seconds
    entries = sorted(series.entries.values(), key=lambda entry: (PHASES.index(entry.phase), entry.frame))
    warnings = ((entry.phase, entry.frame, entry.input_warnings) for entry in entries)
    part["input_caveats"][...] = "\n".join(caveats.of_input(warnings))


def _fill_found_bands(part: Part, series: Series, ensemble: xr.Dataset, shares_roots: bool) -> list[Array]:
    """Fill in the bands that were found by their transition densities, and return the members of each."""
    shares = np.zeros((*part["energy_ev"].shape, len(series.bands)))
    for entry in series.entries.values():
        if entry.band_shares is not None:
            frame = ensemble.indexes["frame"].get_loc(entry.frame)
            shares[PHASES.index(entry.phase), frame, : len(entry.band_shares)] = entry.band_shares
    members = [part["state_band"] == number for number in range(1, len(series.bands) + 1)]
    warnings = (
        (*key, entry.values["warnings"].splitlines()) for key, entry in sorted(series.entries.items())
    )
    of_following = caveats.of_input(
        (phase, frame, [text for text in texts if text.startswith(FOLLOWED)])
        for phase, frame, texts in warnings
    )
    part["band_multiplicity"][: len(members)] = series.multiplicities
    part["singlet_band"][: len(members)] = series.singlet_bands()
    for index, band in enumerate(series.bands):
        own = shares[..., index]
        shifts.fill_shift(part, index + 1, members[index], own if shares_roots else None)
        part["description"][index] = "; ".join([band.description, *_traits(part, members[index])])
        reasons = caveats.of_transition(part, index + 1, own.sum(axis=-1), band.mixes_with) + of_following
        part["caveats"][index] = "\n".join(reasons)
    return members


def _fill_defined_bands(part: Part, definitions: Sequence[BandDefinition], first: int) -> list[Array]:
    """Fill in the user's bands, numbered from `first`, and return the members of each."""
    bands = []
    for number, definition in enumerate(definitions, start=first):
        members = defined_members(part, definition)
        bands.append(members)
        shifts.fill_shift(part, number, members)
        held, counts = np.unique(part["state_band"][members], return_counts=True)
        usual = held[(held > 0) & (counts >= USUAL_SHARE * members.any(axis=-1).sum())]
        kinds = " and ".join(f"{short_name(part['description'][band - 1])} (band {band})" for band in usual)
        part["description"][number - 1] = ", with ".join(filter(None, [definition.rule, kinds]))
        part["band_name"][number - 1] = definition.label
        if set(part["multiplicity"][members]) == {TRIPLET}:
            part["band_multiplicity"][number - 1] = TRIPLET
        part["caveats"][number - 1] = "\n".join(caveats.of_definition(part, number, definition, members))
        names = part["defined_bands"]
        names[members] = ["; ".join(filter(None, [earlier, definition.label])) for earlier in names[members]]
    return bands


def _fill_contributions(part: Part, series: Series, bands: list[Array], frames: Array) -> None:
    for number, members in enumerate(bands if series.responses else [], start=1):
        fill_contributions(part, number, members, lambda place: series.response(frames[place]))


def _counterparts(
    study: Mapping[tuple[str, str], Series],
    defined: Mapping[tuple[str, str], Sequence[BandDefinition]],
    own: tuple[str, str],
    other: tuple[str, str],
) -> list[int]:
    """For each band of one system and method, the number of the same band in another, or 0."""
    found, first = study[own].counterparts(study[other]).tolist(), len(study[other].bands) + 1
    return found + [_defined_counterpart(band, found, defined[other], first) for band in defined[own]]


def _defined_counterpart(
    band: BandDefinition, counterparts: list[int], others: Sequence[BandDefinition], first: int
) -> int:
    """The number of the band of the same name among `others`, unless the two merge different transitions."""
    for number, other in enumerate(others, start=first):
        if other.label == band.label:
            if not (band.merge and other.merge):
                return number
            by_number = dict(enumerate(counterparts, start=1))
            return number if {by_number.get(merged) for merged in band.merge} == set(other.merge) else 0
    return 0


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


def _traits(part: Part, member: Array) -> list[str]:
    """What the band's members say of it, in the first phase that has any."""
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
    if np.isfinite(strength) and TRIPLET not in part["multiplicity"][member]:
        traits.append("bright" if strength > BRIGHT else "weak" if strength > WEAK else "dark")
    return traits
