"""The first moment of the spectrum, Σ f E / Σ f over all roots and frames. Its shift needs no assignment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcc_core.analysis import GAS, SOLUTION, VACUUM
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.membership import highest_roots, solute_roots
from mlcc_core.analysis.shifts import counted_phases, direction, gas_error
from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.records import Array
from mlcc_core.model.result import DARK

NOTABLE_BIAS_EV = 0.02
NOTABLE_UNPAIRED = 0.2  # share of the intensity
CURE = "A band with a `window_ev` that ends in a gap of the spectrum is free of this."


@dataclass(frozen=True)
class Moment:
    energy: float
    strength: float  # the mean of each frame's sum
    highest_root: float  # the mean over the frames
    influences: Array  # of each frame on `energy`, a ratio of two means, to first order


def fill_first_moment(part: Part) -> list[str]:
    """Fill in the moments and their shifts, and return the reasons to doubt them."""
    strengths = np.where(solute_roots(part), part["oscillator_strength"], 0)
    computed = np.isfinite(highest_roots(part))
    phases = counted_phases(part)
    paired = np.asarray(computed[phases].all(axis=0))
    moments = {phase: moment for phase in phases if (moment := _moment(part, strengths, phase, paired))}
    if len(moments) < len(phases):
        return []
    solution, weights = moments[SOLUTION], part["weight"][SOLUTION, paired]
    values: dict[str, Any] = {"moment_solution_ev": solution.energy}
    caveats = []
    if vacuum := moments.get(VACUUM):
        shift = estimate(solution.energy - vacuum.energy + solution.influences - vacuum.influences, weights)
        values |= {
            "moment_vacuum_ev": vacuum.energy,
            "moment_shift_ev": shift.mean,
            "moment_shift_error_ev": shift.error,
            "moment_direction": direction(shift, part["truncation_error_ev"].item()),
        }
        unpaired = _unpaired(part, strengths, paired, solution, vacuum)
        if reason := unpaired or _lost_strength(solution, vacuum, "the bare solute"):
            caveats.append(f"The finite number of roots biases the first moment's shift: {reason}")
    if gas := _moment(part, strengths, GAS, computed[GAS]):
        error = gas_error(part, estimate(gas.influences, part["weight"][GAS, computed[GAS]]))
        values |= {
            "moment_gas_ev": gas.energy,
            "moment_total_shift_ev": solution.energy - gas.energy,
            "moment_total_shift_error_ev": np.hypot(estimate(solution.influences, weights).error, error),
        }
        if reason := _lost_strength(solution, gas, "the gas phase"):
            caveats.append(f"The finite number of roots biases the first moment's total shift: {reason}")
    for name, value in values.items():
        part[name][...] = value
    return caveats + [CURE] * bool(caveats)


def _moment(part: Part, strengths: Array, phase: int, frames: Array) -> Moment | None:
    """None if nothing absorbs."""
    weights, lines = part["weight"][phase, frames], strengths[phase, frames]
    sums, products = lines.sum(axis=1), (lines * np.nan_to_num(part["energy_ev"][phase, frames])).sum(axis=1)
    if not frames.any() or not (strength := np.average(sums, weights=weights)) > DARK:
        return None
    energy = np.average(products, weights=weights) / strength
    highest = np.average(highest_roots(part)[phase, frames], weights=weights)
    return Moment(energy, strength, highest, (products - energy * sums) / strength)


def _unpaired(part: Part, strengths: Array, frames: Array, solution: Moment, vacuum: Moment) -> str:
    """Why, if the roots of the two phases do not span the same transitions."""
    shared = strengths * np.nan_to_num(part["paired_share"])
    common = [_moment(part, shared, phase, frames) for phase in (SOLUTION, VACUUM)]
    if common[0] is None or common[1] is None:
        return "the two phases have no absorbing state in common."
    lost = 1 - min(common[0].strength / solution.strength, common[1].strength / vacuum.strength)
    shift = common[0].energy - common[1].energy
    if lost > NOTABLE_UNPAIRED:
        return f"{lost:.0%} of one phase's intensity is in transitions that the other's roots lack."
    if abs(shift - (solution.energy - vacuum.energy)) > NOTABLE_BIAS_EV:
        return f"without the transitions that only one phase has, it would be {shift:+.3f} eV."
    return ""


def _lost_strength(solution: Moment, other: Moment, name: str) -> str:
    """Why, if the phases differ in summed strength. By the sum rule, the rest is above the last root."""
    weaker, stronger = sorted((solution, other), key=lambda moment: moment.strength)
    bias = (1 - weaker.strength / stronger.strength) * (weaker.highest_root - weaker.energy)
    if bias <= NOTABLE_BIAS_EV:
        return ""
    return (
        f"the strengths add up to {solution.strength:.3g} in solution and {other.strength:.3g} in {name}, "
        f"and the difference would move it by {bias:.2f} eV if it lay at the last root."
    )
