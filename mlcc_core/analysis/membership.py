"""Which roots make up a band, and the band's value in each calculation.

`members` is a mask over (phase, frame, state). A band that was found by its transition density has at most
one member in a calculation. One that the user defined may have several.
"""

import numpy as np

from mlcc_core.analysis import ON_SOLVENT
from mlcc_core.analysis.layout import Part
from mlcc_core.model.records import Array
from mlcc_core.model.result import DARK, SINGLET
from mlcc_core.settings.analysis import BandDefinition

CENTRE_WIDTH_EV = 0.5  # a standard deviation
CENTRE_STEPS = 50


def energies_of(part: Part, multiplicity: int = SINGLET) -> Array:
    """As (phase, frame, state), with NaN for all other roots."""
    return np.where(part["multiplicity"] == multiplicity, part["energy_ev"], np.nan)


def solute_roots(part: Part) -> Array:
    """The singlets but the solvent's, whose absorption grows with the number of molecules."""
    solvent = (part["hole_on_solute"] < ON_SOLVENT) & (part["particle_on_solute"] < ON_SOLVENT)
    return np.isfinite(energies_of(part)) & ~solvent


def defined_members(part: Part, definition: BandDefinition) -> Array:
    """No root at all if the definition names a root or a band that does not exist."""
    energies = energies_of(part)
    if definition.window_ev:
        low, high = definition.window_ev
        return solute_roots(part) & (low <= energies) & (energies < high)
    if definition.root:
        chosen = np.isin(np.arange(1, energies.shape[-1] + 1), definition.root) & np.isfinite(energies)
        return chosen & (chosen.sum(axis=-1, keepdims=True) == len(set(definition.root)))
    assert definition.merge
    all_exist = max(definition.merge) <= part["state_band"].max(initial=0)
    return np.isin(part["state_band"], definition.merge) & all_exist


def member_shares(part: Part, members: Array) -> Array:
    """Each root's weight in its band: by strength, where a calculation has several members."""
    weights = members * np.fmax(part["oscillator_strength"], DARK)
    totals = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)


def band_mean(part: Part, name: str, members: Array) -> Array:
    """A variable of the roots as (phase, frame). NaN where the band has no member."""
    means = np.where(members, member_shares(part, members) * part[name], 0).sum(axis=-1)
    return np.where(members.any(axis=-1), means, np.nan)


def band_centre(energies: Array, shares: Array, start: Array) -> Array:
    """The maximum, uphill from `start`, of broad Gaussians at the roots' `energies` with heights `shares`.

    Close roots so count as their weighted mean, which their mixing does not move, and far ones not at all.
    """
    energies, centre = np.nan_to_num(energies), start
    for _ in range(CENTRE_STEPS):
        weights = shares * np.exp(-0.5 * ((energies - centre[..., None]) / CENTRE_WIDTH_EV) ** 2)
        centre = (weights * energies).sum(axis=-1) / weights.sum(axis=-1)
    return centre


def highest_roots(part: Part, multiplicity: int = SINGLET) -> Array:
    """The energy of each calculation's last root, as (phase, frame)."""
    return np.fmax.reduce(energies_of(part, multiplicity), axis=-1, initial=np.nan)
