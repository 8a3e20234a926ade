"""Solvent against solvent: the shift of each band from one system to another.

Two trajectories share no solute geometry, so the solute's vibrations stay in the difference. A correction's
low-level frames therefore act on each system's energy in solution, not on its electronic shift.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis import SOLUTION, VACUUM
from mlcc_core.analysis.caveats import FEW_FRAMES
from mlcc_core.analysis.layout import Part, part_of
from mlcc_core.analysis.membership import band_mean
from mlcc_core.analysis.shifts import LOW_CONFIDENCE, MOST_DOUBTFUL, direction
from mlcc_core.analysis.statistics import Estimate, corrected, estimate
from mlcc_core.model.records import Array
from mlcc_core.model.status import CONVERGED
from mlcc_core.settings.comparisons import compared_systems
from mlcc_core.settings.study import low_level_methods, low_levels_of_presets

SAME_ENERGY_HARTREE = 1e-7  # two bare solutes this close have the same geometry
STOKES = "One system absorbs and the other emits, so this includes the Stokes shift."
UNKNOWN = estimate(np.zeros(0))


@dataclass(frozen=True)
class Side:
    """One band in one system, frame by frame. The energies are (phase, frame), and NaN without the band."""

    system: str
    band: int
    energies: Array
    low_level: Array | None  # the same band's energies by the low-level method of a correction
    weights: Array
    bare_solutes: Array  # each frame's Hartree-Fock energy, which tells geometries apart
    strength: float
    truncation_error: float
    is_doubtful: bool  # absent or uncertain in so many frames that they could turn a sign
    is_single: bool  # one geometry of the solute alone, which is no sample
    caveats: list[str]

    @property
    def n_frames(self) -> int:
        return int(np.isfinite(self.energies[SOLUTION]).sum())

    @property
    def n_low_level_frames(self) -> int:
        return 0 if self.low_level is None else int(np.isfinite(self.low_level[SOLUTION]).sum())

    def mean(self, electronic: bool = False) -> Estimate:
        """The best estimate of the energy in solution, or of its `electronic` shift from the bare solute."""

        def quantity(energies: Array) -> Array:
            return energies[SOLUTION] - energies[VACUUM] if electronic else energies[SOLUTION]

        low_level = None if self.low_level is None else quantity(self.low_level)
        mean = _best(quantity(self.energies), low_level, self.weights)
        return replace(mean, error=np.zeros(()), freedom=np.ones(())) if self.is_single else mean

    def minus(self, other: "Side") -> "Side":
        both = self.low_level is not None and other.low_level is not None
        low_level = self.low_level - other.low_level if both else None  # type: ignore[operator]
        return replace(self, energies=self.energies - other.energies, low_level=low_level)


@dataclass(frozen=True)
class SolventShift:
    """One band by one method, from the system `start` to the system `end`."""

    systems: tuple[str, str]
    method: str
    description: str
    band_name: str
    multiplicity: int
    start: Side | None  # None where that system lacks the band
    end: Side | None
    caveats: list[str]

    @property
    def is_paired(self) -> bool:
        """Whether the systems have the same solute in the same frames, so that its vibrations cancel."""
        if not (self.start and self.end):
            return False
        solutes = self.start.bare_solutes, self.end.bare_solutes
        known = np.isfinite(solutes[0] - solutes[1])
        return bool(
            known.sum() > max(1, (1 - MOST_DOUBTFUL) * np.isfinite(solutes).any(axis=0).sum())
            and np.abs(solutes[0] - solutes[1])[known].max() < SAME_ENERGY_HARTREE < np.ptp(solutes[0][known])
            and np.allclose(self.start.weights[known], self.end.weights[known])
        )

    def shift(self, electronic: bool = False) -> Estimate:
        """In the energy in solution, or in its `electronic` part alone."""
        if not (self.start and self.end):
            return UNKNOWN
        if self.is_paired:
            return self.end.minus(self.start).mean(electronic)
        return difference(self.end.mean(electronic), self.start.mean(electronic))

    @property
    def direction(self) -> str:
        if not (self.start and self.end) or self.start.is_doubtful or self.end.is_doubtful:
            return ""
        return direction(self.shift(), np.fmax(self.start.truncation_error, self.end.truncation_error))


def difference(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent means, with the degrees of freedom of Welch and Satterthwaite."""
    if not (first.n and second.n):
        return UNKNOWN
    variances = np.array([first.error, second.error]) ** 2 + 1e-30
    freedom = variances.sum() ** 2 / np.sum(variances**2 / np.array([first.freedom, second.freedom]))
    # The smaller sample limits what can be said, but a single geometry is none.
    smaller = min((first, second), key=lambda mean: (mean.n == 1 and mean.error == 0, mean.n_effective))
    mean, error = first.mean - second.mean, np.hypot(first.error, second.error)
    return replace(smaller, mean=mean, error=error, freedom=freedom)


def reported_methods(settings: Mapping[str, Any]) -> list[str]:
    """The low-level methods of corrections come last, and a preset's own is no result at all."""
    low_level, of_presets = low_level_methods(settings), low_levels_of_presets(settings)
    names = [method["name"] for method in settings["methods"] if method["name"] not in of_presets]
    return sorted(names, key=lambda name: name in low_level.values())


def solvent_shifts(ensemble: xr.Dataset) -> list[SolventShift]:
    """By comparison, then by method as in `reported_methods`, then by rising energy in `start`."""
    settings = json.loads(ensemble.attrs["settings"])
    shifts = []
    for pair in compared_systems(settings):
        for method in reported_methods(settings):
            shifts += sorted(_compare(ensemble, pair, method), key=_order)
    return shifts


