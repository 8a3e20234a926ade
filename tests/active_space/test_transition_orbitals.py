"""Transition orbitals against the paper's formulas written out, and the choice of the active ones."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from helpers.canonical import MEMORY, canonical
from pyscf import ao2mo, gto, tdscf

from mlcc_core import calculate
from mlcc_core.active_space import densities
from mlcc_core.active_space.partition import partition_orbitals
from mlcc_core.cc import doubles
from mlcc_core.model.options import PartitionOptions


@cache
def water():
    return canonical("O 0 0 -.07; H 0 .76 .52; H .05 -.75 .53", "6-31g")


def split(system, sizes, levels=("cc2", "ccs"), **options):
    options = PartitionOptions(levels, sizes=sizes, excited_state_threshold=1e-9, **options)
    return partition_orbitals(None, system.reference, system.vectors, options, MEMORY)


@cache
def papers_matrices(states):
    """M and N from PySCF's CIS vectors and whole approximate doubles."""
    (o, v), energies = water().counts, water().reference.orbital_energies
    g = ao2mo.restore(1, water().eri, o + v)
    roots, vectors = np.linalg.eigh(tdscf.rhf.get_ab(water().rhf)[0].reshape(o * v, -1))
    gaps = energies[o:, None] - energies[:o]
    M = N = 0
    for state in states:
        R = vectors[:, state - 1].reshape(o, v).T
        g_bar = np.einsum("ci,acbj->aibj", R, g[o:, o:, o:, :o]) - np.einsum(
            "bk,kjai->aibj", R, g[:o, :o, o:, :o]
        )
        g_bar += g_bar.transpose(2, 3, 0, 1).copy()
        R2 = g_bar / (1 + np.eye(o * v).reshape(g_bar.shape)) / (roots[state - 1] - np.add.outer(gaps, gaps))
        norm, diagonal = 1 + np.square(np.tril(R2.reshape(o * v, -1))).sum(), np.einsum("aiai->ai", R2) ** 2
        M += (R.T @ R + 0.5 * np.einsum("aibk,ajbk->ij", R2, R2) + 0.5 * np.diag(diagonal.sum(axis=0))) / norm
        N += (R @ R.T + 0.5 * np.einsum("aicj,bicj->ab", R2, R2) + 0.5 * np.diag(diagonal.sum(axis=1))) / norm
    return M, N


def test_approximate_cntos_are_the_papers_and_semicanonical(monkeypatch):
    monkeypatch.setattr(doubles, "TILE_EDGE", 25)
    partition = split(water(), {"cc2": {"occupied": 3, "virtual": 4}}, states=(1, 3))
    assert partition.sizes == {"cc2": [3, 4], "ccs": [2, 4]}
    rotations, energies = (
        (partition.occupied_rotation, partition.virtual_rotation),
        water().reference.orbital_energies,
    )
    for U, matrix, n, block in zip(
        rotations, papers_matrices((1, 3)), (3, 4), np.split(energies, [5]), strict=True
    ):
        assert scipy.linalg.subspace_angles(U[:, :n], np.linalg.eigh(matrix)[1][:, -n:]).max() < 1e-6
        fock = U.T * block @ U
        for level in (fock[:n, :n], fock[n:, n:]):
            np.testing.assert_allclose(level, np.diag(np.sort(level.diagonal())), atol=1e-12)


def test_thresholds_keep_the_eigenvalues_above_them():
    sizes = {"ccsd": {"threshold": 1e-2}, "cc2": {"threshold": 1e-3}}
    partition = split(water(), sizes, ("ccsd", "cc2", "ccs"), states=(1,))
    inner, outer = (
        np.array([np.sum(np.linalg.eigvalsh(matrix) > threshold) for matrix in papers_matrices((1,))])
        for threshold in (1e-2, 1e-3)
    )
    assert all(outer > inner)
    assert (partition.sizes["ccsd"], partition.sizes["cc2"]) == (list(inner), list(outer - inner))


@pytest.mark.parametrize("kind", ["cnto-approx", "cnto", "nto"])
def test_a_cut_never_splits_a_degenerate_set(kind):
    """The lowest state of acetylene has equal weight on both π orbitals."""
    acetylene = canonical("C 0 0 .6; C 0 0 -.6; H 0 0 1.66; H 0 0 -1.66", "6-31g", 2)
    partition = split(acetylene, {"cc2": {"occupied": 1, "virtual": 1}}, type=kind, states=(1,))
    assert partition.sizes["cc2"] == [2, 2]
    assert sum("would split a degenerate set" in warning for warning in partition.warnings) == 2


def test_a_degenerate_state_brings_its_partner():
    monoxide = canonical("C 0 0 0; O 0 0 1.13", "6-31g", 2)
    partition = split(monoxide, {"cc2": {"occupied": 1, "virtual": 2}}, states=(1,))
    assert partition.warnings == [
        "orbitals.states: states [2] were added, being degenerate with those asked for."
    ]


