"""The Cholesky vectors, against PySCF's four-index integrals and a plain one-step decomposition."""

import subprocess
import sys

import numpy as np
import pytest
import xarray
import zarr
from pyscf import ao2mo, gto, lib, mp, scf

from mlcc_core import calculate
from mlcc_core.cc.auxiliary import few_vectors
from mlcc_core.cholesky import costs as sizes
from mlcc_core.cholesky import decompose, estimate_vectors, pivots
from mlcc_core.cholesky import vectors as step_two
from mlcc_core.cholesky.integrals import PairIntegrals
from mlcc_core.model.errors import InputError
from mlcc_core.storage.vectors import open_vectors

PLENTY = 10**11
WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


def waters(count, basis, spacing=2.9):
    atoms = gto.format_atom(WATER, unit=1)
    chain = [(element, np.add(xyz, [spacing * k, 0, 0])) for k in range(count) for element, xyz in atoms]
    return gto.M(atom=chain, basis=basis, verbose=0)


def vectors_of(mol, coefficients, threshold, mo_screening=False, partitions=1, memory=PLENTY, store=np):
    made = []

    def create(shape, chunks):
        made.append(zarr.full(shape, np.nan, chunks=chunks) if store is zarr else np.full(shape, np.nan))
        return made[0]

    summary = decompose(mol, coefficients, threshold, mo_screening, partitions, memory, create)
    assert summary.n_vectors == made[0].shape[0]
    return made[0][:], summary


def ao_error(mol, threshold, **options):
    vectors, summary = vectors_of(mol, np.eye(mol.nao), threshold, **options)
    return np.abs(vectors.T @ vectors - mol.intor("int2e", aosym="s4")).max(), summary


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("threshold", [1e-2, 1e-4, 1e-7, 1e-10])
def test_every_integral_is_within_the_reported_error(threshold, cart):
    mol = gto.M(atom=WATER, basis="aug-cc-pvdz", cart=cart)
    error, summary = ao_error(mol, threshold)
    assert threshold / 2 < error < 1.001 * summary.largest_error
    assert summary.largest_error < threshold


@pytest.mark.parametrize(
    "mol",
    [
        waters(4, "6-31g", spacing=4.0),
        gto.M(atom="Ne", basis="cc-pvqz"),
        gto.M(atom="I 0 0 0; H 0 0 1.6", basis="def2-svp", ecp={"I": "def2-svp"}),
        gto.M(atom="He", basis="sto-3g"),
    ],
    ids=["screened pairs", "g shells", "core potential", "one function"],
)
def test_other_molecules_and_shells(mol):
    assert ao_error(mol, 1e-6)[0] < 1e-6


@pytest.mark.parametrize(("mo_screening", "partitions"), [(False, 1), (True, 1), (False, 5)])
def test_tight_threshold_gives_the_exact_mp2_energy(mo_screening, partitions):
    rhf = scf.RHF(gto.M(atom=WATER, basis="aug-cc-pvdz", verbose=0)).run(conv_tol=1e-11)
    vectors, _ = vectors_of(rhf.mol, rhf.mo_coeff[:, 1:], 1e-10, mo_screening, partitions)
    ov = lib.unpack_tril(vectors)[:, :4, 4:]
    g = np.einsum("Jia,Jjb->iajb", ov, ov)
    gaps = rhf.mo_energy[1:5, None] - rhf.mo_energy[5:]
    energy = np.sum(g * (2 * g - g.swapaxes(1, 3)) / np.add.outer(gaps, gaps))
    assert energy == pytest.approx(mp.MP2(rhf, frozen=1).run().e_corr, abs=1e-9)


def test_vectors_match_a_plain_one_step_decomposition(monkeypatch):
    monkeypatch.setattr(pivots, "STRIP_WIDTH", 50)
    monkeypatch.setattr(pivots, "SOLVE_BLOCK", 16)
    monkeypatch.setattr(sizes, "MAX_CHUNK_WIDTH", 20)
    mol = gto.M(atom="O 0 0 0; H 0 0.7 0.6; H 0.1 -0.8 0.5", basis="cc-pvdz")
    coefficients = np.random.default_rng(0).normal(size=(mol.nao, 11)) / 3
    residual = mol.intor("int2e", aosym="s4")
    preference = 1 - pivots.TILT * np.arange(len(residual)) / len(residual)
    plain = []
    while (diagonal := residual.diagonal()).max() >= 1e-5:
        pivot = np.argmax(diagonal * preference * (diagonal >= 1e-5))
        plain.append(residual[pivot] / np.sqrt(diagonal[pivot]))
        residual = residual - np.outer(plain[-1], plain[-1])
    expected = lib.pack_tril(coefficients.T @ lib.unpack_tril(np.array(plain)) @ coefficients)
    np.testing.assert_allclose(vectors_of(mol, coefficients, 1e-5)[0], expected, atol=1e-7)


