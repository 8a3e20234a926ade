"""The all-active and none-active limits against PySCF, and what a user asks of the states."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers.canonical import MEMORY, canonical
from pyscf import cc, lib, tdscf
from pyscf.cc import eom_rccsd, rccsd

from mlcc_core.cc.auxiliary import in_auxiliary_basis
from mlcc_core.cc.costs import Workspace
from mlcc_core.cc.ladder import LEAST_WEIGHTS
from mlcc_core.cc.solve import solve
from mlcc_core.cc.space import Space
from mlcc_core.cc.squares import read_squares
from mlcc_core.model.errors import InputError
from mlcc_core.model.options import SolveOptions
from mlcc_core.runtime import memory
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.storage.rounded import RoundedArray

ATOMS = {
    "water": "O 0 0 -.07; H 0 .76 .52; H .05 -.75 .53",
    "ammonia": "N 0 0 .1; H .94 0 -.27; H -.47 .81 -.27; H -.45 -.83 -.25",
    "nitrogen": "N 0 0 0; N 0 0 1.1",
    "formaldehyde": "C 0 0 -.603; O 0 0 .605; H 0 .935 -1.182; H 0 -.935 -1.182",
    "beryllium": "Be",
    "hydrogen": "H 0 0 0; H 0 0 1.8",
}
MULTILEVEL = [
    {"cc2": [3, 5], "ccs": [1, 3]},
    {"ccsd": [3, 5], "ccs": [1, 3]},
    {"ccsd": [2, 3], "cc2": [1, 3], "ccs": [1, 2]},
]


@cache
def system(name, basis="6-31g", frozen=1):
    return canonical(ATOMS[name], basis, frozen)


def dense_eom_ccsd(found, frozen):
    """PySCF's CCSD, and every eigenvalue of its singlet EOM matrix."""
    ccsd = cc.CCSD(found.rhf, frozen=frozen).run(conv_tol=1e-12, conv_tol_normt=1e-9, max_cycle=200)
    assert ccsd.converged
    eom = eom_rccsd.EOMEESinglet(ccsd)
    matrix = np.array(eom.gen_matvec()[0](np.eye(eom.vector_size())))
    return ccsd.e_corr, np.sort(np.linalg.eigvals(matrix).real)


@pytest.mark.parametrize(("name", "states"), [("ammonia", 4), ("beryllium", 7)])
def test_ccsd_is_pyscfs(name, states):
    """Among beryllium's lowest singlets is 2p² ¹D, of a symmetry that no single excitation has here."""
    found = system(name, "sto-3g" if name == "ammonia" else "6-31g")
    energy, excitations = dense_eom_ccsd(found, frozen=1)
    solution = found.solve(found.whole("ccsd"), states, oscillator_strengths=False)
    assert solution.correlation_energy == pytest.approx(energy, abs=1e-9)
    np.testing.assert_allclose(solution.excitation_energies, excitations[:states], atol=1e-7)
    assert any("single excitations" in warning for warning in solution.warnings) == (name == "beryllium")


def test_cc2_ground_state_is_pyscfs():
    found = system("water")
    cc2 = rccsd.RCCSD(found.rhf, frozen=1).run(cc2=True, conv_tol=1e-12, conv_tol_normt=1e-9)
    assert cc2.converged
    assert found.solve(found.whole("cc2"), 0).correlation_energy == pytest.approx(cc2.e_corr, abs=1e-9)


def test_ccs_is_pyscfs_with_its_strengths():
    found = system("nitrogen", frozen=0)
    o, v = found.counts
    energies, vectors = np.linalg.eigh(tdscf.rhf.get_ab(found.rhf)[0].reshape(o * v, -1))
    moments = found.dipole[:, :o, o:].reshape(3, -1) @ vectors
    solution = found.solve(found.whole("ccs"), 12)
    np.testing.assert_allclose(solution.excitation_energies, energies[:12], atol=1e-8)
    expected = 4 / 3 * energies * np.square(moments).sum(axis=0)
    np.testing.assert_allclose(found.strengths(solution), expected[:12], atol=1e-7)
    assert expected[:12].max() > 0.1


@pytest.mark.parametrize("level", ["ccs", "cc2"])
def test_converged_roots_are_not_lost_while_their_neighbours_converge(level):
    found = system("water", frozen=0)
    few, many = (found.solve(found.whole(level), count) for count in (2, 14))
    np.testing.assert_allclose(many.excitation_energies[:2], few.excitation_energies, atol=1e-8)
    assert many.iterations["excited_states"] < 20


@pytest.mark.parametrize(("level", "lower"), [("cc2", "ccs"), ("ccsd", "ccs"), ("ccsd", "cc2")])
def test_an_all_active_multilevel_model_is_the_plain_one(level, lower):
    found = system("water")
    plain = found.solve(found.whole(level), 3)
    multilevel = found.solve(found.mixed({level: found.counts, lower: [0, 0]}), 3)
    np.testing.assert_allclose(multilevel.excitation_energies, plain.excitation_energies, atol=1e-9)
    np.testing.assert_allclose(found.strengths(multilevel), found.strengths(plain), atol=1e-8)


