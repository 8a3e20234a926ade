"""Which part of an ensemble is meant, and which of its bands lead."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import layout
from mlcc_core.analysis.comparisons import reported_methods
from mlcc_core.model.errors import InputError
from mlcc_core.settings.analysis import Analysis
from mlcc_core.settings.schema import suggestion, validated

MOST_MAIN_BANDS = 3  # beside the lowest singlet, the lowest triplet and the user's own
MAIN_STRENGTH = 0.2  # of the brightest band's


def settings_of(ensemble: xr.Dataset) -> dict[str, Any]:
    return json.loads(ensemble.attrs["settings"])


def analysis_of(ensemble: xr.Dataset) -> Analysis:
    return validated(Analysis, settings_of(ensemble)["analysis"], "analysis")


def named(kind: str, name: str | None, names: Sequence[str]) -> str:
    """`name`, or the first of `names`."""
    if name is not None and name not in names:
        raise InputError(f"The study has no {kind} `{name}`. {suggestion(str(name), names)}")
    return name or names[0]


def method_of(ensemble: xr.Dataset, method: str | None = None) -> str:
    """By default the first method that is no correction's low level."""
    leading = reported_methods(settings_of(ensemble))
    return named("method", method, list(dict.fromkeys([*leading, *ensemble.method.values])))


def part_of(ensemble: xr.Dataset, system: str | None = None, method: str | None = None) -> xr.Dataset:
    """One system with one method. An `ensemble` that is such a part already stays as it is."""
    if "system" not in ensemble.dims:
        return ensemble
    system = named("system", system, ensemble.system.values.tolist())
    return ensemble.sel({"system": system, "method": method_of(ensemble, method)})


def part_number(part: xr.Dataset) -> int:
    """Its place among the study's systems and methods, with which the names of its files begin."""
    systems, methods = ([item["name"] for item in settings_of(part)[key]] for key in ("systems", "methods"))
    return systems.index(part.system.item()) * len(methods) + methods.index(part.method.item()) + 1


def band_of(part: xr.Dataset, band: int | None = None) -> xr.Dataset:
    """By default the brightest of the main bands."""
    numbers = part.band.values[part.description.values != ""].tolist()
    if not numbers:
        raise InputError(f"{part.system.item()} with {part.method.item()} has no band to draw.")
    if band is None:
        strengths = _strengths(part)
        band = max(main_bands(part) or numbers, key=lambda number: strengths[number - 1])
    if band not in numbers:
        raise InputError(f"{part.system.item()} has the bands 1 to {len(numbers)}, and no band {band}.")
    return part.sel(band=band)


def main_bands(part: xr.Dataset) -> list[int]:
    """The lowest band, the bright ones and the user's own. One that most frames lack is not among them."""
    n, absent, strengths = part.n_frames.values, part.n_absent.values, _strengths(part)
    defined = part.band_name.values != ""
    common = np.flatnonzero((n > 0) & (n >= absent) & ~defined)
    is_triplet = part.band_multiplicity.values[common] == 3
    singlets, triplets = common[~is_triplet], common[is_triplet]
    bright = singlets[strengths[singlets] >= MAIN_STRENGTH * strengths[singlets].max(initial=0)]
    bright = bright[np.argsort(-strengths[bright], kind="stable")][:MOST_MAIN_BANDS]
    chosen = {*singlets[:1], *bright, *triplets[:1], *np.flatnonzero(defined)}
    return sorted(int(index) + 1 for index in chosen)


def _strengths(part: xr.Dataset) -> np.ndarray:
    """Each band's, in the phase where it is brightest."""
    return np.nan_to_num(part.mean_strength.values).max(axis=0)


def is_bare(part: xr.Dataset) -> bool:
    """Whether the system is the solute alone, as a gas is."""
    phases = part[["reference_energy_hartree", "energy_ev"]]
    change = abs(phases.sel(phase="solution") - phases.sel(phase="vacuum"))
    same_ground_state = change.reference_energy_hartree.to_series().max() < 1e-6
    return bool(same_ground_state and not (change.energy_ev > 1e-3).any())


def has_phase(ensemble: xr.Dataset, phase: str) -> bool:
    """Whether any calculation was attempted in it."""
    return bool((ensemble.status.sel(phase=phase) != "").any())


def has_shift(part: xr.Dataset) -> bool:
    """From the bare solute: the system has surroundings, and is also computed without them."""
    return has_phase(part, "vacuum") and not is_bare(part)


def values_of(selection: xr.Dataset, dims: tuple[str, ...]) -> dict[str, Any]:
    """The variables with these `dims`, in each of which `selection` is one place."""
    return {name: selection[name].item() for name, item in layout.VARIABLES.items() if item.dims == dims}
