"""The iterative solvers against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.solvers import ritz
from mlcc_core.solvers.davidson import davidson
from mlcc_core.solvers.defect import approach_root
from mlcc_core.solvers.diis import find_root
from mlcc_core.solvers.nonlinear_davidson import nonlinear_davidson
from mlcc_core.storage.checkpoints import NO_CHECKPOINT
from mlcc_core.storage.scratch import Rows, Scratch

N = 200
LEADING_BLOCKS = {
    "plain": np.diag([0.2, 0.25, 0.3]),
    "degenerate": np.diag([0.2, 0.25, 0.25]),
    "complex": scipy.linalg.block_diag(0.2, [[0.25, 0.002], [-0.002, 0.25]]),
}


def nearly_symmetric(kind, seed=0):
    """A matrix whose lowest three eigenvalues are those of a leading block."""
    generator = np.random.default_rng(seed)
    noise = generator.normal(size=(N, N)) / np.sqrt(N)
    basis = scipy.linalg.expm(0.15 * (noise - noise.T) + 0.02 * noise)
    spectrum = scipy.linalg.block_diag(LEADING_BLOCKS[kind], np.diag(np.linspace(0.35, 3, N - 3)))
    return basis @ spectrum @ np.linalg.inv(basis)


def diagonal_preconditioner(matrix):
    return lambda residual, shift=0.0: residual / np.maximum(matrix.diagonal() - shift, 0.05)


def run_davidson(matrix, count, threshold=1e-9, allowance=np.inf, followed=5):
    start = np.eye(N)[:followed].copy()
    return davidson(
        lambda x: x @ matrix.T,
        diagonal_preconditioner(matrix),
        start,
        ritz.Goal("test", count, threshold),
        Scratch(allowance),
    )


@pytest.mark.parametrize("allowance", [0, np.inf])
@pytest.mark.parametrize("kind", LEADING_BLOCKS)
def test_davidson_gives_whole_sets_of_the_lowest_roots(kind, allowance):
    matrix = nearly_symmetric(kind)
    roots = run_davidson(matrix, 2, allowance=allowance)
    assert roots.count == (2 if kind == "plain" else 3)
    expected = np.sort_complex(np.linalg.eigvals(LEADING_BLOCKS[kind]))[: roots.count]
    np.testing.assert_allclose(np.sort_complex(roots.values[: roots.count]), expected, atol=1e-9)
    vectors = roots.vectors[: roots.count].T
    assert np.linalg.svd(vectors)[1].min() > 0.9
    assert scipy.linalg.subspace_angles(vectors, matrix @ vectors).max() < 1e-7


def test_a_spare_root_that_starts_higher_is_followed_down():
    """The second symmetry block begins above the first, and ends below it."""
    matrix = np.diag(np.linspace(0.3, 3, N))
    matrix[2, 100:110] = matrix[100:110, 2] = 0.1
    roots = run_davidson(matrix, 1)
    assert roots.values[0] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-9)
    assert roots.values[0].real < matrix[0, 0] - 0.01


def test_a_dense_spectrum_is_not_one_degenerate_set_at_a_loose_threshold():
    noise = np.random.default_rng(2).normal(size=(N, N))
    roots = run_davidson(np.diag(np.linspace(0.3, 0.7, N)) + 1e-3 * (noise + noise.T), 3, 1e-2)
    assert (roots.count, len(roots.values)) == (3, 5)


def test_davidson_survives_a_collapse_of_its_subspace(monkeypatch):
    monkeypatch.setattr(ritz, "capacity", lambda followed, count: 3 * followed)
    roots = run_davidson(nearly_symmetric("plain"), 3)
    assert roots.products > 15
    np.testing.assert_allclose(roots.values[:3], [0.2, 0.25, 0.3], atol=1e-9)


def test_an_unconverged_root_is_never_returned(monkeypatch):
    monkeypatch.setattr(ritz, "MAX_ITERATIONS", 2)
    with pytest.raises(ConvergenceError, match="after 2 iterations"):
        run_davidson(nearly_symmetric("plain"), 2)


@pytest.mark.parametrize("capacity", [100, 16])
@pytest.mark.parametrize("copies", [1, 2])
def test_folded_roots_are_those_of_the_whole_matrix(copies, capacity, monkeypatch):
    """With two copies of the matrix every root is degenerate."""
    monkeypatch.setattr(ritz, "capacity", lambda followed, count: capacity)
    generator, unit = np.random.default_rng(3), np.eye(copies)
    singles = np.kron(nearly_symmetric("plain"), unit)
    coupling = generator.normal(size=(400, N)) * 0.012
    down, up = np.kron(coupling, unit), np.kron(coupling + generator.normal(size=(400, N)) * 0.002, unit).T
    poles = np.repeat(np.linspace(1, 2, 400), copies)

    def multiply(vectors, frequencies):
        doubles = vectors @ down.T / (frequencies[:, None] - poles)
        return vectors @ singles.T + doubles @ up.T, np.square(doubles).sum(axis=1)

    start = np.eye(len(singles))[:6]
    roots = nonlinear_davidson(
        multiply, diagonal_preconditioner(singles), start, singles.diagonal()[:6], ritz.Goal("test", 3, 1e-9)
    )
    expected = np.sort(np.linalg.eigvals(np.block([[singles, up], [down, np.diag(poles)]])).real)
    assert roots.count == 2 + copies
    np.testing.assert_allclose(roots.values[: roots.count], expected[: roots.count], atol=1e-9)


def test_a_root_is_accepted_only_from_the_exact_residual():
    matrix, target = nearly_symmetric("plain"), np.linspace(-1, 1, N)

    def residual(x):
        return matrix @ x + 0.01 * x**3 - 0.01 * target

    precondition = diagonal_preconditioner(matrix)
    root, _ = find_root(
        residual, precondition, np.zeros(N), 1e-11, Scratch(0), "test", lambda x: residual(x) + 1e-7
    )
    assert np.linalg.norm(residual(root)) < 1e-11


@pytest.mark.parametrize(("scale", "is_good"), [(1.005, True), (0.4, False)])
def test_a_good_model_spares_most_true_residuals_and_a_bad_one_is_given_up(scale, is_good):
    matrix, target, calls = nearly_symmetric("plain"), np.linspace(-1, 1, N), []

    def exact(x):
        return matrix @ x + 0.01 * x**3 - 0.01 * target

    def residual(x, last):
        calls.append(last)
        return exact(x)

    precondition, start = diagonal_preconditioner(matrix), np.zeros(N)
    root, count, converged = approach_root(
        residual, lambda x: scale * matrix @ x, precondition, start, 1e-8, "test", NO_CHECKPOINT
    )
    assert (converged, count, calls[-1]) == (is_good, len(calls), is_good)
    assert 2 * count <= find_root(exact, precondition, start, 1e-8, Scratch(0), "test")[1]
    assert np.linalg.norm(exact(root)) <= (1e-8 if is_good else np.linalg.norm(exact(start)))


def test_equations_without_a_root_are_reported():
    with pytest.raises(ConvergenceError, match="The test did not converge"):
        find_root(lambda x: x**2 + 1, lambda r: r, np.zeros(3), 1e-6, Scratch(np.inf), "test")


def test_scratch_spills_what_does_not_fit_and_takes_back_what_is_dropped():
    scratch, array = Scratch(1000), np.arange(100.0).reshape(10, 10)
    held, spilled = scratch.keep(array), scratch.keep(array.T)
    assert held() is array
    np.testing.assert_array_equal(spilled(), array.T)
    rows = Rows(5, 100, np.float64, scratch)
    assert (scratch.allowance, len(list(scratch.folder.iterdir()))) == (200, 2)
    del held, spilled, rows
    assert (scratch.allowance, list(scratch.folder.iterdir())) == (1000, [])


def test_davidson_converges_on_long_vectors_in_single_precision():
    """Like a CCSD vector: a few large elements first, then millions of tiny ones."""
    length, rng = 8_000_000, np.random.default_rng(0)
    exact = rng.normal(size=length) * np.sqrt(0.1 / length)
    exact[0] = np.sqrt(0.9)
    exact /= np.linalg.norm(exact)

    def multiply(vectors):
        return np.array([vector - 0.8 * (exact @ vector) * exact for vector in vectors], np.float32)

    start = exact[None].astype(np.float32)
    roots = davidson(multiply, lambda residual, _: residual, start, ritz.Goal("states", 1, 1e-5), None)
    assert roots.values[0].real == pytest.approx(0.2, abs=5e-6) and roots.iterations == 1
