"""Whether a run has sampled what it should."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import constants
from scipy.special import stdtrit

from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.records import Array
from mlcc_core.sampling.conformers import Conformers
from mlcc_core.sampling.summary import Check

DENSITY_TOLERANCE = 0.03
FEWEST_FRAMES = 12  # to judge a drift or a correlation by
FALSE_ALARMS = 0.002  # the chance that a steady series is said to drift
ENOUGH_INDEPENDENT = 20
NOTABLE_SHARE = 0.1  # of a conformer
ENOUGH_CROSSINGS = 10
TORSION_TOLERANCE_KJ = 4.0
SETTLED_DEBYE, SETTLED_SHARE = 0.3, 0.07
MOST_BREAKDOWNS = 2
MORE_TIME = "Raise `sampling.frames` or `spacing_ps`."


def density(densities: Array, measured: float | None) -> Check:
    """`measured` is the pure solvent's at this temperature."""
    mean = estimate(densities)
    value = f"{mean.mean:.3f}" + (f" ± {mean.error:.3f}" if len(densities) > 1 else "") + " g/cm³"
    if measured is None:
        return Check("Density", value)
    deviation = mean.mean / measured - 1
    return Check(
        "Density",
        f"{value}, {deviation:+.1%} from the pure solvent's measured {measured:.3f}",
        bool(abs(deviation) <= DENSITY_TOLERANCE),
        f"Remove `sampling.density`, and the solvent is held at {measured:.3f}.",
    )


def breakdowns(count: int) -> Check:
    value = f"{count} of the blocks broke down, and got a shorter step"
    advice = "Look at the frames, and try another `sampling.seed`."
    return Check("Stability", value, count <= MOST_BREAKDOWNS, advice)


def equilibration(series: Mapping[str, Array]) -> Check:
    """Student's test of the first third against the rest, which alone gives the error."""
    n = len(next(iter(series.values())))
    if n < FEWEST_FRAMES:
        return Check("Equilibration", f"not judged from fewer than {FEWEST_FRAMES} frames")
    drifting = []
    for name, values in series.items():
        early, late = values[: n // 3], estimate(values[n // 3 :])
        error = late.error * np.sqrt(1 + late.n / len(early))
        if abs(early.mean() - late.mean) > error * stdtrit(late.freedom, 1 - FALSE_ALARMS / 2):
            drifting.append(name)
    value = (
        f"a drift in the {' and the '.join(drifting)}" if drifting else f"no drift in the {', '.join(series)}"
    )
    return Check("Equilibration", value, not drifting, "Raise `sampling.equilibration_ps`.")


def correlation(name: str, values: Array, spacing: float) -> Check:
    if len(values) < FEWEST_FRAMES:
        return Check("Correlation time", f"not judged from fewer than {FEWEST_FRAMES} frames")
    n, independent = len(values), float(estimate(values).n_effective)
    # An exponential decay with the time τ has the statistical inefficiency g = coth(spacing / 2τ).
    time = spacing / (2 * np.arctanh(independent / n)) if independent < 0.76 * n else None
    value = f"{time:.2g} ps" if time else f"under {spacing / 2:.2g} ps"
    return Check(
        "Correlation time",
        f"{value} for the {name}, so {n} frames count as {independent:.0f}",
        independent >= min(ENOUGH_INDEPENDENT, n / 4),
        MORE_TIME,
    )


def conformer_populations(conformers: Conformers, frames: Array, temperature: float) -> Check:
    """A conformer matters if it is common in the frames, or by its energy in the gas phase."""
    if len(conformers.energies) == 1:
        return Check("Conformers", "one, but for mirror images", True)
    assigned, count = conformers.assign(frames), len(conformers.energies)
    shares = np.bincount(assigned, minlength=count) / len(frames)
    expected = np.exp(-1000 * conformers.energies / (constants.R * temperature))
    notable = np.flatnonzero((shares >= NOTABLE_SHARE) | (expected >= NOTABLE_SHARE * expected.sum()))
    changes = assigned[1:] != assigned[:-1]
    entries = np.bincount(assigned[1:][changes], minlength=count)
    unseen = int(np.sum(shares[notable] == 0))
    listed = ", ".join(f"{share:.0%}" for share in np.sort(shares[shares > 0])[::-1][:6])
    value = (
        f"{np.count_nonzero(shares)} of {count} seen ({listed}), with {changes.sum()} changes between frames"
    )
    is_mixed = len(notable) < 2 or (entries[notable].min() > 1 and changes.sum() >= ENOUGH_CROSSINGS)
    return Check(
        "Conformers",
        value + (f"; never seen: {unseen} of low energy" if unseen else ""),
        bool(is_mixed),
        f"The error bars leave out their populations. {MORE_TIME} Across a high barrier, give each conformer "
        "as the `structure` of a system of its own.",
    )


def polarization(dipoles: Sequence[float], energy: float, error: float) -> Check:
    """`dipoles` are those in the continuum, and then after each cycle. `energy` is that in the last field."""
    cycles = ", ".join(f"{dipole:.2f}" for dipole in dipoles[1:])
    return Check(
        "Solute's dipole",
        f"{dipoles[0]:.2f} D in the continuum, then {cycles} in the mean field, where it has "
        f"{energy:.0f} ± {error:.0f} kJ/mol",
        abs(dipoles[-1] - dipoles[-2]) <= max(SETTLED_DEBYE, SETTLED_SHARE * dipoles[-1]),
        "It has not settled. Raise `sampling.polarization_ps`.",
    )


def torsion(comparison: Mapping[str, Any]) -> Check:
    name, before, after = (
        f"Torsion {comparison['bond']}",
        comparison["error_before_kj"],
        comparison["error_after_kj"],
    )
    if not comparison["points"]:
        return Check(name, "the force field's own, since every rigid twist clashes")
    return Check(
        name,
        f"up to {before:.1f} kJ/mol from DFT at {comparison['points']} twists, and {after:.1f} once refitted",
        bool(after <= TORSION_TOLERANCE_KJ),
        "If the band depends on this twist, give a `trajectory` from a better force field.",
    )
