"""Bands on real transitions. The truth comes from symmetry or from how each case was made."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from analysis_cases import (
    ACETONE,
    FORMALDEHYDE,
    NITROETHENE,
    analysed,
    molecule,
    study,
    tda,
    tumbled,
    twisted,
    with_roots,
)

from mlcc_core.analysis import Calculation
from mlcc_core.analysis.ensemble import build_ensemble
from mlcc_core.errors import InputError
from mlcc_core.records import Character


@pytest.fixture(scope="module")
def formaldehyde():
    return tda(*FORMALDEHYDE, 4, "6-31g")


def bands(part, phase, frame=0):
    return part.state_band.sel(phase=phase, frame=frame).values.tolist()


@pytest.mark.parametrize(("basis", "cartesian"), [("cc-pvdz", False), ("6-31g*", True)])
def test_turning_mirroring_and_reordering_change_nothing(basis, cartesian):
    rng = np.random.default_rng(0)
    elements, positions = FORMALDEHYDE
    positions = positions + 0.08 * rng.normal(size=positions.shape)  # no symmetry is left
    order = [2, 1, 3, 0]
    part = analysed(
        vacuum=[tda(elements, positions, 4, basis, cartesian=cartesian)],
        solution=[tda(elements, tumbled(positions, rng), 4, basis, cartesian=cartesian)],
        gas=[
            tda([elements[i] for i in order], -tumbled(positions, rng)[order], 4, basis, cartesian=cartesian)
        ],
    )
    assert bands(part, "solution") == bands(part, "gas") == [1, 2, 3, 4]
    confidence = part.band_confidence.sel(frame=0).values
    assert confidence.min() > 0.995 and np.ptp(confidence, axis=0).max() < 1e-4


def test_distorted_frames_with_rotating_methyls_and_permuted_roots():
    rng = np.random.default_rng(1)
    elements, positions = ACETONE
    frames = []
    for _ in range(6):
        turned = twisted(positions, (0, 2), [4, 5, 6], rng.uniform(0, 360))
        turned = twisted(turned, (0, 3), [7, 8, 9], rng.uniform(0, 360))
        frames.append(tda(elements, tumbled(turned, rng, noise=0.02), 3))
    orders = [rng.permutation(3) for _ in frames[3:]]
    part = analysed(vacuum=frames[:3], solution=list(map(with_roots, frames[3:], orders)))
    for frame, order in enumerate(orders):
        assert bands(part, "vacuum", frame) == [1, 2, 3]
        assert bands(part, "solution", frame) == (order + 1).tolist()
    assert part.confidence.min() > 0.85
    assert part.description.sel(band=1).item().startswith("n→π*, from O2 to ")


def test_a_flipped_or_twisted_nitro_group_keeps_its_bands():
    rng = np.random.default_rng(2)
    elements, positions = NITROETHENE
    frames = [
        tda(elements, tumbled(twisted(positions, (3, 0), [1, 2], degrees), rng), 3)
        for degrees in (15, 195, -15, 150)
    ]
    part = analysed(vacuum=frames[:1], solution=frames[1:])
    assert all(bands(part, "solution", frame) == [1, 2, 3] for frame in range(3))
    assert part.band_confidence.min() > 0.9


def test_states_that_cross_are_followed():
    """Stretching C=O takes the σ→π* and the bright π→π* state below the Rydberg states."""
    elements, positions = FORMALDEHYDE
    stretched = positions + np.outer([0, 1, 0, 0], [0, 0, 0.08])
    short, long = (tda(elements, geometry, 5, "6-31+g") for geometry in (positions, stretched))
    assert (short.oscillator_strengths.argmax(), long.oscillator_strengths.argmax()) == (4, 2)
    part = analysed(vacuum=[short], solution=[long])
    assert bands(part, "solution") == [1, 3, 5, 2, 4]
    expected = long.excitation_energies_ev[2] - short.excitation_energies_ev[4]
    assert part.shift_ev.sel(band=5) == pytest.approx(expected)
    names = [text.partition(",")[0] for text in part.description.values]
    assert names == ["n→π*", "n→Rydberg", "σ→π*", "n→Rydberg", "π→π*"]
    assert part.description.values[0].endswith("dark") and part.description.values[4].endswith("bright")


def test_an_absent_band_is_not_replaced_by_another_state(formaldehyde):
    usual, other = with_roots(formaldehyde, [0, 1]), with_roots(formaldehyde, [0, 2])
    part = analysed(vacuum=[usual] * 4, solution=[usual, other, usual, usual])
    assert bands(part, "solution", 1) == [1, 3]
    assert part.n_frames.values.tolist() == [4, 3, 0] and part.n_absent.values.tolist() == [0, 1, 4]
    assert part.shift_ev.sel(band=2) == 0 and np.isnan(part.shift_ev.sel(band=3))
    assert "Absent from 1 of 4" in part.caveats.sel(band=2).item()


def mixed(result, share):
    """Roots 1 and 2 turned into each other, so that each keeps `share` of itself."""
    c = result.character
    densities = np.einsum("sk,skm,skn->smn", np.sqrt(c.nto_weights[:2]), c.nto_holes[:2], c.nto_particles[:2])
    keep, give = np.sqrt([share, 1 - share])
    u, sigma, vt = np.linalg.svd(np.tensordot([[keep, give], [-give, keep]], densities, 1))
    holes = u.mT[:, :8] * sigma[:, :8, None] * np.sqrt(8)
    character = Character(np.full((2, 8), 1 / 8), holes, vt[:, :8], np.ones(2), np.ones(2), np.zeros(2))
    return replace(with_roots(result, [0, 1]), character=character)


def test_mixing_lowers_the_confidence_even_in_the_first_frame(formaldehyde):
    pure = with_roots(formaldehyde, [0, 1])
    part = analysed(
        vacuum=[mixed(formaldehyde, 0.55), *[pure] * 9], solution=[*[pure] * 9, mixed(formaldehyde, 0.2)]
    )
    assert bands(part, "vacuum", 0) == [1, 2] and bands(part, "solution", 9) == [2, 1]
    confidence = part.band_confidence.sel(state=1)
    assert confidence.sel(phase="vacuum", frame=0) == pytest.approx(0.55, abs=0.04)
    assert confidence.sel(phase="solution", frame=9) == pytest.approx(0.8, abs=0.04)
    assert part.n_uncertain.values.tolist() == [1, 1]


def test_a_single_pair_reports_its_own_overlap(formaldehyde):
    part = analysed(vacuum=[with_roots(formaldehyde, [0, 1])], solution=[mixed(formaldehyde, 0.55)])
    assert part.confidence.values == pytest.approx(0.55, abs=0.01)
    assert "Mixes with band 2" in part.caveats.sel(band=1).item()


def test_a_state_of_the_solvent_gets_no_band_and_no_intensity():
    """The solvent is a stretched formaldehyde, whose n→π* state lies below the solute's."""
    elements, positions = FORMALDEHYDE
    neighbour = positions + np.outer([0, 1, 0, 0], [0, 0, 0.08]) + [4, 1, 0]
    pair = tda(elements * 2, np.vstack([positions, neighbour]), 2, n_solute=4)
    bare = tda(elements, positions, 1)
    part = analysed(vacuum=[bare], solution=[with_roots(pair, [0, 1], strengths=[1, 0])])
    assert bands(part, "solution") == [0, 1]
    assert abs(part.shift_ev.item()) < 0.05 and part.confidence.item() > 0.98
    assert part.molar_absorptivity.sel(phase="solution").max() == 0
    assert "start on the solvent" in part.notes.item()


