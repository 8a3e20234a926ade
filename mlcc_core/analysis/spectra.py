"""Absorption spectra: each root of each frame is a Gaussian line, and the frames are averaged."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mlcc_core.analysis import ON_SOLVENT, PHASES, Curve
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.shifts import of_band
from mlcc_core.analysis.statistics import estimate
from mlcc_core.records import Array

AREA = 28706.7  # ∫ε dE of a line of unit strength in L mol⁻¹ cm⁻¹ eV: N_A e² h / (4 ε₀ m c ln 10)
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
POINTS_PER_WIDTH = 20
MARGIN = 2.5  # widths beyond the outermost line, where it has fallen to 3e-8
BATCH = 200_000  # frames × roots × energies held at once
DARK = 1e-7  # a mean strength below this is convergence noise, and has no line shape
MEASURED_REACH_EV = 1.0  # beyond the computed lines, up to which a measured spectrum is drawn


def energy_grid(energies: Array, width: float) -> Array:
    """Points that cover the lines, from one lattice so that the grids of all methods can be merged."""
    if not len(energies):
        return np.zeros(0)
    step = width / POINTS_PER_WIDTH
    first = max(1, int((energies.min() - MARGIN * width) / step))
    return np.arange(first, int((energies.max() + MARGIN * width) / step) + 2) * step


def fill_spectra(part: Part, n_bands: int, grid: Array, width: float) -> None:
    """Each phase's spectrum and those of its bands, over all of its converged frames."""
    energies = part["energy_ev"]
    computed = np.isfinite(energies).sum(axis=-1) > 0
    # The solvent's own absorption is no part of the solute's, and grows with the number of molecules.
    solvent = (part["hole_on_solute"] < ON_SOLVENT) & (part["particle_on_solute"] < ON_SOLVENT)
    strengths = np.where(solvent | np.isnan(energies), 0, part["oscillator_strength"])
    window = np.isin(grid, energy_grid(energies[np.isfinite(energies)], width))

    for phase in np.flatnonzero(computed.any(axis=1)).tolist():
        frames = computed[phase]
        part["complete_below_ev"][phase] = np.nanmax(energies[phase, frames], axis=1).min()
        if np.isnan(part["oscillator_strength"][phase]).all():
            continue
        weights = part["weight"][phase, frames]
        mean, error = spectrum(
            energies[phase, frames], strengths[phase, frames], weights, grid[window], width
        )
        part["molar_absorptivity"][phase, window] = mean
        part["molar_absorptivity_error"][phase, window] = error
        for band in range(1, n_bands + 1):
            _fill_band(part, phase, band, grid, window, width)


def measured_grid(curves: Mapping[str, Curve], energies: Array, width: float) -> Array:
    """Points that cover the measured curves, as far as they lie near the computed lines."""
    if not curves or not len(energies):
        return np.zeros(0)
    known = np.concatenate([points for points, _ in curves.values()])
    grid = energy_grid(
        np.array([energies.min() - MEASURED_REACH_EV, energies.max() + MEASURED_REACH_EV]), width
    )
    return grid[(grid >= known.min()) & (grid <= known.max())]


def fill_measured(part: Part, curves: Mapping[str, Curve], grid: Array, width: float) -> list[str]:
    """Put each phase's measured curve on the grid, and return what the reader must know."""
    energies = part["energy_ev"][np.isfinite(part["energy_ev"])]
    window, notes = np.isin(grid, measured_grid(curves, energies, width)), []
    for phase, (points, values) in curves.items():
        curve = np.interp(grid[window], points, values, left=np.nan, right=np.nan)
        part["measured_spectrum"][PHASES.index(phase), window] = curve
        if len(energies) and np.isnan(curve).all():
            notes.append(
                f"The measured {phase} spectrum, from {points[0]:.3g} to {points[-1]:.3g} eV, is far from "
                "every computed state and is not drawn. Check the unit in its title row."
            )
    return notes


