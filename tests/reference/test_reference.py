"""The Hartree-Fock reference and the space that it leaves to correlate, against PySCF."""

import tempfile

import numpy as np
import pytest
from helpers import ROOT
from helpers.clusters import (
    ACCEPTOR,
    DONOR,
    ETHANAL,
    PLENTY,
    WATER,
    cluster_of,
    mole_of,
    populations,
    reference_of,
)
from pyscf import ao2mo, df, gto, qmmm, scf
from scipy.linalg import eigh, null_space

from mlcc_core.basis.molecule import build_mole
from mlcc_core.basis.orthonormal import magnification, orthonormal_basis
from mlcc_core.model.errors import InputError
from mlcc_core.model.options import ReferenceOptions
from mlcc_core.model.result import HARTREE_EV
from mlcc_core.reference import build_reference, check, count_orbitals
from mlcc_core.scf import approximate, fitted
from mlcc_core.scf.atoms import atomic_density
from mlcc_core.scf.auxiliary import auxiliary_mole
from mlcc_core.scf.exact import ExactJK
from mlcc_core.scf.fitted import FittedJK
from mlcc_core.scf.pairs import SignificantPairs

SITES = [(3.0, 0.5, 0.2, -0.8), (3.6, 1.2, 0.1, 0.4), (-2.5, -2.0, 1.0, 0.7)]
IODIDE = "I 0 0 0; H 0 0 1.61"


def pyscf_rhf(cluster):
    rhf = scf.RHF(mole_of(cluster))
    if len(cluster.charge_values):
        rhf = qmmm.mm_charge(rhf, cluster.charge_coordinates_angstrom, cluster.charge_values)
    return rhf


def converged(cluster):
    rhf = pyscf_rhf(cluster).run(conv_tol=1e-12, conv_tol_grad=1e-8)
    assert rhf.converged
    return rhf


def assert_canonical(reference, fock, overlap):
    orbitals = reference.coefficients
    assert orbitals.T @ overlap @ orbitals == pytest.approx(np.eye(orbitals.shape[1]), abs=1e-9)
    assert orbitals.T @ fock @ orbitals == pytest.approx(np.diag(reference.orbital_energies), abs=1e-6)


@pytest.mark.parametrize(
    ("cluster", "n_frozen"),
    [
        (cluster_of(WATER, sites=SITES), 1),
        (cluster_of(WATER, basis="cc-pvdz", cart=True, sites=SITES), 1),
        (cluster_of(WATER, DONOR, basis=["6-31+g*", "sto-3g"]), 2),
        (cluster_of(IODIDE, basis="def2-svp", ecp=["def2-svp", ""], sites=SITES), 4),
        (cluster_of(WATER, "Na 0 0 2.4", charges=[0, 1]), 2),
    ],
    ids=["point charges", "cartesian", "mixed bases", "core potential", "ion"],
)
def test_exact_hartree_fock(cluster, n_frozen):
    rhf, reference = converged(cluster), reference_of(cluster)
    assert reference.energy == pytest.approx(rhf.e_tot, abs=1e-9)
    assert reference.orbital_energies == pytest.approx(rhf.mo_energy[n_frozen:], abs=1e-6)
    assert reference.n_occupied == rhf.mol.nelectron // 2 - n_frozen
    assert_canonical(reference, rhf.get_fock(), rhf.get_ovlp())


@pytest.mark.parametrize("room", [0, 10**9], ids=["direct", "stored"])
def test_exact_repulsion_of_one_density_after_another(room, monkeypatch):
    monkeypatch.setattr("mlcc_core.scf.exact.SMALL_BASIS", 0)
    mol = mole_of(cluster_of(WATER))
    repulsion, integrals = ExactJK(mol, room), mol.intor("int2e")
    for orbitals in np.random.default_rng(0).normal(size=(2, mol.nao, 3)):
        plain = np.einsum(
            "pqrs,ri,si->pq", 2 * integrals - integrals.transpose(0, 2, 1, 3), orbitals, orbitals
        )
        assert repulsion(orbitals) == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("weak", [False, True], ids=["double precision", "weak pairs"])
