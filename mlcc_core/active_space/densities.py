"""The hole and particle densities M and N of one state, whose eigenvectors are its transition orbitals.

    M[i,j] = Σ R[i,a] R[j,a] + ½ Σ R[i,a,k,b] R[j,a,k,b] + ½ δ_ij Σ R[i,a,i,a]²
    N[a,b] = Σ R[i,a] R[i,b] + ½ Σ R[i,a,j,c] R[i,b,j,c] + ½ δ_ab Σ R[i,a,i,a]²

Summing over all doubles is O(N⁵). For a large molecule their denominators are factorised by a Laplace
quadrature instead, and the sums are O(N⁴).
"""

import numpy as np
from scipy.special import exprel

from mlcc_core.cc import doubles as tiles
from mlcc_core.cc.doubles import NEGLIGIBLE, PerturbativeDoubles
from mlcc_core.cc.tensors import batches, contract
from mlcc_core.model.records import Array
from mlcc_core.solvers.laplace import laplace_quadrature

TILE_ROWS = 256
WHOLE_SUM_SINGLES = 30_000  # up to this many, the sum over all doubles costs little beside the solve
LAPLACE_ERROR = 1e-2
PARTS = 12  # of the holes, so that what is made of one part is small beside the factors


def is_large(o: int, v: int) -> bool:
    return o * v > WHOLE_SUM_SINGLES


def transition_densities(singles: Array, doubles: PerturbativeDoubles | None) -> tuple[Array, Array]:
    """M and N with unit trace, each stacked on its invariant form.

    The paper's R[i,a,i,a] is half the element of the symmetric doubles, which makes M and N depend
    a little on the choice of degenerate canonical orbitals. The invariant form leaves that half and
    the δ terms out, and so shows which eigenvalues are degenerate by symmetry.
    """
    singles = singles.astype(np.float64)
    M, N = singles @ singles.T, singles.T @ singles
    M_diagonal, N_diagonal = np.zeros_like(M), np.zeros_like(N)
    if doubles is not None:
        M_diagonal, N_diagonal = _diagonal_terms(doubles)
        quadrature = None
        if is_large(*singles.shape) and not doubles.core:
            least, most = (2 * gap - doubles.frequency for gap in (doubles.gaps.min(), doubles.gaps.max()))
            quadrature = laplace_quadrature(least, most, LAPLACE_ERROR)
        M_doubles, N_doubles = _by_quadrature(doubles, *quadrature) if quadrature else _whole_sums(doubles)
        M, N = M + M_doubles, N + N_doubles
    M, N = np.stack([M + M_diagonal + M_diagonal.T, M]), np.stack([N + N_diagonal + N_diagonal.T, N])
    norms = np.trace(M, axis1=1, axis2=2)[:, None, None]
    return M / norms, N / norms


def _whole_sums(x: PerturbativeDoubles) -> tuple[Array, Array]:
    assert x.left is not None
    o, v = x.gaps.shape
    M, N = np.zeros((o, o)), np.zeros((v, v))
    for part in batches(o * v, tile_rows(o, v)):
        pairs = np.divmod(np.arange(part.start, part.stop), v)
        tile = contract("xJ,jbJ->xjb", x.left[pairs], x.right)
        tile += contract("xJ,jbJ->xjb", x.right[pairs], x.left)
        tile /= np.subtract.outer((x.frequency - x.gaps[pairs]).astype(tile.dtype), x.gaps.astype(tile.dtype))
        if x.core:
            tile[~x.allowed(pairs[0], slice(None))] = 0
        M += (tile @ tile.mT).sum(axis=0)
        N += tile.reshape(-1, v).T @ tile.reshape(-1, v)
    return M / 2, N / 2


def tile_rows(o: int, v: int) -> int:
    """The most pairs (i, a) in one tile of the doubles."""
    return max(TILE_ROWS, tiles.TILE_EDGE**2 // (o * v))


def _by_quadrature(x: PerturbativeDoubles, nodes: Array, weights: Array) -> tuple[Array, Array]:
    """Each term has two denominators that differ in one orbital, and 1/(D D') = (1/D - 1/D') / (D' - D).

    With Z = (left, right), a numerator is Z[i,a] times Z[k,b] with its two halves swapped. So the sum over k
    and b is a metric between two Z.
    """
    assert x.left is not None
    holes, particles = (gaps - gaps.min() for gaps in (x.gaps[:, 0], x.gaps[0]))
    (o, v, J), dtype = x.right.shape, x.right.dtype
    M, N, parts = np.zeros((o, o)), np.zeros((v, v)), batches(o, -(-o // PARTS))
    for t, w in zip(nodes, weights * np.exp(-nodes * (2 * x.gaps.min() - x.frequency)), strict=True):
        e_i, e_a = (np.exp(-t * energies) for energies in (holes, particles))
        e_i, e_a = (np.where(e < NEGLIGIBLE, 0, e).astype(dtype) for e in (e_i, e_a))
        metric, of_holes, of_particles = np.zeros((2 * J, 2 * J), dtype), np.zeros_like(M), np.zeros_like(N)
        for i in parts:
            Z = np.concatenate([x.left[i], x.right[i]], axis=2)
            Z *= np.sqrt(np.outer(e_i[i], e_a))[..., None]
            metric += Z.reshape(-1, 2 * J).T @ Z.reshape(-1, 2 * J)
        metric = np.roll(metric, J, axis=(0, 1))
        for i in parts:
            closed = contract("iaJ,JK->iaK", np.concatenate([x.left[i], x.right[i]], axis=2), metric)
            for half, factor in zip(np.dsplit(closed, 2), (x.left, x.right), strict=True):
                of_holes[i] += contract("iaJ,jaJ->ij", half * e_a[:, None], factor)
                of_particles += sum(e * (a @ b.T) for e, a, b in zip(e_i[i], half, factor[i], strict=True))
        M += w * _quotient(holes, t) * of_holes
        N += w * _quotient(particles, t) * of_particles
    return M / 2, N / 2


def _quotient(x: Array, t: float) -> Array:
    """(exp(-t x) - exp(-t x')) / (x' - x)"""
    return t * np.exp(-t * np.minimum.outer(x, x)) * exprel(-t * np.abs(x[:, None] - x))


def _diagonal_terms(x: PerturbativeDoubles) -> tuple[Array, Array]:
    """Half of what the δ terms and the halved R[i,a,i,a] change, from x[i,a,j,a] and x[i,a,i,b]."""
    assert x.left is not None
    o, v = x.gaps.shape
    everything = slice(None)
    allowed = x.allowed(everything, everything) if x.core else np.ones((o, o), bool)

    def terms(left: Array, right: Array, gaps: Array, kept: Array) -> Array:
        block = left @ right.T
        block = kept * (block + block.T) / (x.frequency - gaps[:, None] - gaps)
        return 0.125 * np.diag(block.diagonal() ** 2) - 0.25 * block.diagonal()[:, None] * block

    M = sum(terms(x.left[:, a], x.right[:, a], x.gaps[:, a], allowed) for a in range(v))
    N = sum(terms(x.left[i], x.right[i], x.gaps[i], allowed[i, i]) for i in range(o))
    return np.asarray(M), np.asarray(N)
