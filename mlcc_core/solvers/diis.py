"""DIIS (Pulay, Chem. Phys. Lett. 73, 393 (1980)), and a root finder built on it."""

import logging
from collections.abc import Callable

import numpy as np

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.model.records import Array
from mlcc_core.solvers.sums import long_norm
from mlcc_core.storage.checkpoints import NO_CHECKPOINT, Checkpoint
from mlcc_core.storage.scratch import Rows, Scratch

log = logging.getLogger(__name__)

MAX_ITERATIONS = 200
HISTORY = 10
SINGLE_PRECISION_NOISE = 6e-7  # a single-precision residual says little below this


class DIIS:
    """Combines the last `size` vectors, with weights that sum to 1, so that their error is least."""

    def __init__(self, size: int, scratch: Scratch | None = None) -> None:
        self._size, self._scratch = size, scratch
        self._overlaps = np.zeros((size, size))
        self._steps = 0

    def extrapolate(self, vector: Array, error: Array) -> Array:
        if self._steps == 0:
            self._vectors = Rows(self._size, vector.size, vector.dtype, self._scratch)
            self._errors = Rows(self._size, error.size, error.dtype, self._scratch)
        slot = self._steps % self._size
        self._steps += 1
        self._vectors.write(slot, vector[None])
        self._errors.write(slot, error[None])
        n = self._errors.count
        self._overlaps[slot, :n] = self._overlaps[:n, slot] = self._errors.dot(error[None])[:, 0]
        if self._overlaps[slot, slot] == 0:
            return vector

        # The errors span many orders of magnitude, so the system is solved for unit-norm ones.
        scale = 1 / np.sqrt(np.maximum(self._overlaps.diagonal()[:n], 1e-300))
        system = np.zeros((n + 1, n + 1))
        system[:n, :n] = self._overlaps[:n, :n] * scale[:, None] * scale
        system[n, :n] = system[:n, n] = scale / scale.max()
        cutoff = 10 * float(np.finfo(error.dtype).eps)
        weights = scale * np.linalg.lstsq(system, np.eye(n + 1)[n], rcond=cutoff)[0][:n]
        return self._vectors.combine(weights[:, None] / weights.sum())[0]


def find_root(
    residual: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    guess: Array,
    threshold: float,
    scratch: Scratch,
    name: str,
    single_precision_residual: Callable[[Array], Array] | None = None,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> tuple[Array, int]:
    """A vector whose `residual` has a norm below `threshold`, and the number of iterations.

    `precondition` approximates the inverse derivative of the residual. `single_precision_residual`, a
    single-precision version, serves until its noise would show. The last call of `residual` is at
    the vector that is returned.
    """
    diis = DIIS(HISTORY, scratch)
    vector, evaluate, previous = guess, single_precision_residual or residual, np.inf
    if saved := checkpoint.load():
        vector, evaluate = saved["vector"].astype(guess.dtype), residual if saved["exact"] else evaluate
    del guess, saved
    for iteration in range(1, MAX_ITERATIONS + 1):
        error = evaluate(vector)
        norm = long_norm(error)
        log.info("%s: iteration %d, residual %.1e", name, iteration, norm)
        if not norm < 1e6:
            break
        converged = norm < threshold and evaluate is residual
        checkpoint.offer({"vector": vector, "exact": evaluate is residual}.copy, always=converged)
        if converged:
            return vector, iteration
        expected = norm * min(1.0, norm / previous) if iteration > 1 else norm
        if expected < max(0.7 * threshold, SINGLE_PRECISION_NOISE) or previous < norm < 1e-4:
            evaluate = residual
        previous = norm
        step = precondition(error)
        del error
        vector = diis.extrapolate(vector - step, step)
        del step
    raise ConvergenceError(
        f"The {name} did not converge: the residual is {norm:.1e} after {iteration} iterations, "
        f"and the threshold is {threshold:.0e}."
    )