@pytest.mark.parametrize("room", [10**9, 10**6, 0], ids=["in memory", "partly on disk", "on disk"])
def test_fitted_repulsion_matches_its_plain_twin(monkeypatch, room, weak, cart):
    monkeypatch.setattr(fitted, "LEAST_FOR_WEAK_PAIRS", 0 if weak else 10**6)
    # The far molecule makes some pairs negligible.
    cluster = cluster_of(WATER, DONOR, "H 9 0 0; F 9.92 0 0", basis=["6-31g*", "6-31g", "sto-3g"], cart=cart)
    mol = build_mole(cluster)
    auxiliary = df.make_auxmol(mol, "def2-universal-jkfit")
    three = df.incore.aux_e2(mol, auxiliary)
    solved = np.linalg.solve(auxiliary.intor("int2c2e"), three.reshape(-1, auxiliary.nao).T)
    integrals = np.einsum("pqP,Prs->pqrs", three, solved.reshape(-1, mol.nao, mol.nao), optimize=True)
    orbitals = np.random.default_rng(1).normal(size=(mol.nao, 7)) / 4
    density = orbitals @ orbitals.T
    plain = 2 * np.einsum("pqrs,rs->pq", integrals, density) - np.einsum("prqs,rs->pq", integrals, density)

    files, make_file = [], tempfile.mkstemp
    monkeypatch.setattr(tempfile, "mkstemp", lambda **options: files.append(1) or make_file(**options))
    repulsion = FittedJK(mol, auxiliary, room)
    assert repulsion(orbitals) == pytest.approx(plain, abs=1e-6)
    assert repulsion(orbitals, single_precision=True) == pytest.approx(plain, abs=2e-5)
    assert bool(files) == (room < 10**9)
    assert bool(repulsion.blocks.read(0).weak.size) == weak


def test_weak_pairs_leave_the_orbitals_of_a_diffuse_basis_alone(monkeypatch):
    cluster, found = cluster_of(WATER, DONOR, ACCEPTOR, basis="aug-cc-pvdz"), []
    for least in (0, 10**6):
        monkeypatch.setattr(fitted, "LEAST_FOR_WEAK_PAIRS", least)
        found.append(build_reference(cluster, ReferenceOptions(threshold=1e-9), PLENTY))
    assert 0 < abs(found[0].energy - found[1].energy) < 1e-6
    assert found[0].orbital_energies == pytest.approx(found[1].orbital_energies, abs=1e-6)


def with_and_without_drafts(monkeypatch, cluster):
    monkeypatch.setattr("mlcc_core.scf.jk.SMALL_BASIS", 0)
    monkeypatch.setattr(fitted, "BLOCK", 16)
    for blocks in (1, 10**6):
        monkeypatch.setattr(fitted, "LEAST_BLOCKS", blocks)
        yield build_reference(cluster, ReferenceOptions(algorithm="fast", threshold=1e-8), PLENTY)


def test_drafts_reach_the_same_orbitals_with_fewer_fock_matrices(monkeypatch):
    drafted, plain = with_and_without_drafts(monkeypatch, cluster_of(WATER, DONOR, ACCEPTOR, basis="cc-pvdz"))
    assert drafted.energy == pytest.approx(plain.energy, abs=1e-10)
    assert drafted.orbital_energies == pytest.approx(plain.orbital_energies, abs=1e-7)
    assert drafted.iterations < 0.6 * plain.iterations


