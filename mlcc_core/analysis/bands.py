"""Follow each transition through frames and phases by its transition density.

A band is a template: the mean of its members' aligned transition densities. Each calculation's roots are
matched one to one with the templates so that the squared overlaps add up to the most. Templates and matches
are refined in turn, and bands that mix are then decoupled. Only that step reads energies, and only their
differences within a calculation, so the matching cannot favour any shift.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
from scipy.optimize import linear_sum_assignment

from mlcc_core.analysis.decoupling import decoupling
from mlcc_core.analysis.densities import Densities
from mlcc_core.model.records import Array

NO_BAND = -1
SMALLEST_MATCH = 0.3  # squared overlap; a transition spread evenly over three roots still has one member
MAJORITY = 0.5
RAREST = 0.1  # a band appears in at least this share of the calculations of some phase
PILOTS = 50  # calculations per phase that may start a band, which misses one of RAREST in 0.5% of studies
PASSES = 10


class Aligned(Protocol):
    """The densities of each calculation, on the same atoms and axes. They may stay on disk."""

    def __getitem__(self, index: int, /) -> Densities: ...


@dataclass(frozen=True)
class Bands:
    templates: Array  # (band, hole function, particle function), of unit norm
    members: list[Array]  # per calculation and root: the index of its band, or NO_BAND
    confidences: list[Array]  # per calculation and root: squared overlap with the band's other members
    shares: list[Array]  # per calculation, (root, band): squared overlap with each template

    def joined(self, other: "Bands") -> "Bands":
        """With the bands of other roots of the same calculations, numbered after these."""
        members = [
            np.where(second == NO_BAND, first, second + len(self.templates))
            for first, second in zip(self.members, other.members, strict=True)
        ]
        return Bands(
            np.concatenate([self.templates, other.templates]),
            members,
            list(map(np.fmax, self.confidences, other.confidences)),
            [np.hstack(pair) for pair in zip(self.shares, other.shares, strict=True)],
        )


def find_bands(
    densities: Aligned, phases: Sequence[str], eligible: Sequence[Array], energies: Sequence[Array]
) -> Bands:
    """Sort the `eligible` roots of aligned calculations into bands. One item is held at a time."""
    counts = Counter(phases)
    weights = [1 / counts[phase] for phase in phases]  # each phase has an equal say in a template
    templates = _first_templates(densities, _pilots(phases), eligible)
    members: list[Array] = []
    for remaining in reversed(range(PASSES)):
        previous = members
        members, sums = _match_all(densities, weights, eligible, templates)
        kept = _distinct(sums, _presence(members, phases, len(sums)))
        if not remaining or (len(kept) == len(sums) and _equal(members, previous)):
            break
        templates = _normalised(sums[kept])

    templates = _normalised(sums)
    overlaps = [densities[index].overlaps(templates) for index in range(len(phases))]
    of_eligible = [item * allowed[:, None] for item, allowed in zip(overlaps, eligible, strict=True)]
    rotation = decoupling(of_eligible, energies, phases).astype(templates.dtype)
    if not np.array_equal(rotation, np.eye(len(rotation))):
        templates = _normalised(np.tensordot(rotation, templates, 1))
        members, sums = _match_all(densities, weights, eligible, templates)
        overlaps = [densities[index].overlaps(templates) for index in range(len(phases))]

    confidences = []
    for index, (weight, bands) in enumerate(zip(weights, members, strict=True)):
        item = densities[index]
        confidences.append(_confidences(item, weight, bands, item.overlaps(sums), sums))
    return Bands(templates, members, confidences, [item**2 for item in overlaps])


def find_bands_by_spin(
    densities: Aligned,
    phases: Sequence[str],
    eligible: Sequence[Array],
    energies: Sequence[Array],
    multiplicities: Sequence[Array],
) -> Bands:
    """A triplet looks like the singlet of the same transition, so each multiplicity is sorted by itself."""
    found = []
    for multiplicity in np.unique(np.concatenate(multiplicities)):
        masks = [of_roots == multiplicity for of_roots in multiplicities]
        bands = find_bands(densities, phases, list(map(np.logical_and, eligible, masks)), energies)
        for shares, mask in zip(bands.shares, masks, strict=True):
            shares[~mask] = 0
        found.append(bands)
    return reduce(Bands.joined, found)


def _pilots(phases: Sequence[str]) -> list[int]:
    """Evenly spread calculations of each phase, the bare solute first because its states mix least."""
    chosen = []
    for phase in ("vacuum", "solution", "gas"):
        indices = [index for index, other in enumerate(phases) if other == phase]
        chosen += indices[:: max(1, len(indices) // PILOTS)]
    return chosen


def _first_templates(densities: Aligned, pilots: list[int], eligible: Sequence[Array]) -> Array:
    """A root that matches no band starts one, if most of it is on the solute and unlike all bands so far."""
    size = densities[0].holes.shape[-1]
    templates = np.zeros((0, size, size), dtype=np.float32)
    for index in pilots:
        item = densities[index]
        unmatched = match(item.overlaps(templates), eligible[index]) == NO_BAND
        for state in np.flatnonzero(unmatched & eligible[index]).tolist():
            remainder = item.matrix(state) - np.tensordot(item.overlaps(templates)[state], templates, 1)
            if (remainder**2).sum() > MAJORITY:
                templates = np.concatenate([templates, _normalised(remainder[None])])
    return templates


def match(overlaps: Array, eligible: Array, smallest: float = SMALLEST_MATCH) -> Array:
    """For each row of `overlaps` its own column, or NO_BAND."""
    scores = overlaps**2 * eligible[:, None]
    scores[scores < smallest] = 0
    states, bands = linear_sum_assignment(scores, maximize=True)
    members = np.full(len(scores), NO_BAND)
    members[states] = np.where(scores[states, bands] > 0, bands, NO_BAND)
    return members


def _match_all(
    densities: Aligned, weights: list[float], eligible: Sequence[Array], templates: Array
) -> tuple[list[Array], Array]:
    """The members, and each band's weighted sum of their densities with the arbitrary signs removed."""
    members, sums = [], np.zeros_like(templates)
    for index, (weight, allowed) in enumerate(zip(weights, eligible, strict=True)):
        item = densities[index]
        overlaps = item.overlaps(templates)
        bands = match(overlaps, allowed)
        for state in np.flatnonzero(bands != NO_BAND).tolist():
            sums[bands[state]] += weight * np.sign(overlaps[state, bands[state]]) * item.matrix(state)
        members.append(bands)
    return members, sums


