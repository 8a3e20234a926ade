"""A large molecule's vectors as square matrices, made from their store in one sweep."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pyscf import lib

from mlcc_core.model.records import Array
from mlcc_core.runtime.compiled import compiled
from mlcc_core.runtime.threads import in_parallel
from mlcc_core.storage.rounded import RoundedArray
from mlcc_core.storage.vectors import announce

PANEL = 64  # rows that stay in the cache until they are mirrored


def read_squares(source: Any, J: slice, orbitals: slice, dtype: DTypeLike) -> Array:
    """L[J, orbitals, orbitals] from packed lower triangles. The next vectors are expected to follow."""
    if isinstance(source, RoundedArray):
        (packed, units), width = source.stored(J), source.chunks[1]
    else:
        packed, units, width = source[J], np.ones((J.stop - J.start, 1), np.float32), source.shape[1]
    announce(source, slice(J.stop, 2 * J.stop - J.start))
    size = orbitals.stop - orbitals.start
    squares = np.empty((len(packed), size, size), dtype)
    in_parallel(
        lambda k: _unpack(packed[k], units[k], width, orbitals.start, squares[k]),
        range(len(packed)),
        lib.num_threads(),
    )
    return squares


@compiled()
def _unpack(packed: Array, units: Array, width: int, first: int, square: Array) -> None:
    """Each `width` numbers of `packed` have one of the `units`."""
    for top in range(0, len(square), PANEL):
        bottom = min(top + PANEL, len(square))
        for p in range(top, bottom):
            start, q = (first + p) * (first + p + 1) // 2 + first, 0
            while q <= p:
                strip = (start + q) // width
                stop = min(p + 1, (strip + 1) * width - start)
                row, given, unit = square[p, q:stop], packed[start + q : start + stop], units[strip]
                for k in range(len(row)):
                    row[k] = unit * given[k]
                q = stop
        for q in range(bottom):
            row, column = square[q, max(top, q) : bottom], square[max(top, q) : bottom, q]
            for k in range(len(row)):
                row[k] = column[k]
