"""The memory that a coupled cluster calculation cannot do without, and how the rest is shared.

The working set is what one trial vector needs in double precision. The Cholesky vectors, the ladder
integrals and the solvers' histories are not part of it: they go to disk when memory is short.
"""

from collections.abc import Mapping, Sequence

from mlcc_core import memory
from mlcc_core.cc import doubles, ladder, vectors
from mlcc_core.cc.search import most_followed
from mlcc_core.cc.space import Space
from mlcc_core.scratch import Scratch
from mlcc_core.solvers.ritz import capacity

MOST_TRIALS = 8  # more vectors in one pass gain nothing
CHUNK_HEIGHT = 32  # Cholesky vectors that are read together


def minimum_memory(sizes: Mapping[str, Sequence[int]], n_cholesky: int, states: int) -> int:
    """The least memory for levels of these [occupied, virtual] `sizes`, in bytes beyond the interpreter's."""
    return sum(_working_set(Space.from_levels(sizes), n_cholesky, states))


def plan(space: Space, n_cholesky: int, states: int, budget: int) -> tuple[Scratch, int]:
    """The scratch space for a calculation, and the number of trial vectors in one pass."""
    fixed, per_trial = _working_set(space, n_cholesky, states)
    spare = memory.spare(budget, fixed + per_trial, "Coupled cluster")
    extra = min(MOST_TRIALS - 1, spare // (4 * per_trial))
    return Scratch(spare - extra * per_trial), 1 + extra


def _working_set(s: Space, n_cholesky: int, states: int) -> tuple[int, int]:
    """The bytes needed in any case, and those for each trial vector of a pass."""
    square = 8 * s.n**2
    block = min(n_cholesky * square, max(vectors.BLOCK_BYTES, square))
    three_index = 8 * s.o * (s.n_occupied + s.v) * n_cholesky
    four_index = 8 * (s.o * s.v) ** 2
    followed = most_followed(states) + 8

    fixed = 30 * memory.MB + 4 * block + (CHUNK_HEIGHT + 8) * square + 3 * three_index
    fixed += 6 * min(four_index, 8 * max(doubles.TILE_EDGE**2, s.o * s.v**2))
    fixed += 6 * capacity(followed, states) * 8 * s.n_occupied * s.n_virtual
    per_trial = 4 * square + 2 * block * s.n_occupied // s.n + 3 * three_index
    if s.o_t:
        particle_vectors = 8 * (s.n_occupied + s.v_t) * s.v * n_cholesky
        ladder_block = min(2 * ladder.BLOCK_BYTES, 4 * (s.n_occupied + s.v_t) ** 2 * s.v**2)
        ground = 10 * four_index + particle_vectors + 2 * ladder_block
        excited = (10 + 2 * states) * four_index + max(particle_vectors + ladder_block, 6 * four_index)
        fixed += max(ground, excited)
        per_trial += 4 * four_index
    return fixed, per_trial
