"""Bands on real transitions. The truth comes from symmetry or from how each case was made."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers.analysis_cases import (
    ACETONE,
    ACROLEIN,
    BIFURAN,
    FORMALDEHYDE,
    METHOXYETHENE,
    NITROETHENE,
    analysed,
    molecule,
    study,
    tda,
    tumbled,
    twisted,
    with_roots,
)
from scipy.linalg import hadamard

from mlcc_core.analysis import Calculation
from mlcc_core.analysis.alignment import Geometry, align
from mlcc_core.analysis.decoupling import decoupling
from mlcc_core.analysis.ensemble import build_ensemble
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Character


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


@pytest.mark.parametrize(
    ("dye", "moved", "angles", "states"),
    [
        (ACROLEIN, [2, 3], (0, 180, 20, 150), 4),
        (ACROLEIN, [2, 3], (110, 0, 180), 4),
        (METHOXYETHENE, [2, 3, 4, 5], (0, 150), 2),
        (BIFURAN, list(range(2, 9)), (15, 150), 1),
    ],
    ids=["s-cis and s-trans", "from a twisted first frame", "a rotating donor", "a biaryl"],
)
def test_the_bright_state_is_one_band_in_all_rotamers(dye, moved, angles, states):
    rng = np.random.default_rng(4)
    elements, positions = dye
    frames = [
        tda(elements, tumbled(twisted(positions, (0, 1), moved, angle), rng), states) for angle in angles
    ]
    part = analysed(vacuum=frames, solution=frames)
    (bright,) = {
        bands(part, "vacuum", n)[frame.oscillator_strengths.argmax()] for n, frame in enumerate(frames)
    }
    band = part.sel(band=bright)
    assert band.n_frames == len(frames) and band.confidence > 0.7 and "states" not in band.caveats.item()
    if dye is ACROLEIN:
        # With the wrong sign of one π orbital, the lowest n→π* state of s-cis is the second one of s-trans.
        assert {bands(part, "vacuum", n)[0] for n in range(len(frames))} == {1} != {bright}


def test_the_pi_overlap_keeps_its_sign_between_any_two_twists():
    rng = np.random.default_rng(5)
    elements, positions = BIFURAN
    for _ in range(25):
        angles = rng.choice([0, 180], 2) + rng.uniform(-82, 82, 2)
        anchor, other = (
            Geometry(elements, tumbled(twisted(positions, (0, 1), list(range(2, 9)), angle), rng))
            for angle in angles
        )
        alignment = align(other, anchor)
        # The normals of the two rings at their far atoms, signed so that they overlap positively.
        normals = []
        for atoms in (anchor.positions, other.positions[alignment.atoms]):
            first, second = (np.cross(atoms[n] - atoms[n + 1], atoms[n] - atoms[n - 1]) for n in (3, 10))
            normals.append(np.array([first, second * np.sign(first @ second)]))
        first, second = np.einsum("ax,axy,ay->a", normals[0], alignment.rotations[[3, 10]], normals[1])
        assert first * second > 0, angles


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


@pytest.mark.parametrize(("last_root_ev", "advice"), [(8.5, True), (12, False)])
def test_more_states_are_advised_only_if_the_band_can_lie_above_the_roots(formaldehyde, last_root_ev, advice):
    usual, other = (
        with_roots(formaldehyde, [0, 1], [4, 9]),
        with_roots(formaldehyde, [0, 2], [4, last_root_ev]),
    )
    part = analysed(vacuum=[usual] * 2, solution=[usual, other], gas=[other])
    caveats = part.caveats.sel(band=bands(part, "vacuum")[1]).item()
    assert "Absent from 1 of 2 frames" in caveats and "Absent from 1 of 1 gas-phase" in caveats
    assert caveats.count("Raise `states`") == 2 * advice


def test_a_band_that_is_spread_over_the_roots_needs_no_more_of_them(formaldehyde):
    """Each root holds a quarter of each band, which is too little for a match."""
    part = analysed(
        vacuum=[formaldehyde] * 12, solution=[formaldehyde] * 11 + [turned(formaldehyde, hadamard(4) / 2)]
    )
    assert bands(part, "solution", 11) == [0] * 4 and part.n_absent.values.tolist() == [1] * 4
    assert all("computed, but mixed" in text and "states" not in text for text in part.caveats.values)


def mixed(result, share):
    """Roots 1 and 2 turned into each other, so that each keeps `share` of itself."""
    keep, give = np.sqrt([share, 1 - share])
    return turned(result, [[keep, give], [-give, keep]])


def turned(result, rotation):
    """The lowest roots, as the combinations in the rows of `rotation`."""
    c, n = result.character, len(rotation)
    densities = np.einsum("sk,skm,skn->smn", np.sqrt(c.nto_weights[:n]), c.nto_holes[:n], c.nto_particles[:n])
    u, sigma, vt = np.linalg.svd(np.tensordot(rotation, densities, 1))
    holes = u.mT[:, :8] * sigma[:, :8, None] * np.sqrt(8)
    character = Character(np.full((n, 8), 1 / 8), holes, vt[:, :8], np.ones(n), np.ones(n), np.zeros(n))
    return replace(with_roots(result, range(n)), character=character)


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


@pytest.mark.parametrize("gap", [-0.2, -0.02, 0.02, 0.2, 3.0])
def test_a_band_that_shares_mixed_roots_keeps_its_energy_through_a_crossing(formaldehyde, gap):
    """Two states at 4 eV and a `gap` above it, which the solvent couples in one frame."""
    coupling = 0.08 if gap < 1 else 1.0
    energies, vectors = np.linalg.eigh([[4, coupling], [coupling, 4 + gap]])
    coupled = with_roots(turned(formaldehyde, vectors.T), [0, 1], energies)
    pure = with_roots(formaldehyde, [0, 1], [4, 4 + abs(gap)])
    phases = {"vacuum": [pure] * 20, "solution": [coupled, *[pure] * 19]}
    whole, shared = (
        analysed({"mixed_roots": kind}, **phases).band_energy_ev.sel(band=1, phase="solution").values
        for kind in ("whole", "shared")
    )
    assert abs(whole[0] - 4) > 0.025
    assert shared[0] == pytest.approx(4 if gap < 1 else whole[0], abs=0.004)  # a far state does repel it
    assert shared[1:] == pytest.approx(4, abs=0.001)


def vibrating(result, gap, coupling, rng, n=16):
    """Frames of a state at 4 eV and one a `gap` above it, which a vibration couples with either sign."""
    frames = []
    for sign in np.resize([1, -1], n):
        V, noise = sign * coupling * rng.uniform(0.8, 1.2), sign * rng.uniform(-0.01, 0.01)
        energies, vectors = np.linalg.eigh([[4, V], [V, 4 + gap + noise]])
        frames.append(with_roots(turned(result, vectors.T), [0, 1], energies, vectors[0] ** 2))
    return frames


@pytest.mark.parametrize("coupling", [0.01, 0.05, 0.12])
@pytest.mark.parametrize("gap_in_solution", [0.14, -0.14, 0.02])
def test_bands_are_the_states_that_vibrations_mix_and_not_their_mixtures(
    formaldehyde, coupling, gap_in_solution
):
    """As p-nitroaniline's bright state and its neighbour are in the gas phase."""
    rng = np.random.default_rng(0)
    gaps = {"vacuum": 0.14, "solution": gap_in_solution}
    phases = {phase: vibrating(formaldehyde, gap, coupling, rng) for phase, gap in gaps.items()}
    part = analysed({"mixed_roots": "shared"}, **phases)
    assert part.vacuum_ev.values == pytest.approx([4, 4.14], abs=0.01)
    assert part.solution_ev.values == pytest.approx([4, 4 + gap_in_solution], abs=0.01)
    assert part.mean_strength.sel(phase="vacuum", band=1) > 0.7


def test_a_coupling_that_changes_its_sign_once_has_no_known_mean():
    def rotation(signs):
        energies, vectors = np.linalg.eigh([[[4, 0.1 * sign], [0.1 * sign, 4.1]] for sign in signs])
        return decoupling(vectors.mT, energies, ["gas"] * len(signs))

    assert np.array_equal(rotation(np.repeat([1, 1, 1, -1], 16)), np.eye(2))
    assert abs(rotation(np.tile([1, 1, 1, -1], 16))[0, 1]) == pytest.approx(np.sin(np.pi / 8))


def test_close_states_that_do_not_mix_are_not_combined(formaldehyde):
    """Their mean gap is less than the slight coupling that the frames seem to have."""
    gaps = np.resize([0.3, -0.3], 12)
    frames = [
        with_roots(mixed(formaldehyde, 0.99 if gap > 0 else 0.9999), [0, 1], [4, 4 + gap]) for gap in gaps
    ]
    part = analysed({"mixed_roots": "shared"}, vacuum=frames, solution=frames)
    assert np.ptp(part.band_energy_ev.sel(phase="vacuum").values, axis=0).min() < 0.005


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