def test_a_foreseen_gradient_holds_for_the_full_fock_matrix(monkeypatch):
    foreseen, built = [], []

    def checked(problem, orbitals, threshold, report):
        state, converged = approximate.approach(
            problem, orbitals, threshold, lambda state: built.append(state) or report(state)
        )
        if converged and state is not built[-1]:
            foreseen.append((threshold, state, problem.evaluate(state.orbitals)))
        return state, converged

    monkeypatch.setattr(fitted, "BLOCK", 16)
    monkeypatch.setattr("mlcc_core.scf.convergence.approach", checked)
    cluster = cluster_of(WATER, DONOR, ACCEPTOR, basis="cc-pvdz")
    for threshold in (1e-6, 3e-7, 1e-7, 3e-8):
        build_reference(cluster, ReferenceOptions(algorithm="fast", threshold=threshold), PLENTY)
    assert foreseen
    for threshold, state, full in foreseen:
        assert full.error() < threshold
        assert state.energy == pytest.approx(full.energy, abs=1e-9)


def test_diis_keeps_the_precision_that_the_drafts_have_reached(monkeypatch):
    builds, build, relax = [], FittedJK.__call__, approximate._relax

    def recorded(self, orbitals, single_precision=False, part="whole"):
        builds.append(single_precision)
        return build(self, orbitals, single_precision, part)

    def failing_near_the_end(problem, remainder, inner, target, single_precision):
        return None if target < 1e-7 else relax(problem, remainder, inner, target, single_precision)

    monkeypatch.setattr(FittedJK, "__call__", recorded)
    monkeypatch.setattr(approximate, "_relax", failing_near_the_end)
    monkeypatch.setattr("mlcc_core.reference.build.lower_determinant", lambda *_: None)
    next(with_and_without_drafts(monkeypatch, cluster_of(WATER, basis="cc-pvdz")))
    assert builds[0] and builds == sorted(builds, reverse=True)


@pytest.mark.parametrize("atoms", ["H 0 0 0; F 0 0 4", "C 0 0 0; O 0 0 3", "Ni 0 0 0; O 0 0 1.63"])
def test_drafts_do_not_lead_to_a_saddle_point(monkeypatch, atoms):
    drafted, plain = with_and_without_drafts(monkeypatch, cluster_of(atoms, basis="6-31g"))
    assert drafted.energy == pytest.approx(plain.energy, abs=1e-7)


def test_neglected_pairs_bind_no_orbital_among_nearly_dependent_functions():
    mol = gto.M(atom=str(ROOT / "data/coumarin_153.xyz"), basis="aug-cc-pvdz")
    basis = orthonormal_basis(mol.intor_symmetric("int1e_ovlp"))
    pairs = SignificantPairs(mol, mol, fitted.PAIR_THRESHOLD, magnification(basis), 0.0, fitted.SLAB)
    unscreened = basis.T @ (mol.intor_symmetric("int1e_nuc") * (pairs.pair_of < 0)) @ basis
    assert 0 < np.linalg.norm(unscreened, 2) < 5e-3


def singlets_ev(mol, reference):
    """The lowest CIS roots from the reference's orbitals and energies, with exact integrals."""
    holes, particles = np.hsplit(reference.coefficients, [reference.n_occupied])
    o, v, integrals = holes.shape[1], particles.shape[1], mol.intor("int2e", aosym="s8")
    ovov = ao2mo.general(integrals, (holes, particles) * 2, compact=False)
    oovv = ao2mo.general(integrals, (holes, holes, particles, particles), compact=False).reshape(o, o, v, v)
    gaps = reference.orbital_energies[o:] - reference.orbital_energies[:o, None]
    matrix = np.diag(gaps.ravel()) + 2 * ovov - oovv.transpose(0, 2, 1, 3).reshape(ovov.shape)
    return np.linalg.eigvalsh(matrix)[:3] * HARTREE_EV


