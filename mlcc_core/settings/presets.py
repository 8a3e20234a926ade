"""Whole methods by name, for any solute and solvent. docs/presets.md has the tests that chose them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mlcc_core.model.records import CORRELATED_REGIONS

Keys = dict[str, Any]

HEAVY_ELEMENTS = ("K", "Ca", "Zn", "As", "Se", "Br", "Sn", "Te", "I")  # which Pople's or Dunning's sets lack
SHARED_KEYS = ("states", "triplets", "core_atoms", "core_orbitals", "frozen_core", "ecp", "continuum")
SOLUTE_REGION = {"adc2": "cc2", "mlcc2": "cc2", "mlccsd": "ccsd"}  # where it is not named as the model is
OFF = ("false", "none", "off", "no")


@dataclass(frozen=True)
class Preset:
    method: Keys
    shell_angstrom: float  # of polarizable solvent
    sampling: Keys  # the defaults of a system that is sampled
    low_level: Keys | None = None  # computed for all frames, to correct `method` on one in `every`
    every: int = 1
    least_frames: int = 1  # of `method`
    peptide_ends: str = "ccs"  # unless the user draws the correlated regions
    bare_every: int = 4  # of `low_level`


def _basis(name: str, heavy: str = "def2-svpd") -> Keys:
    return {"default": name} | dict.fromkeys(HEAVY_ELEMENTS, heavy)


LOOSE = {"scf": 1e-4, "ground_state": 1e-4, "excited_state": 1e-3}
CC2 = {"model": "cc2", "states": 5, "truncation": {"tolerance_ev": 0.02}, "thresholds": LOOSE}
LOW_LEVEL = {  # only its changes from frame to frame count, and what it leaves out changes little
    "model": "cc2",
    "basis": _basis("6-31g", "def2-svp"),
    "thresholds": {"scf": 1e-3, "cholesky": 1e-3, "ground_state": 1e-3, "excited_state": 5e-3},
    "oscillator_strengths": False,
    "solvent_response": False,
    "peptide_ends": "ccs",
}
QUICK_SAMPLING = {
    "frames": 48,
    "equilibration_ps": 10.0,
    "polarization_ps": 15.0,
    "padding": 9.0,
    "basis": "6-31g*",
}
PRESETS = {
    "quick": Preset(CC2 | {"basis": _basis("6-31+g", "def2-svp")}, 8.0, QUICK_SAMPLING),
    "standard": Preset(
        CC2 | {"basis": _basis("aug-cc-pvdz") | {"H": "6-31g"}},
        10.0,
        {"frames": 128, "spacing_ps": 1.5},
        LOW_LEVEL,
        every=8,
        least_frames=8,
    ),
    "accurate": Preset(
        CC2 | {"basis": _basis("aug-cc-pvdz"), "states": 6},
        14.0,
        {"frames": 320, "spacing_ps": 2.0, "polarization_ps": 150.0, "padding": 15.0},
        LOW_LEVEL,
        every=8,
        least_frames=16,
        peptide_ends="same",
    ),
}
ANALYSIS = {"mixed_roots": "shared"}


def expanded(preset: Preset, given: Keys) -> Keys:
    """The keys of `preset` under those `given`. A region or a threshold replaces only its namesake."""
    keys = preset.method | {"continuum": "auto"} | given
    model = str(keys["model"]).strip().lower()
    regions, thresholds = (given.get(name, {}) for name in ("regions", "thresholds"))
    if isinstance(regions, Mapping):
        regions = _lowered(regions)
        own: Keys = {"polarizable": {"up_to": preset.shell_angstrom}}
        if not regions.keys() & {*CORRELATED_REGIONS, "adc2"}:
            own[SOLUTE_REGION.get(model, model)] = {"atoms": "solute"}
            keys.setdefault("peptide_ends", preset.peptide_ends)
        keys["regions"] = {name: region for name, region in (own | regions).items() if not _is_off(region)}
    if isinstance(thresholds, Mapping):
        keys["thresholds"] = preset.method["thresholds"] | _lowered(thresholds)
    if model == "hf" and "states" not in given:
        keys["states"] = 0
    if "truncation" not in given and not (keys["states"] or keys.get("triplets")):
        del keys["truncation"]
    switched_off = [key for key in ("truncation", "continuum") if key in keys and _is_off(keys[key])]
    return {key: value for key, value in keys.items() if key not in switched_off}


def low_level_keys(preset: Preset, name: str, high_level: Keys, emits: bool = False) -> Keys:
    """The low-level method beside the validated `high_level`: for the same states, in the same solvent.

    Where a system `emits`, the solvent must respond.
    """
    assert preset.low_level is not None
    classical = {
        region: extent
        for region, extent in high_level["regions"].items()
        if region in ("polarizable", "charges") and extent
    }
    shared = {key: high_level[key] for key in SHARED_KEYS + ("solvent_response",) * emits}
    regions = {preset.low_level["model"]: {"atoms": "solute"}} | classical
    return preset.low_level | shared | {"name": name, "regions": regions}


def _lowered(keys: Mapping[Any, Any]) -> Keys:
    return {
        str(key).strip().lower().replace("polarisable", "polarizable"): value for key, value in keys.items()
    }


def _is_off(value: Any) -> bool:
    return str(value).strip().lower() in OFF