def test_passes_that_cannot_qualify_every_pair(monkeypatch):
    monkeypatch.setattr(pivots, "MAX_QUALIFIED", 20)
    assert ao_error(waters(1, "aug-cc-pvdz"), 1e-10)[0] < 1e-10


@pytest.mark.parametrize("partitions", [2, 5, 1000])
def test_partitioned_decomposition_reports_its_true_error(partitions):
    error, summary = ao_error(waters(2, "6-31g"), 1e-4, partitions=partitions)
    assert error == pytest.approx(summary.largest_error, rel=1e-3)
    assert error < 1e-3


def test_mo_screening_ignores_molecules_that_the_orbitals_do_not_reach():
    counts = []
    for n in (2, 4, 6):
        mol = waters(n, "6-31g")
        values, axes = np.linalg.eigh(mol.intor("int1e_ovlp"))
        first_water = (axes / np.sqrt(values) @ axes.T)[:, :13]
        vectors, summary = vectors_of(mol, first_water, 1e-4, mo_screening=True)
        counts.append(summary.n_vectors)
        if n == 4:
            exact, unscreened = ao2mo.full(mol, first_water), vectors_of(mol, first_water, 1e-4)[0]
            errors = [np.abs(found.T @ found - exact).max() for found in (vectors, unscreened)]
            assert errors[0] < 2 * errors[1]
            assert 2 * len(vectors) < len(unscreened)
    assert max(counts) - min(counts) <= 3


@pytest.mark.parametrize("room", [0, 200_000])
def test_neither_memory_nor_threads_change_the_vectors(monkeypatch, room):
    monkeypatch.setattr(sizes, "CHUNK_NUMBERS", 1000)
    monkeypatch.setattr(sizes, "MAX_CHUNK_WIDTH", 100)
    mol = waters(2, "6-31+g")
    coefficients = np.random.default_rng(0).normal(size=(mol.nao, 25)) / 5
    expected, summary = vectors_of(mol, coefficients, 1e-8, store=zarr)

    monkeypatch.setattr(step_two, "free_memory", lambda memory, needed: room)
    with lib.with_omp_threads(3):
        found, tight_summary = vectors_of(mol, coefficients, 1e-8, store=zarr)
    assert tight_summary == summary
    np.testing.assert_array_equal(found, expected)


