"""What a decomposition will take, known before it starts. Planning imports this without the integrals."""

import math

from mlcc_core.memory import MB

CHUNK_NUMBERS = 2**17  # a chunk holds at least 1 MB
MAX_CHUNK_WIDTH = 8192
MIN_CHUNK_HEIGHT = 32
MIN_GROUP = 4  # the fewest columns that a thread transforms together


def chunk_shape(n_vectors: int, n_pairs: int) -> tuple[int, int]:
    """Chunks low enough to read a few whole vectors, and narrow enough to hold a strip of all of them."""
    width = math.ceil(n_pairs / math.ceil(n_pairs / MAX_CHUNK_WIDTH))
    return min(n_vectors, max(MIN_CHUNK_HEIGHT, math.ceil(CHUNK_NUMBERS / width))), width


def estimate_vectors(n_ao: int, n_mo: int, threshold: float, mo_screening: bool) -> int:
    """About how many vectors there will be: M to 1.3 M for each function at a threshold of 10⁻ᴹ."""
    digits = max(1.0, -math.log10(threshold))
    functions = min(n_ao, n_mo) if mo_screening else n_ao
    return min(n_ao * (n_ao + 1) // 2, math.ceil(1.2 * digits * functions))


def minimum_memory(n_ao: int, n_mo: int, threshold: float) -> int:
    """About the fewest bytes that `decompose` can do with on one thread, beyond the interpreter's own."""
    n_vectors = estimate_vectors(n_ao, n_mo, threshold, mo_screening=True)
    mo_pairs = n_mo * (n_mo + 1) // 2
    ao_pairs = min(n_ao * (n_ao + 1) // 2, 250 * n_ao)
    height, width = chunk_shape(n_vectors, mo_pairs)
    screening = 3 * n_ao**2
    search = n_vectors * min(ao_pairs, 100 * n_mo) // 2
    transformation = height * (ao_pairs + mo_pairs) + (MIN_GROUP + 3) * n_ao * n_mo
    substitution = 2 * n_vectors * width
    held = n_vectors**2 + 10 * ao_pairs
    return 150 * MB + 8 * (held + max(screening, search, transformation, substitution))
