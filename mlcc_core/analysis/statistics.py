"""Means of series whose neighbouring frames may be correlated."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mlcc_core.records import Array


@dataclass(frozen=True)
class Estimate:
    """A mean with one standard error. The error is NaN below two frames, and the mean below one."""

    mean: Array
    error: Array
    n_effective: Array  # the number of independent frames that would give this error
    n: int

    @property
    def half_width(self) -> Array:
        """Half of the 95% confidence interval, by Student's t.

        With a neighbour correlation ρ, the variance has (1-ρ²)/(1+ρ²) = 2g/(1+g²) of its degrees of freedom.
        """
        g = self.n / np.maximum(self.n_effective, 1)
        return stdtrit((self.n - 1) * 2 * g / (1 + g**2), 0.975) * self.error

    @property
    def inflation(self) -> Array:
        """The squared error over that of independent frames."""
        return _inflation(self.n / self.n_effective, self.n)

    def frames_needed(self, error: float) -> Array:
        """How many frames in all, at the present spacing in time, would bring the error down to `error`."""
        return np.maximum(np.ceil(self.n * (self.error / error) ** 2), 2)


def estimate(series: Array) -> Estimate:
    """The mean along the first axis, whose frames are in the order of time."""
    n = len(series)
    unknown = np.full(series.shape[1:], np.nan)
    if n < 2:
        return Estimate(series[0] if n else unknown, unknown, np.full_like(unknown, n), n)
    mean = series.mean(axis=0)
    g = _inefficiency(series - mean)
    variance = _inflation(g, n) * series.var(axis=0, ddof=1) / n
    return Estimate(mean, np.sqrt(variance), n / g, n)


def running(series: Array, points: int = 60) -> list[Estimate]:
    """The estimate from the first n frames, for up to `points` values of n that end with all frames."""
    counts = np.unique(np.linspace(1, len(series), min(points, len(series))).round().astype(int))
    return [estimate(series[:n]) for n in counts]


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
