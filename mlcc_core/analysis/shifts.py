"""The solvent shift of each band, its parts, and the reasons to doubt it."""

import numpy as np

from mlcc_core.analysis import GAS, SOLUTION, VACUUM
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.statistics import estimate, running
from mlcc_core.records import Array
from mlcc_core.store import CONVERGED

LOW_CONFIDENCE = 0.6
FEW_FRAMES = 10  # independent ones; with 10 the standard error is itself uncertain by a quarter
TARGET_ERROR_EV = 0.01


def of_band(part: Part, name: str, band: int) -> Array:
    """A variable of the roots, as (phase, frame) for the root that is `band`. NaN where none is."""
    member = part["state_band"] == band
    return np.where(member.any(axis=-1), np.where(member, part[name], 0).sum(axis=-1), np.nan)


def count_failures(part: Part) -> list[str]:
    """Fill in n_failed, and return what the reader must know of the frames."""
    attempted, converged = part["status"] != "", part["status"] == CONVERGED
    frames = attempted[SOLUTION] | attempted[VACUUM]
    failed = part["n_failed"][...] = (frames & ~(converged[SOLUTION] & converged[VACUUM])).sum()
    notes = []
    if failed:
        notes.append(
            f"{failed} of {frames.sum()} frames failed in solution or as the bare solute, and are left out "
            "of the shifts. If they differ from the rest, the means are biased."
        )
    if failed := (attempted[GAS] & ~converged[GAS]).sum():
        notes.append(f"{failed} of {attempted[GAS].sum()} gas-phase frames failed, and are left out.")
    if attempted[GAS].sum() == converged[GAS].sum() == 1:
        notes.append(
            "The gas phase is one geometry. The geometric shift therefore includes the solute's thermal "
            "motion, and any difference between that geometry and the force field's."
        )
    return notes


def fill_shift(part: Part, band: int, mixes_with: list[int]) -> None:
    """All means of a band come from the frames that have it in both phases, so that the parts add up."""
    index = band - 1
    energies = part["band_energy_ev"][..., index] = of_band(part, "energy_ev", band)
    paired = np.isfinite(energies[[SOLUTION, VACUUM]]).all(axis=0)
    differences = (energies[SOLUTION] - energies[VACUUM])[paired]
    weights, in_gas = part["weight"][SOLUTION, paired], np.isfinite(energies[GAS])
    solution, vacuum = (estimate(energies[phase, paired], weights) for phase in (SOLUTION, VACUUM))
    shift = estimate(differences, weights)
    gas = estimate(energies[GAS, in_gas], part["weight"][GAS, in_gas])
    # A single geometry is not a sample, and so has no sampling error.
    gas_error = 0.0 if gas.n == (part["status"][GAS] != "").sum() == 1 else gas.error

    converged = part["status"] == CONVERGED
    confidences = of_band(part, "band_confidence", band)[[SOLUTION, VACUUM]].min(axis=0)[paired]
    values = {
        "n_frames": shift.n,
        "n_absent": (converged[SOLUTION] & converged[VACUUM]).sum() - shift.n,
        "n_uncertain": (confidences < LOW_CONFIDENCE).sum(),
        "n_gas_frames": gas.n,
        "confidence": confidences.mean() if shift.n else np.nan,
        "vacuum_ev": vacuum.mean,
        "vacuum_error_ev": vacuum.error,
        "solution_ev": solution.mean,
        "solution_error_ev": solution.error,
        "shift_ev": shift.mean,
        "shift_error_ev": shift.error,
        "shift_low_ev": shift.mean - shift.half_width,
        "shift_high_ev": shift.mean + shift.half_width,
        "n_effective": shift.n_effective,
        "frames_for_10_mev": shift.frames_needed(TARGET_ERROR_EV),
        "gas_ev": gas.mean,
        "gas_error_ev": gas_error,
        "geometric_shift_ev": vacuum.mean - gas.mean,
        "geometric_shift_error_ev": np.hypot(vacuum.error, gas_error),
        "total_shift_ev": solution.mean - gas.mean,
        "total_shift_error_ev": np.hypot(solution.error, gas_error),
    }
    for name, value in values.items():
        part[name][index] = value
    part["caveats"][index] = "\n".join(_caveats(part, band, mixes_with))

    for so_far in running(differences, weights):
        frame = np.flatnonzero(paired)[so_far.n - 1]
        part["running_shift_ev"][frame, index] = so_far.mean
        part["running_shift_error_ev"][frame, index] = so_far.error


def _caveats(part: Part, band: int, mixes_with: list[int]) -> list[str]:
    n, absent, uncertain, n_gas, n_effective = (
        part[name][band - 1]
        for name in ("n_frames", "n_absent", "n_uncertain", "n_gas_frames", "n_effective")
    )
    caveats = []
    if not n:
        cure = " Raise `states`." if absent else ""
        return [f"No frame has this band both in solution and in the bare solute, so it has no shift.{cure}"]
    if absent:
        caveats.append(
            f"Absent from {absent} of {n + absent} frames. If it lies above the computed states there, "
            "the shift is biased. Raise `states`."
        )
    if gas_absent := (part["status"][GAS] == CONVERGED).sum() - n_gas:
        caveats.append(f"Absent from {gas_absent} of {n_gas + gas_absent} gas-phase frames. Raise `states`.")
    if uncertain:
        caveats.append(
            f"The assignment has a confidence under {LOW_CONFIDENCE} in {uncertain} of {n} frames."
        )
    if gas_uncertain := (of_band(part, "band_confidence", band)[GAS] < LOW_CONFIDENCE).sum():
        caveats.append(
            f"The assignment has a confidence under {LOW_CONFIDENCE} in {gas_uncertain} of {n_gas} "
            "gas-phase frames."
        )
    if mixes_with:
        caveats.append(f"Mixes with band {' and '.join(map(str, mixes_with))}.")
    if n == 1:
        caveats.append("One frame gives no error bar.")
    elif n_effective < FEW_FRAMES:
        caveats.append(f"With about {n_effective:.0f} independent frames, the error bar is itself rough.")
    return caveats
