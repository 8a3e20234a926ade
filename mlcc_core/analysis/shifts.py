"""The solvent shift of each band, its parts, and its direction."""

import numpy as np

from mlcc_core.analysis import GAS, SOLUTION, VACUUM
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.membership import band_centre, band_mean
from mlcc_core.analysis.statistics import Estimate, estimate, running
from mlcc_core.model.records import Array
from mlcc_core.storage.store import CONVERGED

LOW_CONFIDENCE = 0.6
FEWEST_FRAMES_FOR_SIGN = 5  # four frames have the same sign by chance in one study of eight
FEWEST_INDEPENDENT_FRAMES_FOR_SIGN = 3
SMALLEST_SHIFT_EV = 0.001  # the solvers' thresholds move an energy by this much
MOST_DOUBTFUL = 0.25  # share of the frames
TARGET_ERROR_EV = 0.01


def counted_phases(part: Part) -> list[int]:
    """Those in which a frame must have a band to count: the solution, and the bare solute if there is any."""
    return [SOLUTION, VACUUM] if (part["status"][VACUUM] != "").any() else [SOLUTION]


def count_failures(part: Part) -> list[str]:
    """Fill in n_failed, and return what the reader must know of the frames."""
    attempted, converged = part["status"] != "", part["status"] == CONVERGED
    frames = attempted[SOLUTION] | attempted[VACUUM]
    failed = part["n_failed"][...] = (attempted & ~converged)[[SOLUTION, VACUUM]].any(axis=0).sum()
    notes = []
    if failed:
        where = "in solution" + " or as the bare solute" * (VACUUM in counted_phases(part))
        notes.append(
            f"{failed} of {frames.sum()} frames failed {where}, and are left out of the shifts. If they "
            "differ from the rest, the means are biased."
        )
    if failed := (attempted[GAS] & ~converged[GAS]).sum():
        notes.append(f"{failed} of {attempted[GAS].sum()} gas-phase frames failed, and are left out.")
    if attempted[GAS].sum() == converged[GAS].sum() == 1:
        notes.append(
            "The gas phase is one geometry. The geometric shift therefore includes the solute's thermal "
            "motion, and any difference between that geometry and the force field's."
        )
    return notes


def fill_shift(part: Part, band: int, members: Array, shares: Array | None = None) -> None:
    """All means of a band come from the frames that have it in both phases, so that the parts add up.

    With each root's `shares` of the band's transition density, its energy is its centre over those roots.
    """
    index, energies = band - 1, band_mean(part, "energy_ev", members)
    if shares is not None:
        energies = band_centre(part["energy_ev"], shares, energies)
    part["band_energy_ev"][..., index] = energies
    phases = counted_phases(part)
    paired = np.isfinite(energies[phases]).all(axis=0)
    differences = (energies[SOLUTION] - energies[VACUUM])[paired]
    weights, in_gas = part["weight"][SOLUTION, paired], np.isfinite(energies[GAS])
    solution, vacuum = (estimate(energies[phase, paired], weights) for phase in (SOLUTION, VACUUM))
    shift = estimate(differences, weights)
    gas = estimate(energies[GAS, in_gas], part["weight"][GAS, in_gas])
    error_in_gas = gas_error(part, gas)

    converged = part["status"] == CONVERGED
    assigned = members & (part["state_band"] == band)  # none in a band that the user defined
    confidences = band_mean(part, "band_confidence", assigned)[phases].min(axis=0)[paired]
    values = {
        "n_frames": shift.n,
        "n_absent": converged[phases].all(axis=0).sum() - shift.n,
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
        "n_effective": (shift if VACUUM in phases else solution).n_effective,
        "frames_for_10_mev": shift.frames_needed(TARGET_ERROR_EV),
        "gas_ev": gas.mean,
        "gas_error_ev": error_in_gas,
        "geometric_shift_ev": vacuum.mean - gas.mean,
        "geometric_shift_error_ev": np.hypot(vacuum.error, error_in_gas),
        "total_shift_ev": solution.mean - gas.mean,
        "total_shift_error_ev": np.hypot(solution.error, error_in_gas),
    }
    for name, value in values.items():
        part[name][index] = value
    part["direction"][index] = band_direction(part, band, shift, part["truncation_error_ev"].item())

    for so_far in running(differences, weights):
        frame = np.flatnonzero(paired)[so_far.n - 1]
        part["running_shift_ev"][frame, index] = so_far.mean
        part["running_shift_error_ev"][frame, index] = so_far.error


def gas_error(part: Part, gas: Estimate) -> Array | float:
    """A single geometry is not a sample, and so has no sampling error."""
    return 0.0 if gas.n == (part["status"][GAS] != "").sum() == 1 else gas.error


def direction(shift: Estimate, truncation_error: float) -> str:
    """Blue or red, if enough frames put the whole 95% interval beyond the errors that do not average out."""
    if shift.n < FEWEST_FRAMES_FOR_SIGN or shift.n_effective < FEWEST_INDEPENDENT_FRAMES_FOR_SIGN:
        return ""
    if not abs(shift.mean) > shift.half_width + np.fmax(truncation_error, SMALLEST_SHIFT_EV):
        return ""
    return "blue" if shift.mean > 0 else "red"


def band_direction(part: Part, band: int, shift: Estimate, truncation_error: float) -> str:
    """None is given if the band is absent or uncertain in so many frames that they could turn the sign."""
    n, absent, uncertain = (part[name][band - 1] for name in ("n_frames", "n_absent", "n_uncertain"))
    doubtful = absent + uncertain > MOST_DOUBTFUL * (n + absent)
    return "" if doubtful else direction(shift, truncation_error)
