"""An SCF with approximate Fock builds inside each full one.

The Fock matrix is F = F_approximate + R. The first has a tenth of the cost and nearly all of its
response to the orbitals. A step holds the remainder R fixed and iterates the first. The full F judges
convergence, so the solution is that of the plain iterations. After the last step R is not built again if its
change, as measured in the step before, cannot bring the gradient to the threshold.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.scf.atoms import compressed
from mlcc_core.scf.problem import CLIMB, SETTLING_ITERATIONS, Determinant, Problem
from mlcc_core.solvers.diis import DIIS

logger = logging.getLogger(__name__)

GAIN = 30  # by which a step is expected to lower the gradient
LEAST_GAIN = 3  # of a step, or else of the one after it
INNER_ITERATIONS = 20
HISTORY = 10  # of each of the two extrapolations
LEAST_COLUMN = 0.04  # of a start density; smaller ones tell an atom's α orbitals from its β ones
FIRST_TARGET = 1e-3  # about what the remainder of a start density is good for
ROUGH = 3  # times the floor of single precision: a gradient from which the next build can have it
SHIFT, MOST_SHIFT = 8, 0.5  # of the levels: times the gradient, and in hartree
SAFETY = 2  # on the change of R that is foreseen


def first_orbitals(problem: Problem, density_factor: Array) -> Array:
    """From a density that need not be idempotent, relaxed under its remainder where there is one."""
    if not problem.jk.has_approximation:
        return problem.aufbau(density_factor)
    density_factor = compressed(density_factor, LEAST_COLUMN)
    remainder = problem.remainder(density_factor, single_precision=True)
    approximate = problem.hamiltonian + problem.two_electron(density_factor, True, "approximate")
    orbitals = np.linalg.eigh(problem.basis.T @ approximate @ problem.basis + remainder)[1]
    inner = problem.evaluate(orbitals, True, "approximate")
    return (_relax(problem, remainder, inner, FIRST_TARGET, single_precision=True) or inner).orbitals


def approach(
    problem: Problem, orbitals: Array, threshold: float, report: Callable[[Determinant], float]
) -> tuple[Determinant, bool]:
    """The converged determinant, or the last good one if the way is not plainly downhill."""
    floor, remainders = problem.single_precision_floor(threshold), DIIS(HISTORY)
    inner, single_precision = problem.evaluate(orbitals, True, "approximate"), True
    state, remainder = _completed(problem, inner, single_precision)
    error, was_slow, response = report(state), False, np.inf
    while error >= threshold or single_precision:
        noise, single_precision = single_precision * floor, error / GAIN > floor
        if noise and not single_precision and error < ROUGH * floor:
            inner = problem.evaluate(state.orbitals, part="approximate")
        held = remainders.extrapolate(remainder.ravel(), state.commutator()).reshape(remainder.shape)
        relaxed = _relax(problem, held, inner, max(error / GAIN, threshold / 4), single_precision)
        if relaxed is None:
            return state, False
        inner, step = relaxed, _distance(relaxed, state)
        foreseen = _with_remainder(inner, remainder, state)
        if not noise and foreseen.error() + SAFETY * response * step < threshold:
            return foreseen, True
        trial, remainder = _completed(problem, inner, single_precision)
        reached = report(trial)
        is_slow = reached > max(error / LEAST_GAIN, noise, threshold)
        if is_slow and (was_slow or reached > error or trial.energy > state.energy + CLIMB):
            return state, False
        response = np.abs(trial.gradient() - foreseen.gradient()).max() / step if step else np.inf
        state, error, was_slow = trial, reached, is_slow
    return state, True


def _completed(problem: Problem, inner: Determinant, single_precision: bool) -> tuple[Determinant, Array]:
    """The approximate determinant `inner` with its own remainder, and that remainder."""
    remainder = problem.remainder(problem.basis @ inner.occupied, single_precision)
    return _with_remainder(inner, remainder, inner), remainder


def _with_remainder(inner: Determinant, remainder: Array, source: Determinant) -> Determinant:
    """With the `remainder` of the `source`. The energy's error is of second order in their distance."""
    here, there = (float(np.vdot(each.occupied, remainder @ each.occupied)) for each in (inner, source))
    return replace(inner, fock=inner.fock + remainder, energy=inner.energy + 2 * here - there)


def _distance(first: Determinant, second: Determinant) -> float:
    return float(np.linalg.norm(first.virtual.T @ second.occupied))


def _relax(
    problem: Problem, remainder: Array, start: Determinant, target: float, single_precision: bool
) -> Determinant | None:
    """The approximate determinant whose gradient with `remainder` is near `target`, or else the nearest.

    Far from the solution the steps are damped, since a large molecule's charge would swing from end to end.
    """
    diis, lowest, inner, nearest, smallest = DIIS(HISTORY), np.inf, start, start, np.inf
    for iteration in range(INNER_ITERATIONS):
        model = _with_remainder(inner, remainder, start)
        error, lowest = model.error(), min(lowest, model.energy)
        logger.debug("Approximate Fock build: energy %.9f, gradient %.1e", model.energy, error)
        is_last = error < 2 * target  # the next step gains that factor
        if model.energy > lowest + CLIMB:
            if iteration >= SETTLING_ITERATIONS or is_last:
                break
        elif error < smallest:
            nearest, smallest = inner, error
        fock = diis.extrapolate(model.fock.ravel(), model.commutator()).reshape(remainder.shape)
        fock = fock - min(MOST_SHIFT, SHIFT * error) * inner.occupied @ inner.occupied.T
        is_rough = not is_last and error > ROUGH * problem.single_precision_floor(0.0)
        inner = problem.evaluate(np.linalg.eigh(fock)[1], single_precision or is_rough, "approximate")
        if is_last:
            return inner
    # A remainder from far away may not lead all the way. Only one from near would need double precision.
    return nearest if single_precision and nearest is not start else None
