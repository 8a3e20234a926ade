"""A reference is a minimum, has its own Fock matrix, freezes true cores, and honours ghost atoms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.clusters import DONOR, ETHANAL, WATER, cluster_of, mole_of, reference_of
from helpers.pyscf_answers import CCSD, assert_matches_pyscf, minimum, mole
from pyscf import gto, scf, tdscf

from mlcc_core import InputError, calculate
from mlcc_core.reference.frozen_core import levels_may_cross
from mlcc_core.scf.fitted import FittedJK
from mlcc_core.scf.jk import jk_builder
from mlcc_core.settings.method import load_method
from mlcc_core.stages.chain import run_chain
from mlcc_core.stages.errata import errata_of

DICARBON = "C 0 0 0; C 0 0 1.25"


def test_a_level_shift_does_not_reach_the_excitations():
    shifted = scf.RHF(mole(WATER)).run(level_shift=0.4, conv_check=False, conv_tol=1e-13, max_cycle=200)
    plain = scf.RHF(mole(WATER)).run(conv_tol=1e-12)
    assert shifted.mo_energy[-1] > plain.mo_energy[-1] + 0.3
    assert_matches_pyscf(calculate(shifted, CCSD), plain, 1, tolerance=1e-6)


def test_localised_orbitals_and_a_stale_energy_give_the_same_result():
    plain, edited = (scf.RHF(mole(WATER)).run(conv_tol=1e-12) for _ in range(2))
    edited.mo_coeff[:, :5] = edited.mo_coeff[:, :5] @ np.linalg.qr(np.arange(25.0).reshape(5, 5) ** 0.5)[0]
    edited.e_tot = 0.0
    assert_matches_pyscf(calculate(edited, CCSD), plain, 1)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda c: 0.8 * c[:, 4:6] + 0.6 * c[:, 5:3:-1] * [1, -1], "own equations"),
        (lambda c: 1.01 * c[:, 4:6], "orthonormal"),
    ],
)
def test_orbitals_that_are_no_solution_are_refused(column, message):
    rhf = scf.RHF(mole(WATER)).run()
    rhf.mo_coeff[:, 4:6] = column(rhf.mo_coeff)
    with pytest.raises(InputError, match=message):
        calculate(rhf, {"model": "ccs"})


@pytest.mark.parametrize(
    ("atoms", "basis"),
    [
        (DICARBON, "6-31g"),
        (DICARBON, "6-31+g"),
        ("N 0 0 0; N 0 0 1.9", "6-31g"),
        ("Be 0 0 0; O 0 0 2.6", "6-31g"),
    ],
)
def test_a_saddle_point_is_left(atoms, basis):
    reference = reference_of(cluster_of(atoms, basis=basis), threshold=1e-6)
    assert reference.energy < minimum(mole(atoms, basis)) + 1e-7


def test_a_saddle_point_is_named():
    saddle = scf.RHF(mole(DICARBON)).run()
    ours, theirs = (calculate(given, {"model": "hf"}) for given in (saddle.mol, saddle))
    assert ours.reference_energy_hartree < saddle.e_tot - 0.01
    assert all("saddle point" in result.warnings[0] for result in (ours, theirs))
    assert not calculate(scf.RHF(mole(ETHANAL)).run(), {"model": "hf"}).warnings


def test_fitted_frontier_integrals_are_the_exact_ones():
    cluster = cluster_of(WATER, DONOR, basis="aug-cc-pvdz")
    mol = mole_of(cluster)
    orbitals = scf.RHF(mol).run(max_cycle=2).mo_coeff[:, 6:13]
    fitted, exact = (jk_builder(cluster, mol, algorithm, 1e9) for algorithm in ("fast", "exact"))
    assert isinstance(fitted, FittedJK)
    assert fitted.integrals(orbitals) == pytest.approx(exact.integrals(orbitals), abs=1e-3)


@pytest.mark.parametrize(
    ("atoms", "core_shells"),
    [
        ("Mg 0 0 0; Al 0 0 6; H 0 0 7.65", {"Mg": ["1s"], "Al": ["1s", "2s", "2p"]}),
        ("Be 0 0 0; Al 0 0 6; H 0 0 7.65", {"Al": ["1s", "2s", "2p"]}),
        ("Zn 0 0 0; P 0 0 6; N 0 0 7.49", {"Zn": ["1s", "2s", "2p"], "P": ["1s", "2s", "2p"], "N": ["1s"]}),
    ],
)
def test_the_core_is_frozen_and_not_a_valence_level_under_it(atoms, core_shells):
    cluster = cluster_of(atoms, basis="6-31g")
    mol, reference = mole_of(cluster), reference_of(cluster, threshold=1e-7)
    holes = reference.coefficients[:, : reference.n_occupied]
    cores = [
        ao
        for ao, (atom, _, shell, _) in enumerate(mol.ao_labels(fmt=False))
        if shell in core_shells.get(cluster.elements[atom], [])
    ]
    assert holes.shape[1] == mol.nelectron // 2 - len(cores)
    # The first contractions of a Pople basis are the atom's inner shells.
    assert np.square(mol.intor("int1e_ovlp")[cores] @ holes).sum(axis=1).max() < 0.05
    assert levels_may_cross(cluster)


def test_the_levels_of_ordinary_organic_elements_cannot_cross():
    atoms = "; ".join(f"{e} 0 0 {3 * n}" for n, e in enumerate(["H", "C", "N", "O", "F", "Na", "S", "Cl"]))
    assert not levels_may_cross(cluster_of(atoms))


@pytest.mark.parametrize(("basis", "tolerance"), [("6-31g", 1e-6), ("aug-cc-pvdz", 1e-4)])
def test_ghost_atoms_lend_their_functions_and_nothing_else(basis, tolerance):
    cluster = replace(cluster_of(f"{WATER}; {DONOR}", basis=basis), ghosts=[3, 4, 5])
    method = load_method({"model": "ccs", "states": 1, "thresholds": {"cholesky": 1e-6}})
    result = run_chain(cluster, method, 10**10, 1)
    ghosts = "; ".join(f"ghost-{atom.strip()}" for atom in DONOR.split(";"))
    rhf = scf.RHF(gto.M(atom=f"{WATER}; {ghosts}", basis=basis, verbose=0)).run(conv_tol=1e-11)
    matrix = tdscf.rhf.get_ab(rhf)[0][1:, :, 1:]
    lowest = np.linalg.eigvalsh(matrix.reshape(np.prod(matrix.shape[:2]), -1))[0]
    assert result.reference_energy_hartree == pytest.approx(rhf.e_tot, abs=tolerance)
    assert result.excitation_energies_hartree[0] == pytest.approx(lowest, abs=tolerance)


def test_ghost_atoms_pass_through_every_region():
    layered = cluster_of(f"{WATER}; He 0 3 0", DONOR, "Ne 4 0 0", regions=["ccs", "hf", "frozen"])
    method = load_method({"model": "ccs", "states": 1})
    with_ghost = run_chain(replace(layered, ghosts=[3]), method, 10**10, 1)
    without = run_chain(
        cluster_of(WATER, DONOR, "Ne 4 0 0", regions=["ccs", "hf", "frozen"]), method, 10**10, 1
    )
    assert with_ghost.orbitals["ccs"] == [4, without.orbitals["ccs"][1] + 2]
    assert with_ghost.excitation_energies_ev == pytest.approx(without.excitation_energies_ev, abs=0.1)


def test_only_references_whose_core_could_be_wrong_are_computed_again():
    method = load_method({"model": "cc2"})
    assert errata_of(method.resolved, cluster_of("Mg 0 0 0; Al 0 0 6; H 0 0 7.65")) == dict.fromkeys(
        ["reference", "pilot", "search", "whole"], ["core_by_character"]
    )
    assert not errata_of(method.resolved, cluster_of("P 0 0 0; N 0 0 1.49"))
