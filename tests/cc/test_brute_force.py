"""Every model against matrices over all determinants: three electron pairs in six orbitals, no symmetry."""

import copy
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from helpers.canonical import MEMORY, canonical
from helpers.determinants import BruteForce, SpinOrbitals
from pyscf import ao2mo

from mlcc_core.cc import blocks, ccsd_singles, doubles, ladder, sliced, vectors
from mlcc_core.cc.ccsd_jacobian import CCSDJacobian, ccsd_jacobian
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import EffectiveJacobian, SharedTerms
from mlcc_core.cc.solve import solve
from mlcc_core.cc.space import Packing, Space, TripletPacking
from mlcc_core.cc.spin import SCALINGS, Spin
from mlcc_core.model.options import SolveOptions
from mlcc_core.storage.scratch import Scratch

HYDROGENS = "H 0 0 0; H .1 .05 .85; H 1.5 .3 .2; H 1.7 .6 1.1; H .4 1.7 -.3; H .2 2.0 .6"
MODELS = {
    "ccs": {"ccs": [3, 3]},
    "mlcc2": {"cc2": [2, 2], "ccs": [1, 1]},
    "cc2": {"cc2": [3, 3]},
    "ccs/ccsd": {"ccsd": [2, 2], "ccs": [1, 1]},
    "cc2/ccsd": {"ccsd": [2, 2], "cc2": [1, 1]},
    "ccs/cc2/ccsd": {"ccsd": [1, 2], "cc2": [1, 1], "ccs": [1, 0]},
    "ccs/cc2/ccsd, other counts": {"ccsd": [2, 1], "cc2": [1, 1], "ccs": [0, 1]},
    "ccsd": {"ccsd": [3, 3]},
}
WITH_CCSD = [name for name in MODELS if "ccsd" in name]
WITH_CC2_ONLY = ["mlcc2", "cc2"]


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    """Make every loop over blocks take several turns."""
    monkeypatch.setattr(doubles, "TILE_EDGE", 4)
    monkeypatch.setattr(ladder, "BLOCK_BYTES", 100)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(ladder, "LEAST_ROWS", 1)
    monkeypatch.setattr(sliced, "SLICE_NUMBERS", 10)
    monkeypatch.setattr(blocks, "LEAST_HEIGHT", 1)


@cache
def model(name):
    system = canonical(HYDROGENS, "sto-3g")
    partition, space = system.mixed(MODELS[name]), Space.from_levels(MODELS[name])
    U = scipy.linalg.block_diag(partition.occupied_rotation, partition.virtual_rotation)
    eri = np.einsum("pqrs,pP,qQ,rR,sS->PQRS", ao2mo.restore(1, system.eri, 6), U, U, U, U, optimize=True)
    fock = U.T * system.reference.orbital_energies @ U
    exact = BruteForce(fock, eri, 3, (space.o, space.v), (space.o_t, space.v_t))
    return SimpleNamespace(
        system=system,
        partition=partition,
        space=space,
        fock=fock,
        exact=exact,
        dipole=U.T @ system.dipole @ U,
    )


@cache
def ground_state(name):
    return model(name).exact.ground_state()


@cache
def solution(name, states, core):
    return model(name).system.solve(model(name).partition, states, core_orbitals=core)


def at_random_amplitudes(name, scaling="none"):
    """The model away from its solution, where no term is small, with everything on disk."""
    m = model(name)
    x = m.exact.complete(0.1 * np.random.default_rng(1).normal(size=len(m.exact.tau)))
    rotations = (m.partition.occupied_rotation, m.partition.virtual_rotation)
    loaded = vectors.Vectors(m.system.vectors, rotations, m.space, Scratch(0))
    residual = Residual(loaded, m.fock, Spin(False, *SCALINGS[scaling]))
    omega = residual(residual.packing.pack(*within_t(m, x)))
    return m, x, residual, omega


def within_t(m, flat):
    singles, pairs = m.exact.tensors(flat)
    return singles, pairs[m.space.ccsd_block]


def shared_terms(residual) -> SharedTerms:
    return SharedTerms(residual.vectors, residual.fock, residual.state(), residual.spin)


@pytest.mark.parametrize("name", WITH_CC2_ONLY + WITH_CCSD)
def test_residual_and_energy(name):
    m, x, residual, omega = at_random_amplitudes(name)
    np.testing.assert_allclose(omega, residual.packing.pack(*within_t(m, m.exact.rows(x))), atol=1e-11)
    assert residual.state().energy == pytest.approx(m.exact.energy(x), abs=1e-11)


