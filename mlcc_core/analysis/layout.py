"""The variables of the ensemble, and its store."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mlcc_core.model.records import Array
from mlcc_core.model.result import EV_NM, SINGLET, STATE_PROPERTIES
from mlcc_core.storage.atomic import replacing
from mlcc_core.storage.chunked import StoreError
from mlcc_core.storage.store import FORMAT_VERSION

ABSORPTIVITY = "L mol-1 cm-1"

Part = dict[str, Array]  # writable views of all variables for one system and method


class Variable(NamedTuple):
    dims: tuple[str, ...]  # after system and method
    meaning: str
    units: str = "1"
    empty: Any = np.nan  # where there is no value; it also sets the type


CALCULATION = ("phase", "frame")
ROOT = (*CALCULATION, "state")
BAND = ("band",)
PEAK = ("phase", "band")
SPECTRUM = ("phase", "photon_energy_ev")
SOURCE = ("band", "source")
MEASURED = ("phase", "measured_point")

VARIABLES = {
    "notes": Variable((), "warnings of the analysis, one a line", empty=""),
    "input_caveats": Variable((), "warnings known before the calculations, one kind a line", empty=""),
    "spectrum_caveats": Variable((), "reasons to doubt a first moment or maximum_distance_ev", empty=""),
    "moment_vacuum_ev": Variable((), "first moment of the bare solute's spectrum", "eV"),
    "moment_solution_ev": Variable((), "first moment of the spectrum in solution", "eV"),
    "moment_gas_ev": Variable((), "first moment of the gas-phase spectrum", "eV"),
    "moment_shift_ev": Variable((), "first moment in solution minus that of the bare solute", "eV"),
    "moment_shift_error_ev": Variable((), "standard error of moment_shift_ev", "eV"),
    "moment_direction": Variable((), "blue or red, if the data show the sign of moment_shift_ev", empty=""),
    "moment_total_shift_ev": Variable((), "first moment in solution minus that of the gas phase", "eV"),
    "moment_total_shift_error_ev": Variable((), "standard error of moment_total_shift_ev", "eV"),
    "n_failed": Variable((), "frames that failed in solution or as the bare solute", empty=0),
    "truncation_error_ev": Variable((), "estimated error of an energy in a space chosen by tolerance", "eV"),
    "status": Variable(CALCULATION, "outcome; empty if the calculation is not in the study", empty=""),
    "warnings": Variable(CALCULATION, "warnings or the reason of failure, one a line", empty=""),
    "weight": Variable(CALCULATION, "the frame's weight in every mean", empty=1.0),
    "reference_energy_hartree": Variable(CALCULATION, "Hartree-Fock energy", "hartree"),
    "correlation_energy_hartree": Variable(CALCULATION, "ground-state correlation energy", "hartree"),
    "n_atoms": Variable(CALCULATION, "quantum atoms"),
    "n_active_occupied": Variable(CALCULATION, "occupied orbitals of the highest level"),
    "n_active_virtual": Variable(CALCULATION, "virtual orbitals of the highest level"),
    "n_ao": Variable(CALCULATION, "basis functions"),
    "seconds": Variable((*CALCULATION, "stage"), "wall time", "s"),
    **{item.name: Variable(ROOT, item.long_name, item.units) for item in STATE_PROPERTIES},
    "state_band": Variable(ROOT, "the root's band; 0 if it has none", empty=0),
    "band_confidence": Variable(ROOT, "squared overlap with the band's other members"),
    "defined_bands": Variable(ROOT, "the names of the user's bands that hold the root", empty=""),
    "paired_share": Variable(ROOT, "share of the root that the roots of the frame's other phase span"),
    "band_energy_ev": Variable(
        (*CALCULATION, "band"), "excitation energy of the band's root, or the first moment of several", "eV"
    ),
    "description": Variable(BAND, "the transition in words; empty if there is no such band", empty=""),
    "band_name": Variable(BAND, "the name of a band that the user defined", empty=""),
    "direction": Variable(BAND, "blue or red, if the data show the sign of the electronic shift", empty=""),
    "caveats": Variable(BAND, "reasons to doubt the shift, one a line", empty=""),
    "n_frames": Variable(BAND, "frames with the band in solution, and in any bare solute", empty=0),
    "n_absent": Variable(BAND, "converged frames that lack the band in one of the two", empty=0),
    "n_uncertain": Variable(BAND, "frames of n_frames with a low confidence", empty=0),
    "n_gas_frames": Variable(BAND, "gas-phase frames with the band", empty=0),
    "confidence": Variable(BAND, "mean over frames of the lower confidence of the two phases"),
    "vacuum_ev": Variable(BAND, "mean energy of the bare solute", "eV"),
    "vacuum_error_ev": Variable(BAND, "standard error of vacuum_ev", "eV"),
    "solution_ev": Variable(BAND, "mean energy in solution", "eV"),
    "solution_error_ev": Variable(BAND, "standard error of solution_ev", "eV"),
    "shift_ev": Variable(BAND, "electronic shift: solution minus bare solute", "eV"),
    "shift_error_ev": Variable(BAND, "standard error of shift_ev", "eV"),
    "shift_low_ev": Variable(BAND, "lower end of the 95% interval of shift_ev", "eV"),
    "shift_high_ev": Variable(BAND, "upper end of the 95% interval of shift_ev", "eV"),
    "n_effective": Variable(BAND, "independent frames that would give shift_error_ev"),
    "frames_for_10_mev": Variable(BAND, "frames in all that would give a shift_error_ev of 0.01"),
    "gas_ev": Variable(BAND, "mean energy in the gas phase", "eV"),
    "gas_error_ev": Variable(BAND, "standard error of gas_ev", "eV"),
    "geometric_shift_ev": Variable(BAND, "geometric shift: bare solute minus gas", "eV"),
    "geometric_shift_error_ev": Variable(BAND, "standard error of geometric_shift_ev", "eV"),
    "total_shift_ev": Variable(BAND, "total shift: solution minus gas", "eV"),
    "total_shift_error_ev": Variable(BAND, "standard error of total_shift_ev", "eV"),
    "counterpart": Variable(BAND, "the same band in the method that it is compared with, or 0", empty=0),
    "band_in_other_system": Variable(
        ("other_system", "band"), "the same band in a system that it is compared with, or 0", empty=0
    ),
    "band_in_other_method": Variable(("other_method", "band"), "the same band by that method, or 0", empty=0),
    "n_cheap_frames": Variable(BAND, "low-level frames that enter corrected_shift_ev", empty=0),
    "corrected_shift_ev": Variable(BAND, "shift_ev over all low-level frames", "eV"),
    "corrected_shift_error_ev": Variable(BAND, "standard error of corrected_shift_ev", "eV"),
    "corrected_shift_low_ev": Variable(BAND, "lower end of the 95% interval of corrected_shift_ev", "eV"),
    "corrected_shift_high_ev": Variable(BAND, "upper end of the 95% interval of corrected_shift_ev", "eV"),
    "corrected_total_shift_ev": Variable(BAND, "total_shift_ev over all low-level frames", "eV"),
    "corrected_total_shift_error_ev": Variable(BAND, "standard error of corrected_total_shift_ev", "eV"),
    "corrected_solution_ev": Variable(BAND, "mean energy over all low-level frames in solution", "eV"),
    "corrected_solution_error_ev": Variable(BAND, "standard error of corrected_solution_ev", "eV"),
    "running_shift_ev": Variable(("frame", "band"), "shift_ev from the frames up to this one", "eV"),
    "running_shift_error_ev": Variable(("frame", "band"), "standard error of running_shift_ev", "eV"),
    "molar_absorptivity": Variable(SPECTRUM, "molar absorptivity", ABSORPTIVITY),
    "molar_absorptivity_error": Variable(SPECTRUM, "standard error of molar_absorptivity", ABSORPTIVITY),
    "measured_spectrum": Variable(SPECTRUM, "the user's measured spectrum, in the units of its file"),
    "measured_energy_ev": Variable(MEASURED, "the photon energies of the user's file", "eV"),
    "measured_intensity": Variable(MEASURED, "the measured spectrum at measured_energy_ev"),
    "measured_maximum_ev": Variable(("phase",), "position of the strongest measured band", "eV"),
    "spectrum_maximum_ev": Variable(("phase",), "the computed maximum that is compared with it", "eV"),
    "maximum_distance_ev": Variable(("phase",), "computed minus measured maximum", "eV"),
    "maximum_distance_error_ev": Variable(("phase",), "standard error of the computed maximum", "eV"),
    "complete_below_ev": Variable(("phase",), "energy below which no frame lacks a state", "eV"),
    "band_absorptivity": Variable((*PEAK, "photon_energy_ev"), "the band's own spectrum", ABSORPTIVITY),
    "band_absorptivity_error": Variable((*PEAK, "photon_energy_ev"), "its standard error", ABSORPTIVITY),
    "mean_strength": Variable(PEAK, "mean oscillator strength"),
    "maximum_ev": Variable(PEAK, "position of the band's maximum", "eV"),
    "maximum_error_ev": Variable(PEAK, "standard error of maximum_ev", "eV"),
    "maximum_absorptivity": Variable(PEAK, "height of the band's maximum", ABSORPTIVITY),
    "fwhm_ev": Variable(PEAK, "full width at half maximum, broadening included", "eV"),
    "source_kind": Variable(SOURCE, "all, shell, species, molecule or residue; or empty", empty=""),
    "source_name": Variable(SOURCE, "the part of the surroundings", empty=""),
    "source_molecules": Variable(SOURCE, "mean number of responding molecules in it"),
    "contribution_ev": Variable((*SOURCE, "contribution"), "what it adds to the shift", "eV"),
    "contribution_error_ev": Variable((*SOURCE, "contribution"), "its standard error", "eV"),
    "multiplicity": Variable(ROOT, "1 or 3; the triplets follow the singlets along `state`", empty=SINGLET),
    "band_multiplicity": Variable(BAND, "1 or 3", empty=SINGLET),
    "singlet_band": Variable(BAND, "of a triplet band: the singlet of the same transition, or 0", empty=0),
    "ground_dipole_au": Variable((*CALCULATION, "axis"), "the solute's dipole moment", "e bohr"),
    "dipole_change_au": Variable((*ROOT, "axis"), "its change on excitation", "e bohr"),
    "transition_dipole_au": Variable((*ROOT, "axis"), "transition dipole, of either sign", "e bohr"),
    "delta_epsilon": Variable(SPECTRUM, "circular dichroism, left minus right", ABSORPTIVITY),
    "delta_epsilon_error": Variable(SPECTRUM, "standard error of delta_epsilon", ABSORPTIVITY),
    "dichroism_caveats": Variable((), "reasons to doubt the solute's hand, one a line", empty=""),
    "process": Variable((), "absorption or emission", empty="absorption"),
    "emission_rate": Variable(SPECTRUM, "photons that an excited molecule emits", "ns-1 eV-1"),
    "emission_rate_error": Variable(SPECTRUM, "standard error of emission_rate", "ns-1 eV-1"),
    "emission_maximum_ev": Variable(("phase",), "position of the maximum of emission_rate", "eV"),
    "emission_maximum_error_ev": Variable(("phase",), "standard error of emission_maximum_ev", "eV"),
    "emission_fwhm_ev": Variable(("phase",), "full width of emission_rate at half maximum", "eV"),
}


def blank(coordinates: Mapping[str, Any]) -> xr.Dataset:
    """Every variable, with no value in it yet."""
    sizes = {dim: len(values) for dim, values in coordinates.items()}
    variables = {name: _empty(variable, sizes) for name, variable in VARIABLES.items()}
    ensemble = xr.Dataset(variables, coordinates, {"format_version": FORMAT_VERSION})
    ensemble.photon_energy_ev.attrs["units"] = "eV"
    wavelengths = EV_NM / ensemble.photon_energy_ev.values
    return ensemble.assign_coords(wavelength_nm=("photon_energy_ev", wavelengths, {"units": "nm"}))


def _empty(variable: Variable, sizes: Mapping[Any, int]) -> xr.Variable:
    dims = ("system", "method", *variable.dims)
    dtype = object if isinstance(variable.empty, str) else None
    values = np.full([sizes.get(dim, 0) for dim in dims], variable.empty, dtype)
    return xr.Variable(dims, values, {"long_name": variable.meaning, "units": variable.units})


def parts(ensemble: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each system with each method, in the order of the study."""
    for system, method in np.ndindex(ensemble.sizes["system"], ensemble.sizes["method"]):
        yield ensemble.isel(system=system, method=method)