def _presence(members: list[Array], phases: Sequence[str], n_bands: int) -> Array:
    """(phase, band): the share of the phase's calculations that hold the band."""
    held = np.array([np.isin(np.arange(n_bands), bands) for bands in members])
    return np.array([held[np.array(phases) == phase].mean(axis=0) for phase in sorted(set(phases))])


def _distinct(sums: Array, presence: Array) -> list[int]:
    """The bands that are neither rare nor a second copy of a commoner one."""
    templates = _normalised(sums)
    kept: list[int] = []
    for band in np.argsort(-presence.sum(axis=0), kind="stable"):
        copy = any(np.vdot(templates[band], templates[other]) ** 2 > MAJORITY for other in kept)
        if presence[:, band].max() >= RAREST and not copy:
            kept.append(int(band))
    return sorted(kept)


def _confidences(item: Densities, weight: float, bands: Array, overlaps: Array, sums: Array) -> Array:
    """Each member's squared overlap with its band once it is taken out, so that it cannot vouch for itself.

    NaN for a root without a band, and for a band's only member.
    """
    states = np.flatnonzero(bands != NO_BAND)
    self_overlap = weight * item.squared_norms()[states]
    overlap = np.abs(overlaps[states, bands[states]])
    whole = _squared_norms(sums)[bands[states]]
    others = whole - 2 * weight * overlap + weight * self_overlap
    confidences = np.full(len(bands), np.nan)
    confidences[states] = (overlap - self_overlap) ** 2 / np.where(others > 1e-4 * whole, others, np.nan)
    return confidences.clip(max=1)


def _equal(first: list[Array], second: list[Array]) -> bool:
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _squared_norms(matrices: Array) -> Array:
    return np.array([np.vdot(matrix, matrix) for matrix in matrices], dtype=matrices.dtype)


def _normalised(matrices: Array) -> Array:
    return matrices / np.sqrt(_squared_norms(matrices)).clip(min=1e-30)[:, None, None]
