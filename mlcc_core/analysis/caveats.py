"""The reasons to doubt a band's shift, in sentences."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mlcc_core.analysis import GAS, SOLUTION, VACUUM
from mlcc_core.analysis.layout import Part
from mlcc_core.analysis.membership import band_mean, highest_roots
from mlcc_core.analysis.shifts import LOW_CONFIDENCE, counted_phases
from mlcc_core.model.records import Array
from mlcc_core.model.result import TRIPLET
from mlcc_core.settings.analysis import BandDefinition
from mlcc_core.storage.store import CONVERGED

FEW_FRAMES = 10  # independent ones; with 10 the standard error is itself uncertain by a quarter
COMPUTED_SHARE = 0.5  # of a band's transition density in the roots, from which it counts as computed
LARGEST_RISE_EV = 1.0  # above its highest member, at which an absent band may still lie
OWN_BAND = "Define a band of your own under `analysis.bands`."
ABSENCES = {
    "above": "it lies above the computed states, which biases the shift. Raise `states`.",
    "mixed": f"it is computed, but mixed into roots that went to other bands or to none. {OWN_BAND}",
    "changed": f"no root resembles it, though the roots reach far above it. {OWN_BAND}",
}


def of_transition(part: Part, band: int, shares: Array, mixes_with: list[int]) -> list[str]:
    """For a band found by its transition density, of which each calculation's roots hold `shares`."""
    members = part["state_band"] == band
    n, uncertain, n_gas = (part[name][band - 1] for name in ("n_frames", "n_uncertain", "n_gas_frames"))
    # All roots together hold all of a transition density, so what the computed ones lack is in higher ones.
    multiplicity = part["band_multiplicity"][band - 1]
    reachable = highest_roots(part, multiplicity) < part["energy_ev"][members].max() + LARGEST_RISE_EV
    causes = np.where(shares >= COMPUTED_SHARE, "mixed", np.where(reachable, "above", "changed"))
    causes[members.any(axis=-1) | (part["status"] != CONVERGED)] = ""
    phases = counted_phases(part)
    pairs = causes[phases][:, (part["status"][phases] == CONVERGED).all(axis=0)]
    in_pairs = np.where((pairs[0] == "") | (pairs[-1] == "above"), pairs[-1], pairs[0])
    caveats = [_no_shift(part)] * (not n) + _absences(in_pairs, "frames")
    if n:
        unpaired = (part["status"][SOLUTION] == CONVERGED) & (part["status"][phases[-1]] == "")
        caveats += _absences(causes[SOLUTION, unpaired], "frames without a bare solute")
        caveats += _absences(causes[GAS, part["status"][GAS] == CONVERGED], "gas-phase frames")
    if multiplicity == TRIPLET:
        caveats = [text.replace("`states`", "`triplets`") for text in caveats]
    if not n:
        return caveats
    low = f"The assignment has a confidence under {LOW_CONFIDENCE} in"
    if uncertain:
        caveats.append(f"{low} {uncertain} of {n} frames.")
    if gas_uncertain := (band_mean(part, "band_confidence", members)[GAS] < LOW_CONFIDENCE).sum():
        caveats.append(f"{low} {gas_uncertain} of {n_gas} gas-phase frames.")
    if mixes_with:
        caveats.append(f"Mixes with band {' and '.join(map(str, mixes_with))}.")
    return caveats + _of_sampling(part, band)


def _no_shift(part: Part) -> str:
    where = "both in solution and in the bare solute" if VACUUM in counted_phases(part) else "in solution"
    return f"No frame has this band {where}, so it has no shift."


def _absences(causes: Array, frames: str) -> list[str]:
    return [
        f"Absent from {count} of {len(causes)} {frames}, where {text}"
        for cause, text in ABSENCES.items()
        if (count := (causes == cause).sum())
    ]


def of_definition(part: Part, band: int, definition: BandDefinition, members: Array) -> list[str]:
    """For a band of the user's own."""
    n, absent, n_gas = (part[name][band - 1] for name in ("n_frames", "n_absent", "n_gas_frames"))
    caveats = [_no_shift(part)] * (not n)
    if definition.merge and not members.any():
        return [*caveats, f"There is no band {max(definition.merge)} to merge."]
    if definition.root and not members.any():
        return [*caveats, f"Root {max(definition.root)} was not computed. Raise `states`."]
    if len(set(part["multiplicity"][members])) > 1:
        caveats.append("It merges singlets with triplets, which have no strength and so no weight in it.")
    if absent:
        caveats.append(f"Absent from {absent} of {n + absent} frames, which biases the shift.")
    if gas_absent := (part["status"][GAS] == CONVERGED).sum() - n_gas:
        caveats.append(f"Absent from {gas_absent} of {n_gas + gas_absent} gas-phase frames.")
    if definition.window_ev and (short := (highest_roots(part) < definition.window_ev[1]).sum()):
        caveats.append(
            f"In {short} calculations the last root lies below the window's upper end, so the window may "
            "hold more states. Raise `states`."
        )
    counts = members[[SOLUTION, VACUUM]].sum(axis=-1)
    paired = counts.all(axis=0)
    bands = np.sort(np.where(members, part["state_band"], -1), axis=-1)
    differing = (
        counts[0] != counts[1] if definition.merge else (bands[SOLUTION] != bands[VACUUM]).any(axis=-1)
    )
    if count := differing[paired].sum():
        caveats.append(
            f"In {count} of {n} frames it holds other transitions in solution than in the bare solute, and "
            "the shift includes that change."
        )
    return caveats + _of_sampling(part, band)


def _of_sampling(part: Part, band: int) -> list[str]:
    n, n_effective = part["n_frames"][band - 1], part["n_effective"][band - 1]
    if n == 1:
        return ["One frame gives no error bar."]
    if n and n_effective < FEW_FRAMES:
        return [f"With about {n_effective:.0f} independent frames, the error bar is itself uncertain."]
    return []


def message_kind(message: str) -> str:
    """Equal for messages that differ only in their numbers."""
    return re.sub(r"[-+−]?\d+(\.\d+)?(e[-+]?\d+)?", "#", message)


def of_input(warnings: Iterable[tuple[str, int, list[str]]]) -> list[str]:
    """Each kind of warning once, in its first wording. `warnings` has each calculation's phase and frame."""
    frames: set[tuple[bool, int]] = set()
    kinds: dict[str, tuple[str, set[tuple[bool, int]]]] = {}
    for phase, number, messages in warnings:
        frames.add(frame := (phase == "gas", number))
        for message in messages:
            kinds.setdefault(message_kind(message), (message, set()))[1].add(frame)
    totals = Counter(in_gas for in_gas, _ in frames)
    caveats = []
    for message, warned in kinds.values():
        counts = sorted(Counter(in_gas for in_gas, _ in warned).items())
        where = (f"{n} of {totals[in_gas]} {'gas-phase ' * in_gas}frames" for in_gas, n in counts)
        caveats.append(f"In {' and '.join(where)}: {message}")
    return caveats