@pytest.mark.parametrize("name", WITH_CCSD)
@pytest.mark.parametrize("most_kept", [0, 10**6])
def test_mlccsd_jacobian_and_its_transpose(name, most_kept, monkeypatch):
    monkeypatch.setattr(ccsd_singles, "MOST_KEPT", most_kept)
    m, x, residual, _ = at_random_amplitudes(name)
    jacobian = CCSDJacobian(shared_terms(residual), residual.state().x2)
    packing = Packing(m.space, m.space.o, m.space.v)

    def matrix(product):
        unit = np.eye(packing.size)
        images = product(packing.singles(unit), [packing.doubles(vector) for vector in unit])
        return np.array([packing.pack(*image) for image in zip(*images, strict=True)]).T

    to_packed = np.array([packing.pack(*m.exact.tensors(flat)) for flat in np.eye(len(x))]).T
    expected = to_packed @ m.exact.derivative(m.exact.rows, x) @ np.linalg.inv(to_packed)
    np.testing.assert_allclose(matrix(jacobian.right), expected, atol=1e-11)
    np.testing.assert_allclose(matrix(jacobian.left), expected.T, atol=1e-11)


@pytest.mark.parametrize("name", WITH_CC2_ONLY)
def test_folded_mlcc2_jacobian_and_its_transpose(name):
    m, x, residual, _ = at_random_amplitudes(name)
    jacobian, frequency, n = EffectiveJacobian(shared_terms(residual)), 0.4, m.exact.n1
    A = m.exact.derivative(m.exact.rows, x)
    expected = A[:n, :n] + A[:n, n:] @ np.linalg.solve(frequency * np.eye(len(A) - n) - A[n:, n:], A[n:, :n])
    unit, frequencies = np.eye(n).reshape(n, 3, 3), np.full(n, frequency)
    np.testing.assert_allclose(jacobian.right(unit, frequencies)[0].reshape(n, n).T, expected, atol=1e-11)
    np.testing.assert_allclose(jacobian.left(unit, frequencies)[0].reshape(n, n), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "core"), [(name, ()) for name in MODELS] + [("mlcc2", (1,)), ("cc2/ccsd", (1,))]
)
def test_energies_and_oscillator_strengths(name, core):
    m, states = model(name), 1 if core else 3
    x = ground_state(name)
    energies, strengths = m.exact.spectrum(x, m.dipole, [number - 1 for number in core])
    found = solution(name, states, core)
    assert found.correlation_energy == pytest.approx(m.exact.energy(x), abs=1e-9)
    np.testing.assert_allclose(found.excitation_energies, energies[:states], atol=1e-8)
    np.testing.assert_allclose(m.system.strengths(found), strengths[:states], atol=1e-7)
    assert m.system.strengths(found).max() > 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_densities(name):
    m = model(name)
    U = scipy.linalg.block_diag(m.partition.occupied_rotation, m.partition.virtual_rotation)
    exact = U @ m.exact.densities(ground_state(name), 2) @ U.T
    found, hartree_fock = solution(name, 3, ()).densities, np.diag([2.0, 2, 2, 0, 0, 0])
    np.testing.assert_allclose(found.ground + hartree_fock, exact[0, 0], atol=1e-7)
    for k in (1, 2):
        np.testing.assert_allclose(found.excited[k - 1] + hartree_fock, exact[k, k], atol=1e-7)
        # The scale of a right vector is free, so only the product has a meaning.
        np.testing.assert_allclose(
            np.multiply.outer(found.to_ground[k - 1], found.to_state[k - 1]),
            np.multiply.outer(exact[0, k], exact[k, 0]),
            atol=1e-7,
        )


@cache
def spin_orbitals(name, scaling="none"):
    return SpinOrbitals(model(name).exact, {"none": (1, 1), "scs": (1 / 3, 1.2), "sos": (0, 1.3)}[scaling])


def solved_with_densities(name, states, **options):
    m, tight = model(name), {"ground_state_threshold": 1e-9, "excited_state_threshold": 1e-9}
    options = SolveOptions(states, **tight, **options)
    found = solve(m.system.vectors, m.system.reference, m.partition, options, MEMORY, with_densities=True)
    return found, scipy.linalg.block_diag(m.partition.occupied_rotation, m.partition.virtual_rotation)