@pytest.mark.parametrize("level", ["cc2", "ccsd"])
def test_degenerate_states_have_equal_strengths_even_when_the_count_splits_them(level):
    found = canonical("C 0 0 0; O 0 0 1.13", "6-31g", 2)
    one, two = (found.solve(found.whole(level), states, 1e-7) for states in (1, 2))
    np.testing.assert_allclose(two.excitation_energies, one.excitation_energies[0], atol=1e-7)
    np.testing.assert_allclose(found.strengths(two), found.strengths(one)[0], atol=1e-6)
    assert found.strengths(one)[0] > 0.05


@pytest.mark.parametrize(
    ("name", "level"), [("formaldehyde", "cc2"), ("nitrogen", "cc2"), ("nitrogen", "ccsd")]
)
def test_few_states_are_the_lowest_of_many(name, level):
    """CCS orders these molecules' states otherwise, and the ones that swap differ in symmetry."""
    found = system(name, "6-31+g", 2)
    many, *few = (found.solve(found.whole(level), k, 1e-4, oscillator_strengths=False) for k in (10, 1, 2, 3))
    for solution in few:
        energies = solution.excitation_energies
        np.testing.assert_allclose(energies, many.excitation_energies[: len(energies)], atol=3e-5)


@pytest.mark.parametrize("sizes", MULTILEVEL)
def test_single_precision_is_as_good_as_its_threshold(sizes):
    found = system("water")
    rough, tight = (found.solve(found.mixed(sizes, 0.1), 3, threshold) for threshold in (1e-4, 1e-9))
    np.testing.assert_allclose(rough.excitation_energies, tight.excitation_energies, atol=3e-5)
    np.testing.assert_allclose(found.strengths(rough), found.strengths(tight), atol=1e-4)
    np.testing.assert_allclose(rough.singles_weights, tight.singles_weights, atol=1e-3)


@pytest.mark.parametrize("sizes", MULTILEVEL)
def test_vectors_of_16_bits_move_no_state_by_a_millielectronvolt(sizes, monkeypatch):
    found = system("water")
    plain = found.solve(found.mixed(sizes, 0.1), 3, 1e-4)
    monkeypatch.setattr("mlcc_core.cholesky.costs.COMPACT_BYTES", 0)
    streamed = found.solve(found.mixed(sizes, 0.1), 3, 1e-4)
    np.testing.assert_allclose(streamed.excitation_energies, plain.excitation_energies, atol=1e-6)
    found = replace(found, vectors=in_auxiliary_basis(found.vectors, np.eye(len(found.vectors))))
    assert isinstance(found.vectors, RoundedArray)
    compact = found.solve(found.mixed(sizes, 0.1), 3, 1e-4)
    assert 1e-7 < np.abs(compact.excitation_energies - plain.excitation_energies).max() < 3e-5
    np.testing.assert_allclose(found.strengths(compact), found.strengths(plain), atol=1e-4)


def test_a_compressed_ladder_moves_no_energy_by_a_tenth_of_a_millielectronvolt(monkeypatch):
    found = system("formaldehyde", "6-31+g", 2)
    partition = found.mixed({"ccsd": [4, 12], "ccs": [2, 10]}, 0.1)
    plain = found.solve(partition, 2, 1e-4)
    monkeypatch.setattr("mlcc_core.cc.ladder.LEAST_WEIGHTS", {0: min(LEAST_WEIGHTS.values())})
    compressed = found.solve(partition, 2, 1e-4)
    assert 1e-10 < abs(compressed.correlation_energy - plain.correlation_energy) < 3e-6
    np.testing.assert_allclose(compressed.excitation_energies, plain.excitation_energies, atol=3e-6)


def test_the_largest_ladders_move_no_excitation_by_half_a_millielectronvolt(monkeypatch):
    found = system("formaldehyde", "aug-cc-pvdz", 2)
    partition = found.mixed({"ccsd": [4, 36], "ccs": [2, 20]}, 0.1)
    plain = found.solve(partition, 2, 1e-4)
    monkeypatch.setattr("mlcc_core.cc.ladder.LEAST_WEIGHTS", {0: max(LEAST_WEIGHTS.values())})
    errors = np.abs(found.solve(partition, 2, 1e-4).excitation_energies - plain.excitation_energies)
    assert 1e-8 < errors.max() < 1.8e-5