def test_counts_beyond_the_basis_are_cut_with_a_warning():
    partition = split(water(), {"cc2": {"occupied": 4, "virtual": 50}}, states=(1,))
    assert partition.sizes == {"cc2": [4, 8], "ccs": [1, 0]}
    assert "no longer cancels in the shift" in partition.warnings[0]


@pytest.mark.parametrize("kind", ["cnto-approx", "cnto", "nto"])
def test_a_numbered_core_orbital_is_the_same_before_and_after_the_partition(kind):
    """Orbital 2 of carbon monoxide is carbon's 1s, whose edge is near 287 eV. Oxygen's lies below it."""
    monoxide = gto.M(atom="C 0 0 0; O 0 0 1.13", basis="6-31g", verbose=0)
    method = {"model": "mlcc2", "states": 2, "frozen_core": False, "core_orbitals": [2]}
    result = calculate(monoxide, method | {"orbitals": {"type": kind, "cc2": {"occupied": 4, "virtual": 6}}})
    assert result.excitation_energies_ev == pytest.approx([290, 290], abs=8)


@pytest.mark.parametrize(("error", "tolerance"), [(densities.LAPLACE_ERROR, 5e-2), (1e-9, 1e-7)])
def test_densities_by_quadrature_are_the_whole_sums(error, tolerance, monkeypatch):
    """Two holes and two particles are degenerate. The derivative of a rule is less exact than the rule."""
    monkeypatch.setattr(densities, "WHOLE_SUM_SINGLES", 0)
    monkeypatch.setattr(densities, "LAPLACE_ERROR", error)
    monkeypatch.delattr(densities, "_whole_sums")
    generator = np.random.default_rng(5)
    holes, particles = np.array([-1.2, -0.7, -0.7, -0.4]), np.array([0.1, 0.1, 0.3, 0.9, 2.0, 5.0])
    R, L_bar, L_ov = (generator.normal(size=(4, 6, *more)) for more in [(), (9,), (9,)])
    gaps = particles - holes[:, None]
    whole = np.einsum("iaJ,jbJ->iajb", L_bar, L_ov)
    whole = (whole + whole.transpose(2, 3, 0, 1)) / (0.2 - np.add.outer(gaps, gaps))
    M = R @ R.T + 0.5 * np.einsum("iakb,jakb->ij", whole, whole)
    N = R.T @ R + 0.5 * np.einsum("iajc,ibjc->ab", whole, whole)
    found = densities.transition_densities(R, doubles.PerturbativeDoubles(L_bar, L_ov, gaps, 0.2))
    for (_, ours), expected in zip(found, (M, N), strict=True):
        assert np.linalg.norm(ours * M.trace() - expected) < tolerance * np.linalg.norm(expected)


def test_a_large_molecule_s_orbitals_give_the_energy_of_the_paper_s(monkeypatch):
    formaldehyde = gto.M(
        atom="C 0 0 -.6; O 0 0 .6; H 0 .94 -1.18; H 0 -.94 -1.18", basis="6-31+g*", verbose=0
    )
    method = {"model": "mlcc2", "states": 1, "oscillator_strengths": False}
    method["orbitals"] = {"type": "cnto-approx", "cc2": {"occupied": 4, "virtual": 20}}
    papers = calculate(formaldehyde, method).excitation_energies_ev
    monkeypatch.setattr(densities, "WHOLE_SUM_SINGLES", 0)
    monkeypatch.delattr(densities, "_whole_sums")
    assert calculate(formaldehyde, method).excitation_energies_ev == pytest.approx(papers, abs=0.01)


def test_the_doubles_of_cntos_have_the_transformed_integrals():
    """The energies are those of eT 1.9.13's test `plot_orbitals_mlccsd_cnto_es`."""
    ammonia = "N 3.605107 -1.159736 1.853888; H 4.354463 -0.851984 1.260305; H 2.89694 -0.439046 1.848747"
    ammonia += "; H 4.022885 -1.256067 2.755356"
    water = "O 1.588976 -3.168429 6.601626; H 1.311925 -3.23559 5.652615; H 2.350015 -2.56745 6.566592"
    method = {
        "model": "mlccsd",
        "levels": ["ccs", "ccsd"],
        "states": 1,
        "oscillator_strengths": False,
        "regions": {"ccs": {"atoms": [5, 6, 7]}, "hf": {"atoms": "all"}},
        "orbitals": {"type": "cnto", "states": [1], "ccsd": {"occupied": 2, "virtual": 4}},
        "integrals": {"mo_screening": False},
        "reference": {"algorithm": "exact", "localization": "cholesky"},
        "thresholds": {"scf": 1e-9, "cholesky": 1e-10, "ground_state": 1e-9, "excited_state": 1e-8},
    }
    result = calculate(gto.M(atom=f"{ammonia}; {water}", basis="6-31g", cart=True, verbose=0), method)
    assert result.correlation_energy_hartree == pytest.approx(-0.03903346425, abs=1e-7)
    assert result.excitation_energies_hartree == pytest.approx([0.305704042349], abs=1e-7)
