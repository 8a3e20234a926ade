"""Four-index intermediates that are never held whole unless memory allows."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, contract
from mlcc_core.model.records import Array
from mlcc_core.storage.scratch import Fetch

SLICE_NUMBERS = 2**25


def slices(length: int, numbers_each: int) -> list[slice]:
    return batches(length, SLICE_NUMBERS // max(1, numbers_each))


def ring_rows(space: Space) -> list[slice]:
    """Of i in T, for a tensor [i,a,k,c] with a in T and k and c in S."""
    return slices(space.o_t, space.v_t * space.o * space.v)


class Sliced:
    """A tensor in `parts` of its first index. They are `made` at each use, or once if they are to be kept."""

    def __init__(
        self, made: Callable[[slice], Array], parts: list[slice], keep: Callable[[Array], Fetch] | None = None
    ) -> None:
        self._parts = [
            (part, keep(np.ascontiguousarray(made(part))) if keep else partial(made, part)) for part in parts
        ]

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        return ((part, fetch()) for part, fetch in self._parts)

    def contract(self, indices: str, other: Array) -> Array:
        """As `contract`, with this tensor first, and in the precision of the `other`."""
        mine, theirs, kept = indices.replace("->", ",").split(",")
        first, total = mine[0], np.zeros(())
        for part, values in self:
            where = (slice(None),) * (kept if first in kept else theirs).index(first) + (part,)
            term = contract(
                indices, values.astype(other.dtype, copy=False), other if first in kept else other[where]
            )
            if len(self._parts) == 1:
                return term
            if not part.start:
                shape = [
                    self._parts[-1][0].stop if x == first else n
                    for x, n in zip(kept, term.shape, strict=True)
                ]
                total = np.zeros(shape, term.dtype)
            total[where if first in kept else ...] += term
            del term
        return total
