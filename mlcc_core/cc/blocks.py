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
from mlcc_core.runtime.prefetch import each_read
from mlcc_core.storage.rounded import RoundedArray
from mlcc_core.storage.scratch import Fetch, Scratch

BLOCK_BYTES = 16 * 2**20
LEAST_HEIGHT = 16  # vectors, which repay the adding of a block's share to a result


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
    n_occupied, compact = space.n_occupied, is_compact(source.shape[0], space.n)
    keep = scratch.keep_rounded if isinstance(source, RoundedArray) and dtype == np.float32 else scratch.keep
    U_o, U_v = (None, None) if rotations is None else (U.astype(dtype) for U in rotations)
    keeps_canonical = U_v is not None and not rotates_virtuals(space, compact)
    blocks = []
    for J, packed in _packed_blocks(source, space.n, dtype, compact):
        oo = mirrored(lower_rows(packed, space.occupied, 0))
        ov = np.ascontiguousarray(lower_rows(packed, space.virtual, 0, n_occupied).mT)
        if U_o is not None and U_v is not None:
            oo, ov = U_o.T @ _times(oo, U_o), U_o.T @ _times(ov, U_v)
        if compact:
            whole: Fetch = partial(_read_virtual_block, source, J, space, dtype)
        else:
            vv = _virtual_block(packed, space)
            whole = scratch.keep(vv if U_v is None or keeps_canonical else U_v.T @ _times(vv, U_v))
        if U_v is not None and keeps_canonical and space.v:
            active = keep(_times(_virtual_block(packed, space) if compact else vv, U_v[:, : space.v]))
        else:
            active = partial(_first_columns, whole, space.v)
        blocks.append(Block(J, keep(oo), keep(ov), whole, active))
    return blocks, rotations[1] if rotations and keeps_canonical else None


def _packed_blocks(source: Any, n: int, dtype: DTypeLike, compact: bool) -> Iterator[tuple[slice, Array]]:
    """Whole chunks of the `source` are read at once."""
    count, most = source.shape[0], block_height(n, np.dtype(dtype).itemsize)
    chunk = getattr(source, "chunks", (1,))[0]
    step = chunk * max(1, most // chunk)
    firsts = range(0, count, step)
    chunks = each_read(lambda first: source[first : first + step], firsts, ahead=compact)
    for first, packed in zip(firsts, chunks, strict=True):
        for rows in batches(len(packed), most):
            yield slice(first + rows.start, first + rows.stop), packed[rows].astype(dtype, copy=False)


def _virtual_block(packed: Array, space: Space) -> Array:
    return mirrored(lower_rows(packed, space.virtual, space.n_occupied))


def _read_virtual_block(source: Any, J: slice, space: Space, dtype: DTypeLike) -> Array:
    return _virtual_block(source[J].astype(dtype, copy=False), space)


def _first_columns(fetch: Fetch, count: int) -> Array:
    return fetch()[..., :count]


def _times(matrices: Array, rotation: Array) -> Array:
    """As one large product."""
    return np.tensordot(matrices, rotation, 1)
