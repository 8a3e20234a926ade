"""Hartree-Fock steps that each solve a cheap model of the problem.

The Fock matrix is F = F_draft + R, where the draft has a tenth of the exchange's cost and nearly all of its
response to the orbitals. A step holds the rest R fixed and iterates the draft. Only the full F judges
convergence, so the solution is that of the plain iterations.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlcc_core.records import Array
from mlcc_core.reference.problem import CLIMB, Determinant, Problem
from mlcc_core.solvers.diis import DIIS

logger = logging.getLogger(__name__)

GAIN = 30  # by which a step is expected to lower the gradient
LEAST_GAIN = 3
DRAFT_ITERATIONS = 10
HISTORY = 6  # of each of the two extrapolations


def approach(
    problem: Problem, orbitals: Array, threshold: float, report: Callable[[Determinant], float]
) -> tuple[Determinant, bool]:
    """The converged determinant, or the last good one if the way is not plainly downhill."""
    floor, rests = problem.rough_floor(threshold), DIIS(HISTORY)
    state, rough = problem.evaluate(orbitals, rough=True), True
    error = report(state)
    while error >= threshold or rough:
        noise, rough = rough * floor, error / GAIN > floor
        draft = problem.evaluate(state.orbitals, rough, draft=True)
        rest = rests.extrapolate((state.fock - draft.fock).ravel(), state.commutator())
        target = max(error / GAIN, threshold / 2)
        relaxed = _relax(problem, rest.reshape(state.fock.shape), draft, target, rough)
        if relaxed is None:
            return state, False
        trial = problem.evaluate(relaxed, rough)
        if report(trial) > max(error / LEAST_GAIN, noise, threshold):
            return state, False
        state, error = trial, trial.error()
    return state, True


def _relax(problem: Problem, rest: Array, draft: Determinant, target: float, rough: bool) -> Array | None:
    """Orbitals whose gradient under F_draft + `rest` is below `target`, unless DIIS climbs or stalls."""
    diis, lowest = DIIS(HISTORY), np.inf
    for _ in range(DRAFT_ITERATIONS):
        model = replace(draft, fock=draft.fock + rest)
        energy = draft.energy + 2 * float(np.vdot(draft.occupied, rest @ draft.occupied))
        error, lowest = model.error(), min(lowest, energy)
        logger.debug("Draft: energy %.9f, gradient %.1e", energy, error)
        if energy > lowest + CLIMB:
            return None
        fock = diis.extrapolate(model.fock.ravel(), model.commutator()).reshape(rest.shape)
        orbitals = np.linalg.eigh(fock)[1]
        if error < 2 * target:  # the step just taken gains that factor
            return orbitals
        draft = problem.evaluate(orbitals, rough, draft=True)
    return None