def spectrum(
    energies: Array, strengths: Array, weights: Array, grid: Array, width: float
) -> tuple[Array, Array]:
    """The mean molar absorptivity and its standard error, from lines given as (frame, root)."""
    batches = np.array_split(grid, min(len(grid), 1 + len(grid) * energies.size // BATCH))
    means = [estimate(_lines(energies, strengths, batch, width).sum(axis=1), weights) for batch in batches]
    curve, error = (np.concatenate([getattr(mean, name) for mean in means]) for name in ("mean", "error"))
    if len(energies) > 1:
        # The allowance for correlation is noisy from point to point, but cannot vary within a line's width.
        inflation = np.concatenate([mean.inflation for mean in means])
        error *= np.sqrt(gaussian_filter1d(inflation, POINTS_PER_WIDTH / FWHM_PER_SIGMA) / inflation)
    return curve, error


def _lines(energies: Array, strengths: Array, grid: Array, width: float) -> Array:
    sigma = width / FWHM_PER_SIGMA
    offsets = (grid - np.nan_to_num(energies)[..., None]) / sigma
    return AREA / (sigma * np.sqrt(2 * np.pi)) * strengths[..., None] * np.exp(-(offsets**2) / 2)


def _fill_band(part: Part, phase: int, band: int, grid: Array, window: Array, width: float) -> None:
    energies, strengths = (of_band(part, name, band)[phase] for name in ("energy_ev", "oscillator_strength"))
    present = np.isfinite(energies)
    if not present.any():
        return
    energies, strengths, place = energies[present], strengths[present], (phase, band - 1)
    weights = part["weight"][phase, present]
    curve, error = spectrum(energies[:, None], strengths[:, None], weights, grid[window], width)
    part["band_absorptivity"][place][window] = curve
    part["band_absorptivity_error"][place][window] = error
    part["mean_strength"][place] = np.average(strengths, weights=weights)
    if part["mean_strength"][place] > DARK:
        position, height = _maximum(grid[window], curve)
        part["maximum_ev"][place] = position
        part["maximum_error_ev"][place] = _maximum_error(energies, strengths * weights, grid[window], width)
        part["maximum_absorptivity"][place] = height
        part["fwhm_ev"][place] = _full_width(grid[window], curve, height / 2)


def _maximum(grid: Array, curve: Array) -> tuple[float, float]:
    """The top of the parabola through the highest point and its two neighbours."""
    top = int(np.clip(curve.argmax(), 1, len(curve) - 2))
    slope = (curve[top + 1] - curve[top - 1]) / 2
    curvature = curve[top + 1] - 2 * curve[top] + curve[top - 1]
    offset = -slope / curvature if curvature < 0 else 0.0
    return grid[top] + offset * (grid[1] - grid[0]), curve[top] + offset * slope / 2


def _maximum_error(energies: Array, strengths: Array, grid: Array, width: float, draws: int = 200) -> float:
    """The spread of the maximum over resampled frames, in blocks that are as long as their correlation.

    A maximum jumps between the bumps of a poorly sampled band, which propagating its slope would miss.
    """
    n = len(energies)
    if n < 2:
        return np.nan
    mean = estimate(energies)
    block = min(int(2 * n / mean.n_effective) - 1, n // 2) or 1
    starts = np.random.default_rng(0).integers(n, size=(draws, -(-n // block), 1))
    picks = ((starts + np.arange(block)) % n).reshape(draws, -1)[:, :n]
    counts = np.array([np.bincount(pick, minlength=n) for pick in picks], dtype=float)
    grid = grid[(grid > energies.min() - width) & (grid < energies.max() + width)]
    batches = np.array_split(grid, min(len(grid), 1 + len(grid) * n // BATCH))
    curves = np.hstack([counts @ _lines(energies, strengths, batch, width) for batch in batches])
    positions = [_maximum(grid, curve)[0] for curve in curves if curve.max() > 0]
    return float(np.std(positions) * np.sqrt(n / (n - block)))


def _full_width(grid: Array, curve: Array, level: float) -> float:
    """The distance between the outermost crossings of `level`."""
    above = np.flatnonzero(curve >= level)
    rise, fall = [max(above[0] - 1, 0), above[0]], [min(above[-1] + 1, len(grid) - 1), above[-1]]
    return float(np.interp(level, curve[fall], grid[fall]) - np.interp(level, curve[rise], grid[rise]))
