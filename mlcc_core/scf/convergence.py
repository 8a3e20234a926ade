"""The SCF: approximate Fock builds, then Pulay's DIIS, then trust-region Newton steps if DIIS stalls."""

import logging
from collections.abc import Callable

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.scf.approximate import approach
from mlcc_core.scf.newton import minimize
from mlcc_core.scf.problem import CLIMB, SETTLING_ITERATIONS, Determinant, Problem
from mlcc_core.solvers.diis import DIIS
from mlcc_core.storage.checkpoints import NO_CHECKPOINT, Checkpoint

logger = logging.getLogger(__name__)

DIIS_SIZE = 12
DIIS_ITERATIONS = 60
DIIS_PATIENCE = 10  # iterations without a new smallest gradient


def converge(
    problem: Problem,
    orbitals: Array,
    threshold: float,
    log_level: int = logging.INFO,
    checkpoint: Checkpoint = NO_CHECKPOINT,
    second_order: bool = False,
) -> tuple[Determinant, int]:
    """The canonical determinant with every |F_ai| below `threshold`, and the iterations it took.

    `second_order` skips DIIS, which from near a saddle point would return to it.
    """
    iterations, lowest = 0, np.inf

    def report(state: Determinant) -> float:
        nonlocal iterations, lowest
        iterations, lowest = iterations + 1, min(lowest, state.energy)
        error = state.error()
        logger.log(log_level, "Hartree-Fock %3d: energy %.9f, gradient %.1e", iterations, state.energy, error)
        if state.energy < lowest + CLIMB:  # a new start from higher up could end on a saddle
            checkpoint.offer(lambda: {"occupied": problem.basis @ state.occupied})
        return error

    converged, error = False, np.inf
    if problem.jk.has_approximation and not second_order:
        state, converged = approach(problem, orbitals, threshold, report)
        orbitals, error = state.orbitals, state.error()
    if not converged and not second_order:
        state, converged = _extrapolate(problem, orbitals, error, threshold, report)
        orbitals = state.orbitals
    if not converged:
        logger.log(log_level, "DIIS finds no minimum; going on with second-order steps")
        state = minimize(problem, problem.evaluate(orbitals), threshold, report)
    return state.canonical(), iterations


def _extrapolate(
    problem: Problem, orbitals: Array, error: float, threshold: float, report: Callable[[Determinant], float]
) -> tuple[Determinant, bool]:
    """Roothaan-Hall iterations with DIIS: the converged determinant, or else the lowest one met.

    `error` is that of the `orbitals`, if known. The noise of single precision must not undo a small one.
    """
    diis = DIIS(size=DIIS_SIZE)
    single_precision_floor = problem.single_precision_floor(threshold)
    single_precision, climbed, smallest, stalled = error > single_precision_floor, False, np.inf, 0
    visited: list[Determinant] = []
    for iteration in range(DIIS_ITERATIONS):
        state = problem.evaluate(orbitals, single_precision)
        if single_precision and state.error() < threshold:
            single_precision = False
            state = problem.evaluate(orbitals)
        error = report(state)
        visited = [min([*visited, state], key=lambda each: each.energy)]
        above = state.energy > visited[0].energy + CLIMB
        if error < threshold:
            # DIIS seeks any stationary point, and after a climb that is often a saddle.
            return (visited[0], False) if climbed or above else (state, True)
        climbed |= above and iteration >= SETTLING_ITERATIONS
        smallest, stalled = (error, 0) if error < smallest else (smallest, stalled + 1)
        if stalled == DIIS_PATIENCE:
            break
        single_precision = single_precision and error > single_precision_floor and stalled < 2
        fock = diis.extrapolate(state.fock.ravel(), state.commutator()).reshape(state.fock.shape)
        orbitals = np.linalg.eigh(fock)[1]
    return visited[0], False
