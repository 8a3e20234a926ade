"""Which combinations of two mixing transitions are the bands: those whose coupling averages to zero.

Where vibrations mix A and B with either sign, the roots cluster no better about A and B than about A ± B,
whose energies and strengths are halfway between. Only the mean coupling tells the two choices apart.

With O[k,a] the overlap of root k with band a, S = OᵀO and H = Oᵀ E O, the gap and the coupling are

    Δ = H_aa / S_aa − H_bb / S_bb,    V = H_ab − S_ab (H_aa / S_aa + H_bb / S_bb) / 2

Neither changes if all its roots move together. A rotation by θ turns the vector (Δ, 2V) by −2θ.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.records import Array

SPANNED = 0.5  # share of both bands that a calculation's roots must hold
MIXING = 0.1  # the mean of Σ_k O[k,a]² O[k,b]², which is 0.5 for even mixtures
STANDARD_ERRORS = 3.0
FEWEST_CALCULATIONS = 4
SWEEPS = 5


def decoupling(overlaps: Sequence[Array], energies: Sequence[Array], phases: Sequence[str]) -> Array:
    """The orthogonal matrix (new band, band), by Jacobi rotations. It is 1 if no coupling is significant."""
    n_roots, n_bands = max(map(len, energies)), overlaps[0].shape[1]
    shares = np.array([np.pad(item, ((0, n_roots - len(item)), (0, 0))) for item in overlaps], dtype=float)
    levels = np.array([np.pad(item, (0, n_roots - len(item))) for item in energies])
    groups = [np.equal(phases, phase) for phase in sorted(set(phases))]
    rotation = np.eye(n_bands)
    for _ in range(SWEEPS):
        before = rotation.copy()
        for pair in map(list, combinations(range(n_bands), 2)):
            if angle := _angle(shares[..., pair], levels, groups):
                turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
                rotation[pair], shares[..., pair] = turn @ rotation[pair], shares[..., pair] @ turn.T
        if np.array_equal(rotation, before):
            break
    return rotation


def _angle(overlaps: Array, energies: Array, phases: list[Array]) -> float:
    """That which makes the phases' squared mean couplings least, if it removes over half of their sum.

    Each phase has its own mean, because the gaps of two bands that cross on solvation would cancel.
    """
    spanned = ((overlaps**2).sum(axis=1) > SPANNED).all(axis=1)
    means, is_coupled = [], False
    for chosen in (phase & spanned for phase in phases):
        if chosen.sum() >= FEWEST_CALCULATIONS:
            gaps, couplings = _gaps_and_couplings(overlaps[chosen], energies[chosen])
            coupling = estimate(couplings)
            means.append(gaps.mean() + 2j * coupling.mean)
            mixing = (overlaps[chosen] ** 2).prod(axis=2).sum(axis=1).mean()
            is_coupled |= bool(mixing > MIXING and abs(coupling.mean) > STANDARD_ERRORS * coupling.error)
    vectors = np.array(means)
    angle = float(np.angle(np.sum(vectors**2))) / 4
    before, after = (np.sum((vectors * np.exp(-2j * x)).imag ** 2) for x in (0, angle))
    return angle if is_coupled and after < before / 2 else 0.0


def _gaps_and_couplings(overlaps: Array, energies: Array) -> tuple[Array, Array]:
    S, H = overlaps.mT @ overlaps, overlaps.mT @ (energies[..., None] * overlaps)
    first, second = H[:, 0, 0] / S[:, 0, 0], H[:, 1, 1] / S[:, 1, 1]
    return first - second, H[:, 0, 1] - S[:, 0, 1] * (first + second) / 2