PEAK_MEMORY = """
import sys, pathlib, numpy as np
from pyscf import gto
from mlcc_core.cholesky import decompose, minimum_memory
from mlcc_core.storage.chunked import ChunkedArray
from mlcc_core.runtime.memory import resident
decompose(gto.M(atom="He"), np.eye(1), 1e-4, False, 1, 10**11, lambda shape, chunks: np.empty(shape))
mol = gto.M(atom=[("He", (2.0 * (k % 6), 2.0 * (k // 6), 0)) for k in range(16)], basis="cc-pvdz")
# More orbitals than AOs make large vectors from few integrals.
budget = resident() + minimum_memory(mol.nao, 400, 1e-4)
create = lambda shape, chunks: ChunkedArray(pathlib.Path(sys.argv[1]), shape, chunks, float, ("J", "pq"))
summary = decompose(mol, np.full((mol.nao, 400), 0.1), 1e-4, False, 1, budget, create)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(1024 * int(peak), budget, resident() + 4 * summary.n_vectors * 400**2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak resident size from /proc")
def test_the_least_budget_suffices_and_holds(tmp_path):
    run = subprocess.run([sys.executable, "-c", PEAK_MEMORY, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    peak, budget, with_whole_vectors = map(int, run.stdout.split())
    assert peak <= budget < with_whole_vectors


def test_refusals():
    mol = waters(1, "sto-3g")
    with pytest.raises(InputError, match=r"needs at least \d+ MB"):
        vectors_of(mol, np.eye(7), 1e-4, memory=10**6)
    with pytest.raises(InputError, match="Lower thresholds.cholesky"):
        vectors_of(mol, np.eye(7), 100.0)


@pytest.mark.parametrize("threshold", [1e-2, 1e-4, 1e-6])
def test_estimated_number_of_vectors(threshold):
    mol = waters(2, "cc-pvdz")
    count = vectors_of(mol, np.eye(48), threshold)[1].n_vectors
    assert estimate_vectors(48, 48, threshold, False) == pytest.approx(count, rel=0.25)


@pytest.mark.parametrize("shape", [(3, 6), (200, 300), (900, 1275), (527, 10153), (5000, 500500)])
def test_chunks_hold_a_megabyte_or_everything(shape):
    height, width = sizes.chunk_shape(*shape)
    assert min(10**6, 8 * shape[0] * shape[1]) <= 8 * height * width < 4 * 10**6


def test_large_vectors_are_stored_in_fewer_bits(monkeypatch, tmp_path):
    mol = gto.M(
        atom="C 0 0 -.603; O 0 0 .605; H 0 .935 -1.182; H 0 -.935 -1.182", basis="aug-cc-pvdz", verbose=0
    )

    def integrals(folder, threshold):
        calculate(
            mol, {"model": "ccs", "states": 0, "thresholds": {"cholesky": threshold}}, work=tmp_path / folder
        )
        (path,) = (tmp_path / folder).glob("cholesky-*.zarr")
        vectors = open_vectors(path)[:]
        return vectors.dtype, np.abs(vectors.T.astype(float) @ vectors[:, ::50])

    exact, rough = integrals("small", 1e-5)[1], integrals("small and rough", 1e-4)[1]
    monkeypatch.setattr(sizes, "LARGE_BYTES", 0)
    dtype, rounded = integrals("large", 1e-5)
    assert dtype == np.float32 and 0 < np.abs(rounded - exact).max() < 1e-6
    assert integrals("tight", 1e-6)[0] == np.float64
    own_error = np.abs(rough - exact).max()
    monkeypatch.setattr(step_two, "SLAB", 300)
    assert 1e-6 < np.abs(integrals("over the AOs", 1e-4)[1] - rough).max() < min(1e-5, own_error / 30)
    monkeypatch.setattr(sizes, "COMPACT_BYTES", 0)
    monkeypatch.setattr(sizes, "MAX_CHUNK_WIDTH", 700)
    assert np.abs(integrals("compact", 1e-4)[1] - rough).max() < min(3e-5, own_error / 30)
    (path,) = (tmp_path / "compact").glob("cholesky-*.zarr")
    group, ours = xarray.open_zarr(path, mask_and_scale=False), open_vectors(path)
    units = np.repeat(group.units.values, ours.chunks[1], axis=1)[:, : ours.shape[1]]
    np.testing.assert_array_equal((group.multiples.values * units)[30:70, 500:1500], ours[30:70, 500:1500])
    for least in (1e-2, 1e-1):
        stored, anew = few_vectors(ours, 6, least), few_vectors(ours[:], 6, least)[:]
        assert stored.shape == anew.shape and len(anew) < len(ours) / 2
        np.testing.assert_allclose(stored[:].T @ stored[:, :300], anew.T @ anew[:, :300], atol=5e-5)
    assert group.natural_multiples.shape == few_vectors(ours, 6).shape


def test_weak_pairs_lose_nothing_in_single_precision(monkeypatch):
    mol = waters(3, "aug-cc-pvdz")
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    coefficients = vectors / np.sqrt(values)
    assert 0.3 < PairIntegrals(mol, np.abs(coefficients).max(axis=1), 1e-3, False).is_weak.mean() < 0.9
    monkeypatch.setattr(sizes, "LARGE_BYTES", 0)
    mixed = vectors_of(mol, coefficients, 1e-3)[0]
    monkeypatch.setattr("mlcc_core.cholesky.integrals.SINGLE_ROUNDING", np.inf)
    double = vectors_of(mol, coefficients, 1e-3)[0]
    assert 0 < np.abs(mixed.T @ mixed[:, ::50] - double.T @ double[:, ::50]).max() < 1e-5