@pytest.mark.parametrize("name", ["formaldehyde", "nitrogen"])
@pytest.mark.parametrize("kind", ["states", "triplets"])
def test_a_search_in_few_auxiliary_functions_finds_the_same_states(name, kind, monkeypatch):
    found, solutions = system(name, "6-31+g", 2), []
    options = SolveOptions(**{"states": 0, kind: 3}, oscillator_strengths=False)
    for ratio in (np.inf, 0):
        monkeypatch.setattr("mlcc_core.cc.costs.SEARCH_PAYS", ratio)
        solutions.append(solve(found.vectors, found.reference, found.whole("cc2"), options, MEMORY))
    plain, searched = (each.triplets or each for each in solutions)
    np.testing.assert_allclose(searched.excitation_energies, plain.excitation_energies, atol=3e-5)
    products = "right_products" if kind == "states" else "right_triplet_products"
    assert solutions[1].iterations[products] < solutions[0].iterations[products]


@pytest.mark.parametrize("least_progress", [0.3, 1e-9], ids=["with the model", "giving it up"])
def test_the_ways_of_a_large_molecule_give_the_same_states(least_progress, monkeypatch):
    found, options = system("formaldehyde", "6-31+g", 2), SolveOptions(3, oscillator_strengths=False)
    arguments = found.vectors, found.reference, found.mixed({"cc2": [4, 12], "ccs": [2, 10]}, 0.1), options
    plain = solve(*arguments, MEMORY)
    for name in ("cc.costs.SEARCH_PAYS", "cholesky.costs.COMPACT_BYTES"):
        monkeypatch.setattr(f"mlcc_core.{name}", 0)
    for name in ("MANY_HOLES", "MANY_VIRTUALS"):
        monkeypatch.setattr(f"mlcc_core.cc.preconditioner.{name}", 0)
    monkeypatch.setattr("mlcc_core.solvers.defect.LEAST_PROGRESS", least_progress)
    large = solve(*arguments, MEMORY)
    assert large.correlation_energy == pytest.approx(plain.correlation_energy, abs=1e-6)
    np.testing.assert_allclose(large.excitation_energies, plain.excitation_energies, atol=3e-5)
    assert (large.iterations["ground_state"] <= 5 < plain.iterations["ground_state"]) == (
        least_progress > 0.1
    )


@pytest.mark.parametrize("orbitals", [slice(0, 150), slice(7, 150)])
def test_rounded_vectors_are_unpacked_across_their_strips(orbitals):
    n, layout = 150, ((5, 150 * 151 // 2), (2, 700))
    source = RoundedArray.create(*layout, lambda _, *layout: ChunkedArray.temporary(*layout))
    source[:] = np.random.default_rng(0).normal(size=layout[0]) * np.geomspace(1, 1e3, layout[0][1])
    expected = lib.unpack_tril(source[1:4].astype(float)).reshape(3, n, n)[:, orbitals, orbitals]
    np.testing.assert_array_equal(read_squares(source, slice(1, 4), orbitals, np.float32), expected)


@pytest.mark.parametrize("threshold", [1e-4, 1e-10])
@pytest.mark.parametrize("sizes", MULTILEVEL)
def test_the_least_memory_gives_the_same_result(sizes, threshold, monkeypatch):
    """Also in single precision, where any other order of the sums would show at 1e-8."""
    found = system("water")
    partition = found.mixed(sizes, 0.1)
    least = Workspace(Space.from_levels(sizes), len(found.vectors), 2, precise=threshold < 1e-4).least
    ample = found.solve(partition, 2, threshold)
    monkeypatch.setattr(memory, "resident", lambda: 0)
    short = found.solve(partition, 2, threshold, memory=least)
    np.testing.assert_allclose(short.excitation_energies, ample.excitation_energies, rtol=0, atol=1e-12)
    np.testing.assert_allclose(found.strengths(short), found.strengths(ample), rtol=0, atol=1e-12)
    with pytest.raises(InputError, match=rf"needs at least {-(-least // 10**6)} MB"):
        found.solve(partition, 2, threshold, memory=least - 1)


@pytest.mark.parametrize(
    ("level", "states", "options", "message"),
    [
        ("ccsd", 4, {}, "only 3 single excitations"),
        ("cc2", 3, {}, "among the double excitations"),
        ("cc2", 1, {"core_orbitals": [2]}, "orbital 2 is not among the 1"),
    ],
)
def test_states_that_the_model_does_not_have_are_refused(level, states, options, message):
    found = system("hydrogen", frozen=0)
    with pytest.raises(InputError, match=message):
        found.solve(found.whole(level), states, **options)


@pytest.mark.parametrize("level", ["cc2", "ccsd"])
def test_single_precision_integrals_stay_far_below_their_threshold(level):
    found = system("water")
    single, double = (
        solve(found.vectors, found.reference, found.whole(level), options, MEMORY)
        for options in (SolveOptions(0, ground_state_threshold=threshold) for threshold in (1e-6, 0.99e-6))
    )
    assert single.iterations == double.iterations
    assert 0 < abs(single.correlation_energy - double.correlation_energy) < 2e-8
