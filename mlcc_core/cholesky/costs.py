"""What a decomposition will take, known before it starts. Planning imports this without the integrals."""

import math

import numpy as np

from mlcc_core.runtime.memory import MB, remaining

STEP = "The Cholesky decomposition"
# For what nobody counts: BLAS and storage buffers, index arrays, the allocator's slack.
MARGIN = 40 * MB
CHUNK_NUMBERS = 2**17  # a chunk holds at least 1 MB
MAX_CHUNK_WIDTH = 8192
MIN_CHUNK_HEIGHT = 32
GROUP = 16  # columns that are transformed together; the rounding depends on it, so the budget must not
STRIP_WIDTH = 2048  # candidates that the search updates together
SLAB = 1000  # AO pairs that are substituted together
INTEGRAL = 5000  # what one integral costs, in operations of a large matrix multiplication
STORED_NUMBER = 600
LARGE_BYTES = 200 * MB
# The least thresholds for single precision in the store; and for it in the transformation, and for 16 bits
LEAST_SINGLE_THRESHOLD, LEAST_ROUGH_THRESHOLD = 1e-5, 1e-4
COMPACT_BYTES = 8 * 10**9  # of square vectors in single precision


def free_memory(memory: int, needed: int) -> int:
    """The bytes left in the budget `memory` beyond those `needed`, which must fit."""
    return remaining(memory, needed + MARGIN, STEP)


def chunk_shape(n_vectors: int, n_pairs: int) -> tuple[int, int]:
    """Chunks low enough to read a few whole vectors, and narrow enough to hold a strip of all of them."""
    width = math.ceil(n_pairs / math.ceil(n_pairs / MAX_CHUNK_WIDTH))
    height = max(MIN_CHUNK_HEIGHT, GROUP * math.ceil(CHUNK_NUMBERS / width / GROUP))
    return min(n_vectors, height), width


def is_compact(n_vectors: int, n_mo: int) -> bool:
    """Whether the vectors are so large that they are kept in 16 bits."""
    return 4 * n_vectors * n_mo**2 > COMPACT_BYTES


def stored_precision(n_vectors: int, n_pairs: int, threshold: float) -> type:
    """Large vectors are kept in fewer bits, where that rounding is far below their own error."""
    if 8 * n_vectors * n_pairs <= LARGE_BYTES or threshold < LEAST_SINGLE_THRESHOLD:
        return np.float64
    is_rounded = threshold >= LEAST_ROUGH_THRESHOLD and is_compact(n_vectors, math.isqrt(2 * n_pairs))
    return np.int16 if is_rounded else np.float32


def natural_count(n_vectors: int, n_mo: int, threshold: float) -> int:
    """About how many vectors in natural auxiliary functions a store has too."""
    is_rounded = stored_precision(n_vectors, n_mo * (n_mo + 1) // 2, threshold) == np.int16
    return is_rounded * min(n_vectors, n_mo)


def stored_bytes(n_vectors: int, n_mo: int, threshold: float) -> int:
    n_pairs = n_mo * (n_mo + 1) // 2
    itemsize = np.dtype(stored_precision(n_vectors, n_pairs, threshold)).itemsize
    return (n_vectors + natural_count(n_vectors, n_mo, threshold)) * n_pairs * itemsize


def substitutes_over_aos(n_vectors: int, ao_pairs: int, n_mo: int, threshold: float) -> bool:
    """Whether Q⁻¹ comes before the transformation. A store of 16 bits could not hold X on the way."""
    precision = stored_precision(n_vectors, n_mo * (n_mo + 1) // 2, threshold)
    pays = precision == np.float32 and threshold >= LEAST_ROUGH_THRESHOLD and ao_pairs < n_mo**2
    return pays or precision == np.int16


def over_aos_bytes(n_vectors: int, ao_pairs: int, n_ao: int, n_mo: int) -> int:
    """What a thread then holds: a slab of all vectors, or a chunk's vectors over all pairs."""
    mo_pairs = n_mo * (n_mo + 1) // 2
    height = chunk_shape(n_vectors, mo_pairs)[0]
    return max(28 * SLAB * n_vectors, 4 * height * (2 * ao_pairs + mo_pairs) + 8 * (GROUP + 2) * n_ao * n_mo)


def estimate_vectors(n_ao: int, n_mo: int, threshold: float, mo_screening: bool) -> int:
    """About how many vectors there will be: a little over M for each function at a threshold of 10⁻ᴹ."""
    digits = max(1.0, -math.log10(threshold))
    per_digit = max(1.05, 0.65 + 0.1 * digits)
    # The orbitals have tails on the nearest atoms that are not correlated.
    functions = min(n_ao, n_mo + 0.1 * min(n_ao - n_mo, 2 * n_mo)) if mo_screening else n_ao
    return min(n_ao * (n_ao + 1) // 2, math.ceil(per_digit * digits * functions))


def count_operations(n_ao: int, n_pairs: int, n_mo: int, n_vectors: int, threshold: float) -> float:
    """For `n_pairs` significant AO pairs, counted as in `cc.costs`."""
    transformation = 2 * n_mo * (2 * n_pairs + n_ao * n_mo)
    substitution = n_vectors * n_mo**2 / 2
    if substitutes_over_aos(n_vectors, n_pairs, n_mo, threshold):
        transformation, substitution = 2 * transformation // 3, n_vectors * n_pairs
    transformation += natural_count(n_vectors, n_mo, threshold) * n_mo**2
    return n_vectors * (INTEGRAL * n_pairs + transformation + STORED_NUMBER * n_mo**2 / 2 + substitution)


def screening_memory(n_ao: int) -> int:
    """The bytes that the diagonal and libcint's table of primitive pairs take."""
    return 8 * 5 * n_ao**2 + 40 * min(2 * n_ao, 2048) ** 2


def minimum_memory(n_ao: int, n_mo: int, threshold: float, mo_screening: bool = True) -> int:
    """About the fewest bytes that `decompose` can do with, beyond the interpreter's own.

    The counts of pairs are those of condensed matter in augmented basis sets, so they err on the high side.
    """
    n_vectors = estimate_vectors(n_ao, n_mo, threshold, mo_screening)
    mo_pairs = n_mo * (n_mo + 1) // 2
    ao_pairs = min(n_ao * (n_ao + 1) // 2, 300 * n_ao)
    height, width = chunk_shape(n_vectors, mo_pairs)
    # Most candidates are gone before half of the pivots are found.
    search = n_vectors * min(ao_pairs, 50 * n_vectors) // 6 + STRIP_WIDTH * (n_vectors + 2000)
    transformation = height * (ao_pairs + mo_pairs) + (GROUP + 3) * n_ao * n_mo
    substitution = 2 * n_vectors * width
    if substitutes_over_aos(n_vectors, 0, n_mo, threshold):
        substitution = max(substitution, over_aos_bytes(n_vectors, ao_pairs, n_ao, n_mo) // 8)
        substitution += n_vectors**2 // 2
    if natural_count(n_vectors, n_mo, threshold):
        substitution = max(substitution, 4 * n_vectors**2 + 2 * n_vectors * width)
    held = n_vectors**2 + 10 * ao_pairs
    return MARGIN + 20 * MB + screening_memory(n_ao) + 8 * (held + max(search, transformation, substitution))