def test_a_linear_molecule_and_an_atom():
    rng = np.random.default_rng(3)
    for elements, positions in (molecule("C 0 0 0; O 0 0 1.13"), molecule("Be 0 0 0")):
        first, second = (tda(elements, tumbled(positions, rng), 3, "6-31g") for _ in range(2))
        part = analysed(vacuum=[first], solution=[second])
        assert (part.n_frames > 0).sum() >= 2 and np.abs(part.shift_ev).max() < 1e-4


def test_another_molecule_in_the_gas_phase_is_refused(formaldehyde):
    water = tda(*molecule("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"), 1, "6-31g")
    with pytest.raises(InputError, match="H2O in gas frame 0, but CH2O"):
        analysed(vacuum=[formaldehyde], gas=[water])


def test_an_isomer_in_the_gas_phase_is_reported(formaldehyde):
    carbene = tda(*molecule("C 0 0 0; O 0 0 1.31; H 0 1.09 -0.23; H 0 -0.92 1.61"), 1, "6-31g")
    assert "bonded otherwise" in analysed(vacuum=[formaldehyde], gas=[carbene]).notes.item()


def test_orbitals_are_not_kept_in_memory(formaldehyde):
    c = formaldehyde.character
    copies = 200  # of each NTO pair, to make a frame's orbitals outweigh its other numbers

    def frames(n):
        for frame in range(n):
            large = [array.repeat(copies, axis=1) for array in (c.nto_weights, c.nto_holes, c.nto_particles)]
            character = replace(
                c, nto_weights=large[0], nto_holes=large[1], nto_particles=large[2] / copies**0.5
            )
            yield Calculation("s", "m", frame, "vacuum", replace(formaldehyde, character=character))

    peaks = []
    for n in (2, 12):
        tracemalloc.start()
        build_ensemble(frames(n), study(), 0.2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 2 * copies * c.nto_holes.nbytes
