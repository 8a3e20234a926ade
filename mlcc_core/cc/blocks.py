"""Where the Cholesky vectors lie during a calculation: in memory, in scratch files, or in their store.

Most of a vector is its virtual-virtual block, and only the singles need all of that. So it stays in the
canonical orbitals unless most of them are active, and the singles are rotated instead. A large molecule's is
not copied at all, but read from the store in each pass.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, lower_rows, mirrored
from mlcc_core.cholesky.costs import is_compact
from mlcc_core.model.records import Array
from mlcc_core.storage.rounded import RoundedArray
from mlcc_core.storage.scratch import Fetch, Scratch

BLOCK_BYTES = 16 * 2**20
LEAST_HEIGHT = 16  # vectors, which repay the adding of a block's share to a result

Parts = tuple[slice, Array, Array, Array]  # J, and its plain L[K,I], L[K,C] and L[A,C]


class Block(NamedTuple):
    """Some vectors J, as [J, row, column]. A′ is a virtual orbital as the blocks keep it."""

    J: slice
    oo: Fetch  # L[K,I]
    ov: Fetch  # L[K,C]
    vv: Fetch  # L[A′,C′]
    active: Fetch  # L[A′,d]


def block_height(n: int, itemsize: int) -> int:
    return max(LEAST_HEIGHT, BLOCK_BYTES // (itemsize * n * n))


def rotates_virtuals(space: Space, compact: bool) -> bool:
    """Whether that takes less memory than to keep the active columns apart."""
    return not compact and 2 * space.v > space.n_virtual


def load_blocks(
    source: Any, rotations: tuple[Array, Array] | None, space: Space, scratch: Scratch, dtype: DTypeLike
) -> tuple[list[Block], Array | None]:
    """From packed lower triangles in canonical orbitals. With the rotation U[A′,A], unless A′ is A."""
    compact = is_compact(source.shape[0], space.n)
    keep = scratch.keep_rounded if isinstance(source, RoundedArray) and dtype == np.float32 else scratch.keep
    U_o, U_v = (None, None) if rotations is None else (U.astype(dtype) for U in rotations)
    keeps_canonical = U_v is not None and not rotates_virtuals(space, compact)
    blocks = []
    for J, oo, ov, vv in (_swept if compact else _unpacked)(source, space, dtype):
        if U_o is not None and U_v is not None:
            oo, ov = U_o.T @ _times(oo, U_o), U_o.T @ _times(ov, U_v)
        if compact:
            whole: Fetch = partial(_read, source, space.virtual, dtype, J)
        else:
            whole = scratch.keep(vv if U_v is None or keeps_canonical else U_v.T @ _times(vv, U_v))
        if U_v is not None and keeps_canonical and space.v:
            active = partial(_transposed, keep(U_v[:, : space.v].T @ vv))  # so that J and d lie together
        else:
            active = partial(_first_columns, whole, space.v)
        blocks.append(Block(J, keep(oo), keep(ov), whole, active))
    return blocks, rotations[1] if rotations and keeps_canonical else None


def _unpacked(source: Any, space: Space, dtype: DTypeLike) -> Iterator[Parts]:
    """Whole chunks of the `source` are read at once."""
    for chunks, blocks in _ranges(source, space.n, dtype):
        packed = source[chunks].astype(dtype, copy=False)
        for J in blocks:
            L = packed[J.start - chunks.start : J.stop - chunks.start]
            oo, vv = (mirrored(lower_rows(L, kind, kind.start)) for kind in (space.occupied, space.virtual))
            yield J, oo, np.ascontiguousarray(lower_rows(L, space.virtual, 0, space.n_occupied).mT), vv


def _swept(source: Any, space: Space, dtype: DTypeLike) -> Iterator[Parts]:
    """As `_unpacked`, for vectors so large that a compiled loop pays."""
    o, v = space.occupied, space.virtual
    for _, blocks in _ranges(source, space.n, dtype):
        for J in blocks:
            L = _read(source, slice(0, space.n), dtype, J)
            yield J, L[:, o, o].copy(), L[:, o, v].copy(), L[:, v, v]


def _ranges(source: Any, n: int, dtype: DTypeLike) -> Iterator[tuple[slice, list[slice]]]:
    """Some whole chunks of the `source` at a time, and their blocks."""
    count, most = source.shape[0], block_height(n, np.dtype(dtype).itemsize)
    chunk = getattr(source, "chunks", (1,))[0]
    step = chunk * max(1, most // chunk)
    for first in range(0, count, step):
        size = min(step, count - first)
        yield (
            slice(first, first + size),
            [slice(first + J.start, first + J.stop) for J in batches(size, most)],
        )


def _read(source: Any, orbitals: slice, dtype: DTypeLike, J: slice) -> Array:
    from mlcc_core.cc.squares import read_squares  # which loads Numba

    return read_squares(source, J, orbitals, dtype)


def _transposed(fetch: Fetch) -> Array:
    return fetch().mT


def _first_columns(fetch: Fetch, count: int) -> Array:
    return fetch()[..., :count]


def _times(matrices: Array, rotation: Array) -> Array:
    """As one large product."""
    return np.tensordot(matrices, rotation, 1)