@pytest.mark.parametrize("name", WITH_CCSD)
def test_triplet_mlccsd_jacobian_and_its_transpose(name):
    (m, x, residual, _), exact = at_random_amplitudes(name), spin_orbitals(name)
    jacobian = ccsd_jacobian(shared_terms(residual).with_spin(Spin(triplet=True)))
    packing = TripletPacking(m.space, m.space.o, m.space.v)
    unit = np.eye(packing.size)

    def matrix(product):
        images = product(packing.singles(unit), [packing.doubles(vector) for vector in unit])
        return np.array([packing.pack(*image) for image in zip(*images, strict=True)]).T

    basis = np.array([exact.of_triplet(packing.singles(row), packing.doubles(row)) for row in unit]).T
    images = exact.derivative(exact.rows, exact.of_singlet(x)) @ basis
    right = matrix(jacobian.right)
    np.testing.assert_allclose(basis @ right, images, atol=1e-11)
    np.testing.assert_allclose(matrix(jacobian.left), right.T, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "scaling", "laplace"),
    [("ccs", "none", False), ("cc2", "none", False), ("cc2", "sos", True)]
    + [("mlcc2", scaling, False) for scaling in SCALINGS],
)
def test_effective_jacobian_of_each_spin_and_scaling(name, scaling, laplace, monkeypatch):
    if laplace:
        monkeypatch.setattr(doubles, "LAPLACE_SINGLES", 0)
        monkeypatch.delattr(doubles.PerturbativeDoubles, "_tile")
    (_, x, residual, omega), exact = at_random_amplitudes(name, scaling), spin_orbitals(name, scaling)
    x, tolerance = exact.of_singlet(x), 1e-9 if laplace else 1e-11
    np.testing.assert_allclose(omega, exact.rows(x)[:9], atol=tolerance)
    assert residual.state().energy == pytest.approx(exact.energy(x), abs=tolerance)
    shared, A = shared_terms(residual), exact.derivative(exact.rows, x)
    unit, frequencies = np.eye(9).reshape(9, 3, 3), np.full(9, 0.4)
    for sign in (1, -1):
        jacobian = EffectiveJacobian(shared.with_spin(replace(shared.spin, triplet=sign < 0)))
        expected = exact.effective(A, 0.4, sign)
        np.testing.assert_allclose(
            jacobian.right(unit, frequencies)[0].reshape(9, 9).T, expected, atol=tolerance
        )
        np.testing.assert_allclose(
            jacobian.left(unit, frequencies)[0].reshape(9, 9), expected, atol=tolerance
        )


@pytest.mark.parametrize(("name", "states"), [(name, number % 2) for number, name in enumerate(MODELS)])
def test_triplet_energies_and_densities(name, states):
    (found, U), exact = solved_with_densities(name, states, triplets=2), spin_orbitals(name)
    energies, densities = exact.eom_triplets(exact.of_singlet(ground_state(name)), 2)
    np.testing.assert_allclose(found.triplets.excitation_energies, energies, atol=1e-8)
    hartree_fock, singlets = np.diag([2.0, 2, 2, 0, 0, 0]), solution(name, 3, ())
    np.testing.assert_allclose(
        found.triplets.densities.excited + hartree_fock, U @ densities @ U.T, atol=1e-7
    )
    np.testing.assert_allclose(found.triplets.densities.ground, singlets.densities.ground, atol=1e-7)
    np.testing.assert_allclose(found.excitation_energies, singlets.excitation_energies[:states], atol=1e-8)


@pytest.mark.parametrize(("name", "scaling"), [("cc2", "none"), ("mlcc2", "scs")])
def test_adc2_energies_and_densities(name, scaling):
    found, U = solved_with_densities(name, 2, triplets=2, adc=True, spin_scaling=scaling)
    exact = spin_orbitals(name, scaling)
    assert found.correlation_energy == pytest.approx(
        exact.energy(exact.complete(0 * exact.scales)), abs=1e-11
    )
    for states, sign in ((found, 1), (found.triplets, -1)):
        ground, energies, transitions, changes = exact.adc2(sign, 2)
        densities = states.densities
        np.testing.assert_allclose(states.excitation_energies, energies, atol=1e-8)
        np.testing.assert_allclose(densities.ground, U @ ground @ U.T, atol=1e-9)
        for to_state, expected in zip(densities.to_state, U @ transitions @ U.T, strict=True):
            np.testing.assert_allclose(np.sign(np.vdot(to_state, expected)) * to_state, expected, atol=1e-7)
        np.testing.assert_allclose(densities.excited - densities.ground, U @ changes @ U.T, atol=1e-7)
        np.testing.assert_array_equal(densities.to_ground, densities.to_state.mT)


def test_scaled_ground_density_is_the_derivative_of_the_energy():
    found, U = solved_with_densities("cc2", 0, spin_scaling="scs")
    field, energies = model("cc2").dipole[2].copy(), []
    field[:3, 3:] = 0  # so that t₁ does not change it in the doubles rows
    for strength in (1e-4, -1e-4):
        exact = copy.copy(spin_orbitals("cc2", "scs"))
        exact.H, exact.F = (M + strength * exact.one_body(field) for M in (exact.H, exact.F))
        energies.append(exact.energy(exact.ground_state()))
    assert np.vdot(found.densities.ground, U @ field @ U.T) == pytest.approx(
        -np.diff(energies)[0] / 2e-4, abs=1e-7
    )
