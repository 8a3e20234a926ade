"""Natural transition orbitals, plain and correlated, and the choice of the active ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcc_core.cc.calculation import Calculation
from mlcc_core.cc.core_holes import find_core_holes
from mlcc_core.cc.doubles import row_batches
from mlcc_core.cc.eigenproblems import Amplitudes, FoldedProblem
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import contract
from mlcc_core.options import PartitionOptions
from mlcc_core.records import Array, Reference
from mlcc_core.solvers.ritz import close_sets

# Weights closer than this, relative to their size, belong to one degenerate set.
DEGENERATE_WEIGHTS = 5e-4
DEGENERATE_ENERGIES = 1e-5  # hartree


@dataclass(frozen=True)
class Ranking:
    """Orbitals of one kind as columns in the canonical basis, the most important first."""

    kind: str
    orbitals: Array
    weights: Array | None
    tied: Array  # tied[k]: orbitals k and k + 1 are degenerate


def split_by_transitions(
    reference: Reference, vectors: Any, options: PartitionOptions, memory: int
) -> tuple[list[tuple[Array, Array]], list[str]]:
    """The (occupied, virtual) orbitals of each level, and warnings."""
    warnings: list[str] = []
    holes, particles = _rank(reference, vectors, options, memory, warnings)
    n_occupied, n_virtual = len(holes.orbitals), len(particles.orbitals)
    edges = [(0, 0)]
    for level in options.levels[:-1]:
        size = options.sizes[level]
        o = _cut(holes, level, size, None, edges[-1][0], warnings)
        default = min(max(o, 1) * max(n_virtual // n_occupied, 1), n_virtual)
        edges.append((o, _cut(particles, level, size, default, edges[-1][1], warnings)))
    edges.append((n_occupied, n_virtual))
    steps = zip(edges, edges[1:], strict=False)
    return [(holes.orbitals[:, i:o], particles.orbitals[:, a:v]) for (i, a), (o, v) in steps], warnings


def _cut(
    ranking: Ranking,
    level: str,
    size: Mapping[str, float],
    default: int | None,
    least: int,
    warnings: list[str],
) -> int:
    """The number of orbitals in `level` and the levels above it."""
    available = len(ranking.orbitals)
    if ranking.kind in size:
        count = int(size[ranking.kind])
    elif "threshold" in size and ranking.weights is not None:
        count = max(1, int(np.count_nonzero(ranking.weights > size["threshold"])))
    else:
        assert default is not None
        count = default
    if count > available:
        warnings.append(
            f"orbitals.{level}: {count} {ranking.kind} orbitals were cut to the {available} that there are. "
            "If the other phase has more, the truncation error no longer cancels in the shift."
        )
    count = asked = min(max(count, least), available)
    while 0 < count < available and ranking.tied[count - 1]:
        count += 1
    if count != asked:
        warnings.append(
            f"orbitals.{level}: {asked} {ranking.kind} orbitals would split a degenerate set, "
            f"so {count} are used."
        )
    return count


def _rank(
    reference: Reference, vectors: Any, options: PartitionOptions, memory: int, warnings: list[str]
) -> tuple[Ranking, Ranking]:
    energies, o = reference.orbital_energies, reference.n_occupied
    v = len(energies) - o
    inactive, active = Space(o, v), Space(o, v, o, v)
    core = find_core_holes(options.core_orbitals, reference.core, o)
    space = inactive if options.type == "nto" else active
    calculation = Calculation(vectors, energies, None, space, max(options.states), core, memory)
    plain = calculation.vectors
    if options.type == "cnto-approx":
        calculation.leave_out_doubles()
    calculation.solve_ground_state(options.ground_state_threshold)
    roots = calculation.solve_excited_states(options.excited_state_threshold)
    problem = calculation.problem
    if options.type == "cnto-approx":
        dtype = problem.shared.dtype
        del problem, calculation.problem
        problem = FoldedProblem(
            SharedTerms(plain, calculation.fock, calculation.ground, dtype), calculation.holes, core, 1
        )

    asked = {state - 1 for state in options.states}
    tolerance = max(options.excited_state_threshold, DEGENERATE_ENERGIES)
    groups = close_sets(roots.values[: roots.count], tolerance)
    states = [int(k) for group in groups if asked.intersection(group) for k in group]
    if partners := [k + 1 for k in states if k not in asked]:
        warnings.append(
            f"orbitals.states: states {partners} were added, being degenerate with those asked for."
        )
    M, N = np.zeros((2, o, o)), np.zeros((2, v, v))
    for k in states:
        hole, particle = transition_densities(
            problem.right_amplitudes(roots.vectors[k], roots.values[k].real), space
        )
        M, N = M + hole, N + particle

    M += len(states) * reference.core @ reference.core.T  # named core orbitals are always active
    if options.type != "nto":
        return _by_weight("occupied", M), _by_weight("virtual", N)
    # Singles may leave occupied orbitals without any weight. Of those the highest come first.
    M += 1e-10 * np.diag(energies[:o])
    return _by_weight("occupied", M), Ranking(
        "virtual", np.eye(v), None, np.diff(energies[o:]) < DEGENERATE_ENERGIES
    )


def _by_weight(kind: str, matrices: Array) -> Ranking:
    weights, orbitals = np.linalg.eigh(matrices[0])
    invariant = np.linalg.eigvalsh(matrices[1])[::-1]
    tied = -np.diff(invariant) < DEGENERATE_WEIGHTS * np.abs(invariant[1:])
    return Ranking(kind, orbitals[:, ::-1], weights[::-1], tied)


def transition_densities(state: Amplitudes, space: Space) -> tuple[Array, Array]:
    """The paper's M and N for one state, with unit trace, each stacked on its invariant form.

        M[i,j] = Σ R[i,a] R[j,a] + ½ Σ R[i,a,k,b] R[j,a,k,b] + ½ δ_ij Σ R[i,a,i,a]²
        N[a,b] = Σ R[i,a] R[i,b] + ½ Σ R[i,a,j,c] R[i,b,j,c] + ½ δ_ab Σ R[i,a,i,a]²

    The paper's R[i,a,i,a] is half the element of the symmetric doubles, which makes M and N depend
    a little on the choice of degenerate canonical orbitals. The invariant form leaves that half and
    the δ terms out, and so shows which eigenvalues are degenerate by symmetry.
    """
    singles = state.singles.astype(np.float64)
    M, N = singles @ singles.T, singles.T @ singles
    M_diagonal, N_diagonal = np.zeros_like(M), np.zeros_like(N)
    for batch in row_batches(space.o, space.v):
        doubles = state.rows(batch)
        M += 0.5 * contract("kbia,kbja->ij", doubles, doubles)
        N += 0.5 * contract("jcia,jcib->ab", doubles, doubles)
        for i, row in enumerate(doubles, batch.start):
            diagonal = row[:, i].diagonal().astype(np.float64)
            M_diagonal[i] -= 0.25 * np.einsum("aja,a->j", row, diagonal)
            M_diagonal[i, i] += 0.125 * diagonal @ diagonal
            N_diagonal += 0.125 * np.diag(diagonal**2) - 0.25 * diagonal[:, None] * row[:, i]
    M, N = np.stack([M + M_diagonal + M_diagonal.T, M]), np.stack([N + N_diagonal + N_diagonal.T, N])
    norms = np.trace(M, axis1=1, axis2=2)[:, None, None]
    return M / norms, N / norms