@pytest.mark.parametrize(
    "cluster",
    [
        cluster_of(
            WATER, DONOR, ACCEPTOR, basis=["aug-cc-pvdz", "6-31g", "6-31g"], regions=["ccs", "hf", "hf"]
        ),
        cluster_of("O 0 0 0.4; H 0 0.9 0.05", DONOR, basis="aug-cc-pvdz", charges=[-1, 0]),
        cluster_of(
            IODIDE, "O 0 0 3.7; H 0 0.76 4.3; H 0 -0.76 4.3", basis="def2-svpd", ecp=["def2-svp", *[""] * 4]
        ),
    ],
    ids=["hf waters", "anion", "core potential"],
)
def test_fast_excitation_energies_are_within_2_mev_of_exact(cluster):
    exact, fast = (reference_of(cluster, algorithm=name, threshold=1e-6) for name in ("exact", "fast"))
    assert 1e-8 < abs(fast.energy - exact.energy) < 1e-3
    mol = mole_of(cluster)
    assert singlets_ev(mol, fast) == pytest.approx(singlets_ev(mol, exact), abs=2e-3)


def test_only_atoms_near_the_solute_get_the_large_fitting_set():
    cluster = cluster_of(WATER, DONOR, "O 9 0 0; H 9.6 0.76 0; H 9.6 -0.76 0", regions=["ccs", "hf", "hf"])
    sizes = np.diff(auxiliary_mole(cluster, build_mole(cluster)).aoslice_by_atom()[:, 2:]).ravel()
    assert sizes[6] < sizes[3] <= sizes[0]


@pytest.mark.parametrize(("element", "basis"), [("Ne", "cc-pvdz"), ("Mg", "6-31g"), ("N", "6-31g")])
def test_a_free_atom_has_its_hartree_fock_density(element, basis):
    cluster = cluster_of(f"{element} 0 0 0", basis=basis)
    mol = gto.M(atom=f"{element} 0 0 0", basis=basis, spin=3 * (element == "N"), verbose=0)
    factor = atomic_density(cluster)
    assert 2 * factor @ factor.T == pytest.approx(sum(scf.UHF(mol).run(conv_tol=1e-12).make_rdm1()), abs=1e-5)


@pytest.mark.parametrize("localization", ["fragment", "cholesky"])
def test_cc_in_hf_keeps_the_state_and_correlates_the_region(localization):
    cluster = cluster_of(WATER, DONOR, ACCEPTOR, regions=["ccs", "hf", "hf"], sites=SITES)
    rhf, reference = converged(cluster), reference_of(cluster, localization=localization)
    assert reference.energy == pytest.approx(rhf.e_tot, abs=1e-9)
    assert_canonical(reference, rhf.get_fock(), rhf.get_ovlp())
    holes, particles = np.hsplit(reference.coefficients, [reference.n_occupied])
    canonical = rhf.mo_coeff.T @ rhf.get_ovlp()
    assert np.sum((canonical[3:15] @ holes) ** 2, axis=0) == pytest.approx(1, abs=1e-9)
    assert np.sum((canonical[15:] @ particles) ** 2, axis=0) == pytest.approx(1, abs=1e-9)
    paos = canonical[15:, :13]
    assert particles.shape[1] == np.sum(np.linalg.eigvalsh(paos.T @ paos) > 1e-6)
    spanned = canonical[15:] @ particles
    assert spanned @ spanned.T @ paos == pytest.approx(paos, abs=1e-3)
    assert populations(rhf.mol, holes)[:3].sum() == pytest.approx(4, abs=0.1)
    assert holes.shape[1] == 4 or localization == "cholesky"


@pytest.mark.parametrize("sites", [(), SITES], ids=["bare", "point charges"])
def test_multilevel_hartree_fock_from_atoms(sites):
    cluster = cluster_of(WATER, DONOR, regions=["ccs", "frozen"], sites=sites)
    reference = reference_of(cluster, start="atoms", frozen_core=False)
    rhf = pyscf_rhf(cluster)
    overlap, factor = rhf.get_ovlp(), atomic_density(cluster)
    start = eigh(rhf.get_fock(dm=2 * factor @ factor.T), overlap)[1][:, :10]
    # The frozen orbitals are those of the start that the optimised space does not touch.
    frozen = start @ null_space(reference.coefficients.T @ overlap @ start, rcond=1e-7)
    assert frozen.shape[1] == reference.n_occupied == 5
    assert populations(rhf.mol, frozen)[3:].sum() == pytest.approx(5, abs=0.1)
    density = 2 * (frozen @ frozen.T + reference.all_occupied @ reference.all_occupied.T)
    assert reference.energy == pytest.approx(rhf.energy_tot(density), abs=1e-8)
    assert_canonical(reference, rhf.get_fock(dm=density), overlap)
    assert converged(cluster).e_tot < reference.energy < rhf.energy_tot(2 * start @ start.T)


