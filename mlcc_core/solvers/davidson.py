"""The lowest eigenvalues of a real, nearly symmetric matrix: Davidson, J. Comput. Phys. 17, 87 (1975)."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.solvers import ritz
from mlcc_core.solvers.sums import long_dot, long_norm
from mlcc_core.storage.scratch import Rows, Scratch

log = logging.getLogger(__name__)


def davidson(
    multiply: Callable[[Array], Array],
    precondition: ritz.Preconditioner,
    guess: Array,
    goal: ritz.Goal,
    scratch: Scratch,
    at_once: int = 1000,
) -> ritz.Roots:
    """Vectors are rows, in the precision of `guess`, which is overwritten. Extra ones give buffer roots.

    Beside the `guess`, only the products of `at_once` vectors are held in memory.
    """
    followed, length = guess.shape
    name, count, threshold = goal.name, goal.count, goal.threshold
    capacity = ritz.capacity(followed, count)
    basis, images = (Rows(capacity, length, guess.dtype, scratch) for _ in range(2))
    matrix = np.zeros((0, 0))
    new, products = _orthonormalise(guess, basis), 0
    for iteration in range(1, ritz.MAX_ITERATIONS + 1):
        for some in np.array_split(new, -(-len(new) // at_once)):
            matrix = _extend(matrix, basis, images, some, multiply(some))
        products += len(new)
        values, coefficients, blocks, wanted = goal.ritz_pairs(matrix, followed, basis.dot)
        residuals = (
            guess[: len(values)] if len(values) <= followed else np.empty((len(values), length), guess.dtype)
        )
        residuals[:] = 0
        images.combine(coefficients, basis.combine(-coefficients @ blocks, residuals))
        norms = np.array([long_norm(residual) for residual in residuals])
        pending = ritz.unfinished(values, norms, wanted, goal)
        log.info(
            "%s: iteration %d, residual %.1e, %d roots open",
            *(name, iteration, norms[:wanted].max(), len(pending)),
        )
        goal.record(values, partial(basis.combine, coefficients), not len(pending))
        if not len(pending):
            return ritz.Roots(values, basis.combine(coefficients), wanted, iteration, products)

        for row, root in enumerate(pending):
            residuals[row] = precondition(residuals[root], values[root].real)
        if basis.count + len(pending) > capacity:
            matrix = _collapse(matrix, basis, images, coefficients)
        new = _orthonormalise(residuals[: min(len(pending), capacity - basis.count)], basis)
        if not len(new):
            break
    raise ritz.not_converged(name, norms[pending].max(), iteration, threshold)


def _extend(matrix: Array, basis: Rows, images: Rows, new: Array, new_images: Array) -> Array:
    """Add vectors to the subspace, and return the projected matrix."""
    lower = images.dot(new).T
    basis.write(basis.count, new)
    images.write(images.count, new_images)
    return np.hstack([np.vstack([matrix, lower]), basis.dot(new_images)])


def _collapse(matrix: Array, basis: Rows, images: Rows, coefficients: Array) -> Array:
    """Shrink the subspace to the span of the Ritz vectors."""
    rotation = np.linalg.qr(coefficients)[0]
    for rows in (basis, images):
        kept = rows.combine(rotation)
        rows.count = 0
        rows.write(0, kept)
        del kept
    return rotation.T @ matrix @ rotation


def _orthonormalise(vectors: Array, basis: Rows) -> Array:
    """An orthonormal basis of what `vectors` add to `basis`. The second pass removes rounding errors."""
    noise = 1000 * np.finfo(vectors.dtype).eps
    for vector in vectors:
        vector /= long_norm(vector)
    for floor in (noise, 0.5):
        basis.combine(-basis.dot(vectors), vectors)
        kept = 0
        for vector in vectors:
            for earlier in vectors[:kept]:
                vector -= long_dot(earlier, vector) * earlier
            if (norm := long_norm(vector)) > floor:
                vectors[kept] = vector / norm
                kept += 1
        vectors = vectors[:kept]
    return vectors
