"""The memory and the work of a coupled cluster calculation.

The Cholesky vectors, the ladder integrals and the solvers' histories go to disk when memory is short. No
batch depends on the budget, so neither does the rounding of any result.
"""

import math
from dataclasses import dataclass, replace

from mlcc_core.cc import blocks, ccsd_singles, doubles, ladder, sliced
from mlcc_core.cc.preconditioner import compressed_count
from mlcc_core.cc.search import most_followed
from mlcc_core.cc.space import Space
from mlcc_core.cc.spin import SINGLET, Spin
from mlcc_core.cholesky.costs import MAX_CHUNK_WIDTH, MIN_CHUNK_HEIGHT, is_compact
from mlcc_core.runtime import memory
from mlcc_core.solvers.ritz import capacity
from mlcc_core.storage.scratch import Scratch

MOST_TRIALS = 8  # more vectors in one pass gain nothing
LITTLE = 150 * memory.MB
# The least residuals that numbers kept in single precision are trusted with
SINGLE_GROUND_LIMIT, SINGLE_EXCITED_LIMIT = 1e-6, 1e-4
EFFICIENCY = 0.7  # of these products, against that of large square matrices
SEARCH_SHARE = 0.3  # of the vectors, with which an approximate model looks for the roots
SEARCH_PAYS = 12  # from this ratio of a product's operations to J³ on, that repays finding those vectors
CORRECTED_ITERATIONS = 0.65  # the cost of a ground state by defect correction, over that of plain iterations
STREAMED_NUMBER = 110  # what one number of compact vectors costs in each pass
MOST_LADDER_BYTES = 3e10  # of integrals that memory and disk are taken to hold
LADDER_FUNCTIONS = 7  # that a compressed ladder keeps for each of its virtual orbitals
PER_NUMBER = 300  # what reading, unpacking and gathering one number of the vectors costs, over a whole solve


