"""Control-variate estimate of the high-level shift, from a few high-level frames and all low-level ones."""

import numpy as np

from mlcc_core.analysis import FEWEST_HIGH_LEVEL_FRAMES, GAS, SOLUTION, VACUUM
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.shifts import band_direction, counted_phases
from mlcc_core.analysis.statistics import corrected
from mlcc_core.model.status import CONVERGED


def fill_correction(high: Part, low: Part, band: int, low_name: str) -> None:
    index, counterpart = band - 1, high["counterpart"][band - 1]
    if not counterpart:
        _add_caveat(high, index, f"No band of {low_name} resembles this one, so it has no corrected shift.")
        return
    x, y = low["band_energy_ev"][..., counterpart - 1], high["band_energy_ev"][..., index]
    weights, phases = low["weight"][SOLUTION], counted_phases(high)
    shift = corrected(x[SOLUTION] - x[VACUUM], y[SOLUTION] - y[VACUUM], weights)
    energy = corrected(x[SOLUTION], y[SOLUTION], weights)
    if not (shift if VACUUM in phases else energy).n:
        need = f"the band in {FEWEST_HIGH_LEVEL_FRAMES} frames of both methods, with similar weights"
        _add_caveat(high, index, f"A corrected shift needs {need}.")
        return
    counted = np.isfinite(x[VACUUM]) | (low["status"][VACUUM] == "")  # see `bare_every`
    paired = np.where(np.isfinite(y[phases]).all(axis=0), y[SOLUTION], np.nan)
    solution = corrected(x[SOLUTION, counted], paired[counted], weights[counted])
    gas = corrected(x[GAS], y[GAS], low["weight"][GAS])
    gas_mean, gas_error = gas.mean, gas.error
    if not gas.n:
        gas_mean, gas_error = high["gas_ev"][index], high["gas_error_ev"][index]
    values = {
        "n_cheap_frames": solution.n,
        "corrected_solution_ev": energy.mean,
        "corrected_solution_error_ev": energy.error,
        "corrected_shift_ev": shift.mean,
        "corrected_shift_error_ev": shift.error,
        "corrected_shift_low_ev": shift.mean - shift.half_width,
        "corrected_shift_high_ev": shift.mean + shift.half_width,
        "corrected_total_shift_ev": solution.mean - gas_mean,
        "corrected_total_shift_error_ev": np.hypot(solution.error, gas_error),
    }
    for name, value in values.items():
        high[name][index] = value
    truncation_error = high["truncation_error_ev"].item()
    parts = ((high, band), (low, counterpart))
    directions = [band_direction(part, number, shift, truncation_error) for part, number in parts]
    high["direction"][index] = directions[0] if all(directions) else ""
    if np.isnan(x[low["status"] == CONVERGED]).any() or low["n_uncertain"][counterpart - 1]:
        text = f"The caveats of band {counterpart} of {low_name} hold for the corrected shift."
        _add_caveat(high, index, text)


def _add_caveat(part: Part, index: int, text: str) -> None:
    part["caveats"][index] = "\n".join([*part["caveats"][index].splitlines(), text])
