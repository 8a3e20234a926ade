"""Initial guesses for the lowest states: each level starts the next, with buffer roots.

A solver never leaves the symmetries of its guess vectors, and each level puts the states in
another order. So every level passes on all roots that the next might bring below the last one wanted.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from mlcc_core.cc.eigenproblems import EffectiveProblem
from mlcc_core.cc.preconditioner import DEGENERATE, ApproximateCCS, SingleHoleStates
from mlcc_core.cc.space import Packing
from mlcc_core.cc.tensors import batches, symmetrised
from mlcc_core.model.records import Array
from mlcc_core.solvers.davidson import davidson
from mlcc_core.solvers.ritz import Goal, Roots, whole_sets
from mlcc_core.solvers.sums import long_dot, long_norm

# How far a level can move a state relative to the others, in hartree. CC2 lowers Rydberg and
# charge-transfer states of lone pairs by up to 4 eV from CCS, and CCSD takes about 1 eV of that back.
CCS_WINDOW = 0.15
CC2_WINDOW = 0.04
TRIPLET_WINDOW = 0.01  # more, since CCSD also lowers π→π* triplets from CC2
APPROXIMATE_WINDOW = 0.02  # from the approximate CCS matrix to the true one
AUXILIARY_WINDOW = 0.01  # from CC2 or ADC(2) in few auxiliary functions to the true model

GUESS_THRESHOLD, AUXILIARY_THRESHOLD = 1e-2, 3e-3
MOST_OTHER_HOLES = 4
CCS_TRIALS = 10  # in one pass


def most_followed(count: int) -> int:
    """The number of roots, buffer roots included, that a search for `count` follows at most."""
    return 2 * count + 10


def cc2_window(triplet: bool) -> float:
    return CC2_WINDOW + triplet * TRIPLET_WINDOW


def within(roots: Roots, count: int, window: float, most: int) -> tuple[Array, Array]:
    """The vectors and values up to `window` above root `count`: about `most` at most."""
    values = roots.values.real
    size = np.searchsorted(values, values[count - 1] + window)
    size = whole_sets(values, min(max(int(size), count + 1), most, len(values)), DEGENERATE)
    return roots.vectors[:size], values[:size]


def ccs_guess(
    ccs: ApproximateCCS,
    holes: SingleHoleStates,
    core: Sequence[int],
    count: int,
    correlated: bool,
) -> tuple[Array, Array]:
    """Approximate CCS roots and their energies: all that a `correlated` model might bring down."""
    packing = Packing(ccs.space, core=core)

    def multiply(vectors: Array) -> Array:
        parts = (packing.singles(vectors[m]) for m in batches(len(vectors), CCS_TRIALS))
        return np.vstack([packing.pack_singles(ccs.product(singles)) for singles in parts])

    wanted = min(most_followed(count) if correlated else count + 2, packing.size)
    guess = holes.lowest(most_followed(count) + 8).astype(np.float32)
    roots = davidson(multiply, holes.solve, guess, Goal("CCS guess", wanted, GUESS_THRESHOLD), ccs.scratch)
    guess, values = within(
        roots, count, CCS_WINDOW if correlated else APPROXIMATE_WINDOW, most_followed(count)
    )
    if not correlated or len(values) < most_followed(count):
        return guess, values
    # One hole's Rydberg series can fill all places before the window ends. A series keeps its order under
    # correlation, but falls by as much as its hole relaxes. So each series adds its next member.
    others, energies = holes.first_outside(guess)
    size = min(int(np.searchsorted(energies, values[count - 1] + CCS_WINDOW)), MOST_OTHER_HOLES)
    size = size and whole_sets(energies, size, DEGENERATE)
    others = others[:size] - others[:size] @ guess.T @ guess
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    return np.vstack([guess, others]), np.append(values, np.maximum(energies[:size], values[-1]))


def character_guess(ccs: ApproximateCCS, packing: Packing, character: Array) -> tuple[Array, Array]:
    """The packed singles `character` themselves, with their CCS energy."""
    singles = packing.singles(character).astype(np.float32)
    return character, np.array([np.vdot(singles, ccs.product(singles))], float)


def approximate_guess(
    problem: EffectiveProblem, guess: Array, values: Array, count: int
) -> tuple[Array, Array]:
    """The roots of an approximate `problem`, which spare the true one most of the buffer roots."""
    roots = problem.solve(
        "right", guess, values, Goal("approximate guess", count, AUXILIARY_THRESHOLD, reach=AUXILIARY_WINDOW)
    )
    return within(roots, count, AUXILIARY_WINDOW, len(guess))


def cc2_guess(
    problem: EffectiveProblem,
    guess: Array,
    values: Array,
    count: int,
    packing: Packing,
    character: Array | None,
) -> tuple[Array, Array]:
    """Loosely converged CC2 roots on the ground state of `problem`, with their doubles, packed for MLCCSD."""
    s = problem.shared.space
    most = most_followed(count) - 4
    # The effective Jacobian has poles from the lowest doubles on. Roots so high start from CCS.
    poles = [gaps.min(initial=np.inf) for _, gaps in packing.pair_gaps(problem.shared.gaps)]
    below_doubles = values < min(poles, default=np.inf) - CCS_WINDOW
    if below_doubles.all():
        goal = Goal("CC2 guess", min(most, len(guess)), GUESS_THRESHOLD, targets=character)
        roots = problem.solve("right", guess, values, goal)
        guess, values = within(roots, count, cc2_window(problem.shared.spin.triplet), most)

    # Doubly excited states lie near the sum of two single excitations, and up to a quarter lower.
    # Two equal triplets do not couple to a triplet.
    triplet = problem.shared.spin.triplet
    pairs = (combinations if triplet else combinations_with_replacement)(range(len(guess)), 2)
    doubly = [(m, n) for m, n in pairs if 0.75 * (values[m] + values[n]) < values[count - 1]]
    doubly = sorted(doubly, key=lambda pair: values[list(pair)].sum())[: 2 * count]

    packed = np.empty((len(guess) + len(doubly), packing.size), problem.shared.dtype)
    for row, (vector, value) in enumerate(zip(guess, values, strict=True)):
        state = problem.right_amplitudes(vector, value if below_doubles.all() else 0.0)
        packed[row] = packing.pack(state.singles, state.rows(slice(0, s.o)))
    singles = problem.packing.singles(guess)
    for row, (m, n) in enumerate(doubly, len(guess)):
        product = np.multiply.outer(singles[m, : s.o, : s.v], singles[n, : s.o, : s.v])
        packed[row] = packing.pack(
            0 * singles[m], np.stack([product, product]) if triplet else symmetrised(product)
        )
    return packed, np.append(values, [values[m] + values[n] for m, n in doubly])


def with_known(known: Array, known_values: Array, guess: Array, values: Array) -> tuple[Array, Array]:
    """Put roots that were converged earlier in the place of the guess vectors that resemble them most."""
    guess, values = guess.copy(), values.copy()
    overlaps = np.abs([[long_dot(root, vector) for vector in guess] for root in known])
    overlaps /= [long_norm(vector) for vector in guess]
    for row, (vector, value) in enumerate(zip(known, known_values, strict=False)):
        nearest = overlaps[row].argmax()
        if overlaps[row, nearest] > 0.5:
            guess[nearest], values[nearest] = vector, value
            overlaps[:, nearest] = 0
    return guess, values
