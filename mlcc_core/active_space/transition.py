"""Natural transition orbitals, plain (NTOs) and correlated (CNTOs), and the choice of the active ones.

NTOs: Martin, J. Chem. Phys. 118, 4775 (2003). CNTOs: Folkestad et al., arXiv:2006.05226 (2020), with the
approximate doubles of Baudin and Kristensen, J. Chem. Phys. 146, 214114 (2017).
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mlcc_core.active_space import densities
from mlcc_core.active_space.costs import transition_workspace
from mlcc_core.active_space.spins import each_spin
from mlcc_core.cc.calculation import Calculation
from mlcc_core.cc.core_holes import find_core_holes
from mlcc_core.cc.doubles import PerturbativeDoubles
from mlcc_core.cc.solve import States, of_model
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.options import PartitionOptions
from mlcc_core.model.records import HARTREE_EV, Array, Reference
from mlcc_core.solvers.ritz import close_sets
from mlcc_core.storage.checkpoints import Checkpoints

log = logging.getLogger(__name__)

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


def split_ranked(
    holes: Ranking, particles: Ranking, options: PartitionOptions, warnings: list[str]
) -> list[tuple[Array, Array]]:
    """The (occupied, virtual) orbitals of each level. Adds to `warnings`."""
    n_occupied, n_virtual = len(holes.orbitals), len(particles.orbitals)
    edges = [(0, 0)]
    for level in options.levels[:-1]:
        size = options.sizes[level]
        o = _cut(holes, level, size, None, edges[-1][0], warnings)
        default = min(max(o, 1) * max(n_virtual // n_occupied, 1), n_virtual)
        edges.append((o, _cut(particles, level, size, default, edges[-1][1], warnings)))
    edges.append((n_occupied, n_virtual))
    return [(holes.orbitals[:, i:o], particles.orbitals[:, a:v]) for (i, a), (o, v) in pairwise(edges)]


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


def paper_rankings(
    reference: Reference,
    vectors: Any,
    options: PartitionOptions,
    memory: int,
    checkpoints: Checkpoints,
    warnings: list[str],
) -> tuple[Ranking, Ranking]:
    """The holes and particles of the CCS or CC2 roots that `options` numbers. Adds to `warnings`."""
    energies, o = reference.orbital_energies, reference.n_occupied
    v = len(energies) - o
    core = find_core_holes(options.core_orbitals, reference.core, o)
    spins = each_spin(options)
    first, *others = workspaces = [
        transition_workspace(o, v, len(vectors), spin, bool(core)) for spin in spins
    ]
    first = replace(first, set_aside=max(workspace.largest_step for workspace in workspaces))
    checkpoints = checkpoints.of(reference.coefficients, astuple(first.space), core, *of_model(first))
    calculation = Calculation(vectors, energies, None, core, first, memory, checkpoints)
    calculation.solve_ground_state(options.ground_state_threshold)
    chosen = [_numbered_states(calculation, spins[0], warnings)]
    for workspace in others:
        calculation.turn_to(workspace)
        chosen.append(_numbered_states(calculation, spins[1], warnings))
    dressed = calculation.vectors.dressed(calculation.ground.t1)
    return rank_orbitals(reference, dressed, States.joined(chosen), core, options)


def _numbered_states(calculation: Calculation, options: PartitionOptions, warnings: list[str]) -> States:
    roots = calculation.solve_excited_states(options.excited_state_threshold)
    singles = calculation.problem.packing.singles(roots.vectors)
    del calculation.problem

    asked = {state - 1 for state in options.states}
    tolerance = max(options.excited_state_threshold, DEGENERATE_ENERGIES)
    groups = close_sets(roots.values[: roots.count], tolerance)
    states = [int(k) for group in groups if asked.intersection(group) for k in group]
    if not options.triplets and (partners := [k + 1 for k in states if k not in asked]):
        warnings.append(
            f"orbitals.states: states {partners} were added, being degenerate with those asked for."
        )
    return States(singles[states], roots.values[states].real)


def rank_orbitals(
    reference: Reference, vectors: Vectors, states: States, core: Sequence[int], options: PartitionOptions
) -> tuple[Ranking, Ranking]:
    """The holes and the particles of `states`, with doubles from `vectors` in the canonical basis.

    A triplet gets the doubles that a singlet with its singles and energy would have, which use the same
    orbitals.
    """
    energies, (o, v) = reference.orbital_energies, states.singles.shape[1:]
    M, N = np.zeros((2, o, o)), np.zeros((2, v, v))
    for singles, energy in zip(*states, strict=True):
        log.info("Transition orbitals of the state at %.2f eV", HARTREE_EV * energy)
        doubles = None if options.type == "nto" else _doubles(vectors, energies, singles, energy, core)
        hole, particle = densities.transition_densities(singles, doubles)
        del doubles
        M, N = M + hole, N + particle

    kept = _outranked_core(M[0], max(options.core_orbitals, default=0))
    M += len(states.energies) * (reference.core @ reference.core.T + np.diag(kept))  # these are always active
    if options.type != "nto":
        return _by_weight("occupied", M), _by_weight("virtual", N)
    # Singles may leave occupied orbitals without any weight. Of those the highest come first.
    M += 1e-10 * np.diag(energies[:o])
    return _by_weight("occupied", M), Ranking(
        "virtual", np.eye(v), None, np.diff(energies[o:]) < DEGENERATE_ENERGIES
    )


def _outranked_core(M: Array, count: int) -> Array:
    """Which of the first `count` canonical orbitals the states alone might leave inactive.

    With all of them active, `core_orbitals` numbers the same orbitals before and after the partition.
    """
    valence = np.linalg.eigvalsh(M[count:, count:]).max(initial=0.0)
    return (np.arange(len(M)) < count) & (M.diagonal() < 2 * valence + 1e-3)


def _doubles(
    vectors: Vectors, energies: Array, singles: Array, frequency: float, core: Sequence[int]
) -> PerturbativeDoubles:
    """The CC2 doubles that go with `singles`, over all orbitals. After CCS their integrals are plain ones."""
    s = vectors.space
    L_vo = vectors.gather(s.virtual, s.occupied, transposed=True)
    gaps = energies[s.virtual] - energies[s.occupied, None]
    return PerturbativeDoubles(vectors.derivative(singles), L_vo, gaps, frequency, core)


def _by_weight(kind: str, matrices: Array) -> Ranking:
    weights, orbitals = np.linalg.eigh(matrices[0])
    invariant = np.linalg.eigvalsh(matrices[1])[::-1]
    tied = -np.diff(invariant) < DEGENERATE_WEIGHTS * np.abs(invariant[1:])
    return Ranking(kind, orbitals[:, ::-1], weights[::-1], tied)