def part_of(ensemble: xr.Dataset, system: str, method: str) -> Part:
    place = ensemble.indexes["system"].get_loc(system), ensemble.indexes["method"].get_loc(method), ...
    return {name: ensemble[name].values[place] for name in VARIABLES}


def bands_of(part: xr.Dataset) -> list[xr.Dataset]:
    return [part.sel(band=band) for band in part.band.values[part.description.values != ""]]


def save(ensemble: xr.Dataset, path: Path) -> None:
    """Write the store, which replaces `path` only once it is whole."""
    with replacing(path, only_writer=True) as partial, warnings.catch_warnings():
        # Consolidated metadata keeps readers from listing the directory, where Snakemake leaves a file.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        # With slashes in its key, a chunk would lie under a folder for each dimension.
        flat = {"chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}}}
        ensemble = ensemble.assign_attrs(checksum=_checksum(ensemble))
        ensemble.to_zarr(partial, mode="w", zarr_format=3, encoding=dict.fromkeys(ensemble.variables, flat))


def load(path: Path) -> xr.Dataset:
    """The ensemble. A variable that did not yet exist when it was stored has no values."""
    cure = "Delete it and run again."
    try:
        ensemble = xr.open_zarr(path, chunks=None, consolidated=True).load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise StoreError(f"{path} is not a complete ensemble. {cure}") from error
    if ensemble.attrs.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise StoreError(f"{path} is not an ensemble of this version of mlcc-core. {cure}")
    if ensemble.attrs.get("checksum") != _checksum(ensemble):
        raise StoreError(f"{path} does not hold what was written to it. {cure}")
    newer, sizes = (name for name in VARIABLES if name not in ensemble), {"axis": 3, **ensemble.sizes}
    return ensemble.assign({name: _empty(VARIABLES[name], sizes) for name in newer})


def _checksum(ensemble: xr.Dataset) -> int:
    """Of all values, because zarr reads a lost chunk as empty values without a word."""
    checksum = 0
    for name in sorted(map(str, ensemble.variables)):
        values = ensemble.variables[name].values
        if values.dtype.kind in "if":
            # NaN and zero each have several bit patterns, and zarr keeps only one of them.
            checksum = zlib.crc32(np.where(np.isnan(values), np.inf, values + 0.0).tobytes(), checksum)
        else:
            checksum = zlib.crc32("\0".join(values.ravel().tolist()).encode(), checksum)
    return checksum
