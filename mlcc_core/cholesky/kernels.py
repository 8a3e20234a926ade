"""The compiled loops of the decomposition. They release the GIL, so Python threads can share them out.

`libcint` is the tuple (atm, bas, env, optimizer address, scratch size, ao_loc). `int2e` is the library's
function for one shell quartet, which it returns with the first index fastest.
"""

from typing import Any

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.runtime.compiled import compiled


@compiled()
def fill_diagonal(int2e: Any, libcint: tuple, shells: Array, out: Array) -> None:
    """out[α, β] = (αβ|αβ) for every α of `shells`, and every β of the same or an earlier shell."""
    atm, bas, env, optimizer, scratch_size, ao_loc = libcint
    widest = 0
    for i in range(len(bas)):
        widest = max(widest, ao_loc[i + 1] - ao_loc[i])
    values, scratch, quartet = np.empty(widest**4), np.empty(scratch_size), np.empty(4, np.int32)
    for i in shells:
        for j in range(i + 1):
            quartet[0], quartet[1], quartet[2], quartet[3] = i, j, i, j
            int2e(
                values.ctypes.data, 0, quartet.ctypes.data, atm.ctypes.data, len(atm),
                bas.ctypes.data, len(bas), env.ctypes.data, optimizer, scratch.ctypes.data,
            )  # fmt: skip
            di, dj = ao_loc[i + 1] - ao_loc[i], ao_loc[j + 1] - ao_loc[j]
            for f in range(di * dj):
                out[ao_loc[i] + f % di, ao_loc[j] + f // di] = values[f * (di * dj + 1)]


@compiled()
def choose_pivots(matrix: Array, floors: Array, preference: Array, factor: Array, chosen: Array) -> int:
    """Pivoted Cholesky decomposition of `matrix`, until every diagonal element is below its floor.

    Each pivot has the largest diagonal element times `preference`. The pivots go to `chosen` and their
    vectors to the rows of `factor`; their number is returned.
    """
    size = len(matrix)
    diagonal = np.empty(size)
    for q in range(size):
        diagonal[q] = matrix[q, q]
    for count in range(size):
        pivot, best = -1, 0.0
        for q in range(size):
            if diagonal[q] >= floors[q] and diagonal[q] * preference[q] > best:
                pivot, best = q, diagonal[q] * preference[q]
        if pivot < 0:
            return count
        vector, scale = factor[count], diagonal[pivot] ** -0.5
        for q in range(size):
            vector[q] = matrix[pivot, q]
        for j in range(count):
            earlier, weight = factor[j], factor[j, pivot]
            for q in range(size):
                vector[q] -= weight * earlier[q]
        for q in range(size):
            vector[q] *= scale
            diagonal[q] -= vector[q] ** 2
        chosen[count], diagonal[pivot] = pivot, 0.0
    return size