@dataclass(frozen=True)
class Workspace:
    """`precise` says that vectors and products need double precision. `set_aside` bytes are the caller's."""

    space: Space
    n_cholesky: int
    states: int
    precise: bool
    set_aside: int = 0
    spin: Spin = SINGLET
    adc: bool = False

    @property
    def trials(self) -> int:
        """The trial vectors of one pass: as many as add a third to the memory, or little."""
        return min(MOST_TRIALS, 1 + max(self._excited_states() // 3, LITTLE) // self._per_trial())

    @property
    def approximates(self) -> bool:
        """Whether the search for the roots is made in few natural auxiliary functions."""
        if not self.states or not self.space.has_doubles or self.space.has_ccsd_level:
            return False
        return self.adc or product_operations(self) > SEARCH_PAYS * self.n_cholesky**3

    @property
    def least(self) -> int:
        """The bytes needed beyond the interpreter's."""
        return 40 * memory.MB + 3 * self._block + 12 * self._square + self.largest_step

    def followed_by(self, other: "Workspace") -> "Workspace":
        """With room for the `other` states, which are found while the densities of these are held."""
        return replace(self, set_aside=other.largest_step + (3 * self.states + 2) * self._square)

    @property
    def largest_step(self) -> int:
        s = self.space
        loading = 20 * self.n_cholesky * min(MAX_CHUNK_WIDTH, s.n**2 // 2)  # a strip of all vectors
        loading += 5 * s.n_occupied * s.n**2  # the blocks of a batch of holes
        loading += MIN_CHUNK_HEIGHT * self._square + 12 * self.n_cholesky * s.n_occupied**2
        excited = self._excited_states() + self.trials * self._per_trial()
        loading += self.approximates * 32 * self.n_cholesky**2  # for the natural auxiliary functions
        excited += self.approximates * (32 * self.n_cholesky**2 + self._three_index // 2)
        return max(loading, self._ground_state(), excited, self.set_aside)

    @property
    def spill(self) -> int:
        """The bytes beyond `least` that stay in memory if memory allows, and else go to disk."""
        s, J = self.space, self.n_cholesky
        start = self._kept(compressed_count(s.n_occupied, J), False) + 4 * s.n_occupied * s.n_virtual**2
        if not s.has_ccsd_level:
            start += self._kept(round(self.approximates * SEARCH_SHARE * J), precise=False)
            return start + self._kept(J, self.precise) + self._in_precision(self._four_index)
        integrals = 4 * ((s.n_occupied + s.v_t + 1) * (s.v + 1)) ** 2 + 5 * self._four_index
        integrals += 8 * s.n_virtual * s.o_t * s.v_t**2 * ccsd_singles.keeps_particle_term(s)
        subspace = capacity(most_followed(self.states), self.states) * self._vector // 2
        return start + self._kept(J, self.precise) + self._in_precision(integrals + subspace)

    def scratch(self, budget: int) -> Scratch:
        return Scratch(memory.remaining(budget, self.least, "Coupled cluster"))

    # Sizes in double precision

    @property
    def _square(self) -> int:
        return 8 * self.space.n**2

    @property
    def _block(self) -> int:
        return min(self.n_cholesky * self._square, blocks.block_height(self.space.n, 4) * self._square)

    @property
    def _three_index(self) -> int:
        return 8 * self.space.o * (self.space.n_occupied + self.space.v) * self.n_cholesky

    @property
    def _four_index(self) -> int:
        return 8 * (self.space.o * self.space.v) ** 2

    @property
    def _vector(self) -> int:
        """Four times the distinct doubles of one state."""
        return (3 if self.spin.triplet else 2) * self._four_index

    @property
    def _tiles(self) -> int:
        count = 6 + 4 * self.adc + 6 * self.spin.triplet
        return count * min(self._four_index, 8 * max(doubles.TILE_EDGE**2, self.space.o * self.space.v**2))

    @property
    def _ladder(self) -> int:
        """Its vectors in their own precision, and a block of its integrals."""
        outer, v = self.space.n_occupied + self.space.v_t, self.space.v
        vectors = (8 if self.precise else 4) * outer * v * self.ladder_functions
        return vectors + min(
            2 * max(ladder.BLOCK_BYTES, self._in_precision(8 * ladder.LEAST_ROWS * v**2)), 4 * outer**2 * v**2
        )

    @property
    def ladder_functions(self) -> int:
        most = LADDER_FUNCTIONS * self.space.v if ladder.least_weight(self.space, self.precise) else math.inf
        return int(min(self.n_cholesky, most))

    @property
    def _slice(self) -> int:
        return min(self._four_index, 8 * max(sliced.SLICE_NUMBERS, self.space.o * self.space.v**2))

    @property
    def _uses_laplace(self) -> bool:
        return not self.spin.same and doubles.laplace_pays(self.space.o * self.space.v, self.n_cholesky)

    def _in_precision(self, size: int) -> int:
        return size if self.precise else size // 2

    def _kept(self, count: int, precise: bool) -> int:
        """The bytes of so many vectors."""
        s, compact = self.space, is_compact(count, self.space.n)
        active = s.v * (_is_rotated(s) and not blocks.rotates_virtuals(s, compact))
        numbers = s.n_occupied * s.n + s.n_virtual * (active + (not compact) * s.n_virtual)
        return count * numbers * (8 if precise else 2 if compact else 4)

    def _ground_state(self) -> int:
        s = self.space
        if not s.has_ccsd_level:
            return (5 + 3 * self._uses_laplace) * self._three_index + self._tiles
        ladders = 6 * (s.o_t * (s.n_occupied + s.v_t)) ** 2 + self._four_index
        doubles = (2 + 2 * s.has_cc2_level) * self._four_index + max(
            ladders, 2 * self._four_index + 8 * self._slice
        )
        gathering = self._in_precision(8 * (s.n_occupied + s.v_t) * s.v * self.n_cholesky) + self._ladder
        return self._ladder + max(gathering, doubles + 2 * self._three_index) + self._three_index

    def _excited_states(self) -> int:
        s = self.space
        subspace = 48 * capacity(most_followed(self.states) + 8, self.states) * s.n_occupied * s.n_virtual
        size = (3 + self.adc + 3 * self._uses_laplace) * self._three_index + self._tiles
        held = subspace + self._in_precision(size)
        if s.has_ccsd_level:  # once the CC2 guess is made
            size = (3 + 2 * s.has_cc2_level + 10 * self.spin.triplet) * self._four_index + 6 * self._slice
            size += (most_followed(self.states) + 3 * self.states - 7) * self._vector // 4 + self._three_index
            size += 16 * s.n_occupied * s.o_t**2 * s.v_t  # the mixed ladder, and the intermediate made of it
            held = max(held, self._ladder + self._in_precision(size))
        return held + (3 * self.states + 8) * self._square

    def _per_trial(self) -> int:
        s = self.space
        size = 6 * self._square + 2 * self._block * s.n_occupied // s.n + 3 * self._three_index
        return self._in_precision(
            size + s.has_ccsd_level * (7 if self.spin.triplet else 4) * self._four_index
        )


def _is_rotated(space: Space) -> bool:
    """Whether it has several levels, so that its orbitals are not the canonical ones."""
    return any(
        (o, v) not in ((0, 0), (space.n_occupied, space.n_virtual))
        for o, v in ((space.o, space.v), (space.o_t, space.v_t))
    )


def needs_double_precision(ground_threshold: float, excited_threshold: float, core: bool) -> bool:
    """Rounding errors grow with the excitation energy, which for core excitations is many hartree."""
    return core or ground_threshold < SINGLE_GROUND_LIMIT or excited_threshold < SINGLE_EXCITED_LIMIT


def _product_terms(s: Space, J: int, spin: Spin) -> tuple[int, int]:
    """The operations of a product's singles terms, and a quarter of those of its CC2 doubles."""
    pairs = s.o * s.v
    columns = pairs if spin.same else min(pairs, doubles.LAPLACE_SINGLES * doubles.TYPICAL_POINTS * J)
    singles = s.n_occupied * s.n_virtual * (s.n_virtual + 4 * s.n_occupied + s.v * s.has_ccsd_level)
    singles += 2 * pairs * s.n + is_compact(J, s.n) * STREAMED_NUMBER * s.n**2 // 2
    return 2 * J * singles, pairs * columns * J


def product_operations(workspace: Workspace) -> float:
    """Of one MLCC2 Jacobian product, counted as in `count_operations`."""
    singles, doubles = _product_terms(workspace.space, workspace.n_cholesky, workspace.spin)
    return (singles + 4 * doubles) / 2 / EFFICIENCY


def count_operations(
    workspace: Workspace, ground_threshold: float, excited_threshold: float, strengths: bool
) -> float:
    """In operations of a double-precision matrix multiplication; single precision counts half.

    These are the leading terms times typical numbers of iterations.
    """
    s, J, k = workspace.space, workspace.n_cholesky, workspace.states
    n_o, n_v, n = s.n_occupied, s.n_virtual, s.n
    ground_digits, excited_digits = -math.log10(ground_threshold), -math.log10(excited_threshold)
    # Beyond four digits, excited states need double precision.
    excited_steps = excited_digits - 1 + max(0.0, excited_digits - 4)

    singles, doubles = _product_terms(s, J, workspace.spin)
    rings = 2 * (s.o * s.v) ** 2 * s.o_t * s.v_t
    ladder = (s.o_t * s.v_t * s.v) ** 2 / 2
    ladder_integrals = (s.v_t * s.v) ** 2 * workspace.ladder_functions
    cc2_product, ccsd_product = singles + 4 * doubles, singles + 4 * doubles + 2 * rings + ladder
    ccsd_product *= 1.4 if workspace.spin.triplet else 1

    rotated = 2 * n_v if blocks.rotates_virtuals(s, is_compact(J, n)) else s.v
    total = 2.0 * n_v**2 * (n_o + rotated) * J * _is_rotated(s) + 20 * n_o * n_v**3
    if k:
        total += 4 * (most_followed(k) + 8) * 2 * n_o * n_v * n * compressed_count(n_o, J) + singles
    if s.has_ccsd_level:
        if not ccsd_singles.keeps_particle_term(s):
            ccsd_product += 2 * rings
        if 2 * (s.v_t * s.v) ** 2 > MOST_LADDER_BYTES:
            ladder, ccsd_product = ladder + 2 * ladder_integrals, ccsd_product + ladder_integrals
        iteration = 1.3 * singles + 3 * doubles + 4 * rings + ladder
        total += (2.2 * ground_digits + 3 * max(1, ground_digits - 5)) * iteration + 1.3 * ladder_integrals
        particles = n_v * ccsd_singles.keeps_particle_term(s)
        intermediates = ladder_integrals + 2 * particles * s.v_t * s.o * s.v * (J + 2 * s.o_t * s.v_t)
        search = 2 * most_followed(k) * cc2_product + intermediates + most_followed(k) * ccsd_product
        states = 4 * excited_steps * ccsd_product
    elif s.has_doubles:
        iterations = 1 if workspace.adc else 1.4 * ground_digits + 2 * max(1, ground_digits - 5)
        if workspace.approximates and is_compact(J, n):
            iterations *= CORRECTED_ITERATIONS
        total += iterations * (singles + 3 * doubles)
        search, states = most_followed(k) * cc2_product, 1.7 * excited_steps * cc2_product
        if workspace.approximates:
            functions = 0 if is_compact(J, n) else (J * n) ** 2
            search = SEARCH_SHARE * (search + 3 * k * cc2_product + functions) + cc2_product
            states *= 0.6 if workspace.adc else 1
    else:
        search, states = 4 * singles, 2 * excited_steps * singles
    total += (k > 0) * search + k * states
    if strengths and workspace.adc:
        total += (s.o * s.v) ** 2 * (4 * J + k * (4 * J + 6 * s.v))
    elif strengths:
        total += 0.8 * (k + 1) * states
    return total / 2 / EFFICIENCY + PER_NUMBER * n**2 * J
