"""An SCF with approximate Fock builds inside each full one.

The Fock matrix is F = F_approximate + R. The first has a tenth of the cost and nearly all of its
response to the orbitals. A step holds the remainder R fixed and iterates the first. Only the full F judges
convergence, so the solution is that of the plain iterations.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.scf.problem import CLIMB, Determinant, Problem
from mlcc_core.solvers.diis import DIIS

logger = logging.getLogger(__name__)

GAIN = 30  # by which a step is expected to lower the gradient
LEAST_GAIN = 3  # of a step, or else of the one after it
INNER_ITERATIONS = 10
HISTORY = 6  # of each of the two extrapolations


def approach(
    problem: Problem, orbitals: Array, threshold: float, report: Callable[[Determinant], float]
) -> tuple[Determinant, bool]:
    """The converged determinant, or the last good one if the way is not plainly downhill."""
    floor, remainders = problem.single_precision_floor(threshold), DIIS(HISTORY)
    state, single_precision = problem.evaluate(orbitals, single_precision=True), True
    error, was_slow = report(state), False
    while error >= threshold or single_precision:
        noise, single_precision = single_precision * floor, error / GAIN > floor
        inner = problem.evaluate(state.orbitals, single_precision, approximate=True)
        remainder = remainders.extrapolate((state.fock - inner.fock).ravel(), state.commutator())
        target = max(error / GAIN, threshold / 4)
        relaxed = _relax(problem, remainder.reshape(state.fock.shape), inner, target, single_precision)
        if relaxed is None:
            return state, False
        trial = problem.evaluate(relaxed, single_precision)
        reached = report(trial)
        is_slow = reached > max(error / LEAST_GAIN, noise, threshold)
        if is_slow and (was_slow or reached > error or trial.energy > state.energy + CLIMB):
            return state, False
        state, error, was_slow = trial, reached, is_slow
    return state, True


def _relax(
    problem: Problem, remainder: Array, inner: Determinant, target: float, single_precision: bool
) -> Array | None:
    """Orbitals whose gradient under F_approximate + `remainder` is below `target`, unless DIIS fails."""
    diis, lowest = DIIS(HISTORY), np.inf
    for _ in range(INNER_ITERATIONS):
        model = replace(inner, fock=inner.fock + remainder)
        energy = inner.energy + 2 * float(np.vdot(inner.occupied, remainder @ inner.occupied))
        error, lowest = model.error(), min(lowest, energy)
        logger.debug("Approximate Fock build: energy %.9f, gradient %.1e", energy, error)
        if energy > lowest + CLIMB:
            return None
        fock = diis.extrapolate(model.fock.ravel(), model.commutator()).reshape(remainder.shape)
        orbitals = np.linalg.eigh(fock)[1]
        if error < 2 * target:  # the step just taken gains that factor
            return orbitals
        inner = problem.evaluate(orbitals, single_precision, approximate=True)
    return None