@pytest.mark.parametrize("frozen_core", [True, False])
@pytest.mark.parametrize(
    ("cluster", "start"),
    [
        (cluster_of(WATER, DONOR, core=[0]), "molecules"),
        (cluster_of(IODIDE, basis="def2-svp", ecp=["def2-svp", ""]), "molecules"),
        (cluster_of(WATER, DONOR, regions=["ccs", "hf"]), "molecules"),
        (cluster_of(WATER, DONOR, regions=["ccs", "hf"], basis=["6-31g", "sto-3g"]), "molecules"),
        (cluster_of(WATER, DONOR, regions=["ccs", "frozen"]), "atoms"),
        (cluster_of(WATER, DONOR, ACCEPTOR, regions=["ccs", "hf", "frozen"]), "atoms"),
        (cluster_of(ETHANAL, regions=["ccs"] * 3 + ["hf"] * 4), "molecules"),
        (cluster_of("F 0 0 0.4", DONOR, regions=["ccs", "hf"], charges=[-1, 0]), "molecules"),
    ],
)
def test_orbitals_are_counted_beforehand(cluster, start, frozen_core):
    reference = reference_of(cluster, start=start, frozen_core=frozen_core, threshold=1e-5)
    occupied, virtual = count_orbitals(cluster, ReferenceOptions(start=start, frozen_core=frozen_core))
    assert occupied == reference.n_occupied
    # Beside other atoms the count is a bound: the PAOs of the innermost AOs may all but vanish.
    assert 0 <= occupied + virtual - reference.coefficients.shape[1] <= 2 * (set(cluster.regions) != {"ccs"})


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        (cluster_of(WATER, charges=[1]), "9 electrons"),
        (cluster_of(WATER, basis="no-such"), "no basis 'no-such' for O"),
        (cluster_of(WATER, ecp="def2-svp"), "no core potential"),
        (cluster_of("He 0 0 0", basis="sto-3g", charges=[-2]), "too few for 4 electrons"),
        (cluster_of(WATER, "He 0 0 0.15"), "Atom 1 is 0.033 Å from atom 4"),
        (cluster_of(WATER, sites=[(0, 0.7572, -0.42, 1)]), "Atom 2 is 0.049 Å from a point charge"),
        (cluster_of(WATER, core=[1]), r"Atom 2 \(H\) has no core"),
        (cluster_of(IODIDE, basis="def2-svp", ecp=["def2-svp", ""], core=[0]), "core potential in place"),
        (cluster_of(WATER, DONOR, regions=["ccs", "hf"], core=[3]), r"Atom 4 \(O\) is not correlated"),
        (cluster_of(WATER, regions="frozen"), "Every atom is in the `frozen` region"),
        (cluster_of(ETHANAL, regions=["ccs"] * 3 + ["frozen"] * 4), "only part of the molecule of atom 1"),
        (cluster_of(WATER, DONOR, regions=["ccs", "frozen"], charges=[1, -1]), "needs closed shells"),
    ],
)
def test_refusals(cluster, message):
    with pytest.raises(InputError, match=message):
        check(cluster, ReferenceOptions())


def test_a_basis_without_its_core_potential_is_refused():
    with pytest.raises(InputError, match="`ecp`"):
        reference_of(cluster_of(IODIDE, basis="def2-svp"))


def test_too_little_memory_is_refused():
    with pytest.raises(InputError, match="Hartree-Fock reference"):
        build_reference(cluster_of(WATER), ReferenceOptions(), 10**6)
