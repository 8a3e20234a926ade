"""Means of autocorrelated series, by the initial monotone sequence of Geyer, Statistical Science (1992)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mlcc_core.analysis import FEWEST_HIGH_LEVEL_FRAMES
from mlcc_core.model.records import Array

NO_SPREAD = 1e-8  # a variance in eV² that is convergence noise
ONE_FRAME = 1.01  # a Kish count below this leaves nothing to take an error from


@dataclass(frozen=True)
class Estimate:
    """A mean with one standard error. The error is NaN below two frames, and the mean below one."""

    mean: Array
    error: Array
    n_effective: Array  # the number of independent frames that would give this error
    n: int
    freedom: Array  # the degrees of freedom of the error
    inflation: Array  # the squared error over that of independent frames

    @property
    def half_width(self) -> Array:
        """Half of the 95% confidence interval, by Student's t."""
        return stdtrit(self.freedom, 0.975) * self.error

    def frames_needed(self, error: float) -> Array:
        """How many frames in all, at the present spacing in time, would bring the error down to `error`."""
        return np.maximum(np.ceil(self.n * (self.error / error) ** 2), 2)


def estimate(series: Array, weights: Array | None = None) -> Estimate:
    """The mean along the first axis, whose frames are in the order of time and may have positive weights."""
    n = len(series)
    unknown = np.full(series.shape[1:], np.nan)
    if n < 2:
        return Estimate(series[0] if n else unknown, unknown, np.full_like(unknown, n), n, unknown, unknown)
    shares = _shares(weights, n)
    mean = np.average(series, axis=0, weights=weights)
    influences = (shares * (series - mean).T).T
    g, kish = _inefficiency(influences), 1 / (shares @ shares)
    if kish < ONE_FRAME:
        return Estimate(mean, unknown, np.ones_like(unknown), n, unknown, unknown)
    # A heavy frame draws the mean towards itself, and keeps only this much of its squared deviation.
    kept = 1 - 2 * shares + 1 / kish
    variance = _inflation(g, n) * (np.square(influences).T / kept).T.sum(axis=0)
    # With a neighbour correlation ρ, the variance keeps (1-ρ²)/(1+ρ²) = 2g/(1+g²) of its degrees of freedom.
    return Estimate(mean, np.sqrt(variance), kish / g, n, (kish - 1) * 2 * g / (1 + g**2), _inflation(g, n))


def corrected(low_level: Array, high_level: Array, weights: Array) -> Estimate:
    """The mean that `high_level`, which is NaN in most frames, would have over all frames of `low_level`.

    This is the control variate with a fitted slope: ⟨high − β low⟩ over the few frames, plus β ⟨low⟩.
    Frames where `low_level` is NaN are left out.
    """
    known = np.isfinite(low_level)
    low_level, high_level, weights = low_level[known], high_level[known], weights[known]
    few = np.isfinite(high_level)
    x, y = low_level[few], high_level[few]
    if len(y) < FEWEST_HIGH_LEVEL_FRAMES:
        return estimate(np.zeros(0))
    shares = _shares(weights[few], len(y))
    m = 1 / (shares @ shares)  # what the few frames count for, by their weights
    if m < FEWEST_HIGH_LEVEL_FRAMES - 0.5:
        return estimate(np.zeros(0))
    deviations = x - shares @ x
    spread = shares @ deviations**2
    if spread < NO_SPREAD:
        return estimate(y, weights[few])
    slope = shares @ (deviations * y) / spread
    control, residual = estimate(low_level, weights), estimate(y - slope * x, weights[few])
    # The slope takes a degree of freedom, and its own error counts as far as the few frames are untypical.
    leverage = 1 + (control.mean - shares @ x) ** 2 / spread
    residual_variance = residual.error**2 * leverage * (m - 1) / (m - 2)
    variances = np.array([(slope * control.error) ** 2, residual_variance]) + 1e-30
    freedoms = np.array([control.freedom, residual.freedom * (m - 2) / (m - 1)])
    freedom = variances.sum() ** 2 / np.sum(variances**2 / freedoms)  # Welch and Satterthwaite
    mean, error = residual.mean + slope * control.mean, np.sqrt(variances.sum())
    return Estimate(mean, error, control.n_effective, control.n, freedom, control.inflation)


def running(series: Array, weights: Array | None = None, points: int = 60) -> list[Estimate]:
    """The estimate from the first n frames, for up to `points` values of n that end with all frames."""
    counts = np.unique(np.linspace(1, len(series), min(points, len(series))).round().astype(int))
    return [estimate(series[:n], None if weights is None else weights[:n]) for n in counts]


def _shares(weights: Array | None, n: int) -> Array:
    return np.full(n, 1 / n) if weights is None else weights / weights.sum()


def _inflation(g: Array, n: int) -> Array:
    """The statistical inefficiency g, times the factor by which correlation lowers the sample variance."""
    return g * (n - 1) / (n - g)


def _inefficiency(deviations: Array) -> Array:
    """g = 1 + 2 Σ ρ(lag), the number of frames that are worth one independent frame.

    Two estimates are made and the larger is kept. Geyer's initial monotone sequence sees slow motions
    under fast noise, but is too small in a short series. The exponential decay through ρ(1) needs few
    frames. A negative correlation is taken for noise, so g ≥ 1.
    """
    n = len(deviations)
    power = np.abs(np.fft.rfft(deviations, 2 * n, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: n - n % 2]
    rho = np.divide(covariance, covariance[0], out=np.zeros_like(covariance), where=covariance[0] > 0)

    pairs = np.minimum.accumulate(rho[0::2] + rho[1::2], axis=0)
    sequence = 2 * pairs.clip(min=0).sum(axis=0) - 1

    # Subtracting the sample's own mean lowers ρ(1) by 1/n even when the frames are independent.
    neighbour = (rho[1] + 1 / n).clip(0, 0.999)
    exponential = (1 + neighbour) / (1 - neighbour)
    return np.maximum(sequence, exponential).clip(1, n / 2)