def _order(shift: SolventShift) -> tuple[bool, float]:
    side = shift.start or shift.end
    return shift.start is None, float(side.mean().mean) if side else 0.0


def _compare(ensemble: xr.Dataset, pair: tuple[str, str], method: str) -> Iterator[SolventShift]:
    parts = [part_of(ensemble, system, method) for system in pair]
    start, end = (sides_of(ensemble, system, method) for system in pair)
    if len({part["process"].item() or "absorption" for part in parts}) > 1:
        end = {band: replace(side, caveats=[STOKES, *side.caveats]) for band, side in end.items()}
    matches = parts[0]["band_in_other_system"][ensemble.indexes["system"].get_loc(pair[1])]
    pairs: list[tuple[Side | None, Side | None]]
    pairs = [(side, end.pop(matches[band - 1], None)) for band, side in start.items()]
    pairs += [(None, side) for side in end.values()]
    for sides in pairs:
        part, side = next((part, side) for part, side in zip(parts, sides, strict=True) if side)
        caveats = [f"{item.system}: {text}" for item in sides if item for text in item.caveats]
        if not all(sides):
            caveats = [_why_unmatched(pair[sides.index(None)], parts[sides.index(None)])]
        description, name = part["description"][side.band - 1], part["band_name"][side.band - 1]
        multiplicity = int(part["band_multiplicity"][side.band - 1])
        yield SolventShift(pair, method, description, name, multiplicity, sides[0], sides[1], caveats)


def _why_unmatched(system: str, part: Part) -> str:
    if not (part["status"][SOLUTION] == CONVERGED).any():
        return f"No calculation of {system} converged, so there is no shift."
    return (
        f"No band of {system} resembles this one, so it has no shift. Raise `states`, or define the band "
        "for both systems under `analysis.bands`."
    )


def sides_of(ensemble: xr.Dataset, system: str, method: str) -> dict[int, Side]:
    """The bands that some frame has in solution."""
    low_level = low_level_methods(json.loads(ensemble.attrs["settings"])).get(method)
    part, low = part_of(ensemble, system, method), part_of(ensemble, system, low_level) if low_level else None
    present = np.isfinite(part["band_energy_ev"][SOLUTION]).any(axis=0)
    return {band: _side(system, part, low, band) for band in (np.flatnonzero(present) + 1).tolist()}


def _side(system: str, part: Part, low: Part | None, band: int) -> Side:
    energies, counterpart = part["band_energy_ev"][..., band - 1], part["counterpart"][band - 1]
    caveats, is_doubtful = _doubts(part, band, "frames")
    weights, low_level = (low or part)["weight"][SOLUTION], None
    if low and counterpart:
        low_level = low["band_energy_ev"][..., counterpart - 1]
        if corrected(low_level[SOLUTION], energies[SOLUTION], weights).n:
            of_low_level, doubtful = _doubts(low, counterpart, "low-level frames")
            caveats, is_doubtful = caveats + of_low_level, is_doubtful or doubtful
        else:
            low_level = None
    if low and low_level is None:
        caveats.append("The low-level method could not correct this band, so only these few frames count.")
    attempted = part["status"][SOLUTION] != ""
    references = part["reference_energy_hartree"][:, attempted]
    is_alone = np.abs(references[SOLUTION] - references[VACUUM]).max() < SAME_ENERGY_HARTREE
    is_single = bool(attempted.sum() == 1 and is_alone)
    mean = _best(energies[SOLUTION], None if low_level is None else low_level[SOLUTION], weights)
    if is_single:
        caveats.append("This is one geometry, so the shift includes the solute's thermal motion.")
    elif mean.n == 1:
        caveats.append("One frame gives no error bar.")
    elif mean.n_effective < FEW_FRAMES:
        caveats.append(
            f"With about {mean.n_effective:.0f} independent frames, the error bar is itself uncertain."
        )
    return Side(
        system,
        band,
        energies,
        low_level,
        weights,
        (low or part)["reference_energy_hartree"][VACUUM],
        part["mean_strength"][SOLUTION, band - 1],
        part["truncation_error_ev"].item(),
        is_doubtful,
        is_single,
        caveats + part["input_caveats"].item().splitlines(),
    )


def _doubts(part: Part, band: int, frames: str) -> tuple[list[str], bool]:
    """What speaks against the band's mean in solution, and whether that is enough to turn a sign."""
    status = part["status"][SOLUTION]
    n_attempted, n_converged = (status != "").sum(), (status == CONVERGED).sum()
    n = np.isfinite(part["band_energy_ev"][SOLUTION, :, band - 1]).sum()
    uncertain = (
        band_mean(part, "band_confidence", part["state_band"] == band)[SOLUTION] < LOW_CONFIDENCE
    ).sum()
    caveats = []
    if n_converged < n_attempted:
        caveats.append(f"{n_attempted - n_converged} of {n_attempted} {frames} failed, and are left out.")
    if n < n_converged:
        caveats.append(f"Absent from {n_converged - n} of {n_converged} {frames}, which biases the shift.")
    if uncertain:
        caveats.append(
            f"The assignment has a confidence under {LOW_CONFIDENCE} in {uncertain} of {n} {frames}."
        )
    return caveats, bool(n_converged - n + uncertain > MOST_DOUBTFUL * n_converged)


def _best(values: Array, low_level: Array | None, weights: Array) -> Estimate:
    if low_level is not None and (mean := corrected(low_level, values, weights)).n:
        return mean
    known = np.isfinite(values)
    return estimate(values[known], weights[known])
