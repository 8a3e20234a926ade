"""Start vectors for the lowest states: each level starts the next, with spare roots.

A solver never leaves the symmetries of its start vectors, and each level puts the states in
another order. So every level passes on all roots that the next might bring below the last one wanted.
"""

from itertools import combinations_with_replacement

import numpy as np

from mlcc_core.cc.eigenproblems import FoldedProblem
from mlcc_core.cc.jacobian import ccs_product
from mlcc_core.cc.preconditioner import SingleHoleStates
from mlcc_core.cc.space import Packing
from mlcc_core.cc.tensors import batches, symmetrised
from mlcc_core.records import Array
from mlcc_core.solvers.davidson import davidson
from mlcc_core.solvers.ritz import Roots, whole_sets

# How far a level can move a state relative to the others, in hartree. CC2 lowers Rydberg and
# charge-transfer states of lone pairs by up to 4 eV from CCS, and CCSD takes about 1 eV of that back.
CCS_WINDOW = 0.15
CC2_WINDOW = 0.04

START_THRESHOLD = 1e-2
DEGENERATE = 1e-3  # as far as roots at START_THRESHOLD can tell


def most_followed(count: int) -> int:
    """The number of roots, spare ones included, that a search for `count` follows at most."""
    return 2 * count + 10


def within(roots: Roots, count: int, window: float, most: int) -> tuple[Array, Array]:
    """The vectors and values up to `window` above root `count`: about `most` at most."""
    values = roots.values.real
    size = np.searchsorted(values, values[count - 1] + window)
    size = whole_sets(values, min(max(int(size), count + 1), most, len(values)), DEGENERATE)
    return roots.vectors[:size], values[:size]


def ccs_start(problem: FoldedProblem, holes: SingleHoleStates, count: int) -> tuple[Array, Array]:
    """Rough CCS roots and their energies."""
    shared, packing = problem.shared, problem.packing

    def multiply(vectors: Array) -> Array:
        parts = (packing.singles(vectors[m]) for m in batches(len(vectors), problem.trials))
        return np.vstack([packing.pack_singles(ccs_product(shared.vectors, shared.fock, R)) for R in parts])

    wanted = min(most_followed(count) if shared.space.o else count, packing.size)
    start = holes.lowest(most_followed(count) + 8).astype(shared.dtype)
    roots = davidson(
        multiply, holes.solve, start, wanted, START_THRESHOLD, shared.vectors.scratch, "CCS start"
    )
    return within(roots, count, CCS_WINDOW, most_followed(count))


def cc2_start(problem: FoldedProblem, start: Array, values: Array, count: int, packing: Packing) -> Array:
    """Rough CC2 roots on the ground state of `problem`, with their doubles, packed for MLCCSD."""
    s = problem.shared.space
    most = most_followed(count) - 4
    # Folding fails where the doubles' orbital energies begin, and such roots start from CCS instead.
    foldable = values < packing.pair_gaps(problem.shared.gaps).min() - CCS_WINDOW
    if foldable.all():
        roots = problem.solve("right", start, values, min(most, len(start)), START_THRESHOLD, "CC2 start")
        start, values = within(roots, count, CC2_WINDOW, most)

    # Doubly excited states lie near the sum of two single excitations, and up to a quarter lower.
    pairs = combinations_with_replacement(range(len(start)), 2)
    doubly = [(m, n) for m, n in pairs if 0.75 * (values[m] + values[n]) < values[count - 1]]
    doubly = sorted(doubly, key=lambda pair: values[list(pair)].sum())[: 2 * count]

    packed = np.empty((len(start) + len(doubly), packing.size), problem.shared.dtype)
    for row, (vector, value) in enumerate(zip(start, values, strict=True)):
        state = problem.right_amplitudes(vector, value if foldable.all() else 0.0)
        packed[row] = packing.pack(state.singles, state.rows(slice(0, s.o)))
    singles = problem.packing.singles(start)
    for row, (m, n) in enumerate(doubly, len(start)):
        product = np.multiply.outer(singles[m, : s.o, : s.v], singles[n, : s.o, : s.v])
        packed[row] = packing.pack(0 * singles[m], symmetrised(product))
    return packed
