"""The memory and the work of a coupled cluster calculation.

The Cholesky vectors, the ladder integrals and the solvers' histories go to disk when memory is short. No
batch depends on the budget, so neither does the rounding of any result.
"""

import math
from dataclasses import dataclass, replace

from mlcc_core.cc import doubles, ladder, vectors
from mlcc_core.cc.preconditioner import compressed_count
from mlcc_core.cc.search import most_followed
from mlcc_core.cc.space import Space
from mlcc_core.cc.spin import SINGLET, Spin
from mlcc_core.cholesky.costs import MIN_CHUNK_HEIGHT
from mlcc_core.runtime import memory
from mlcc_core.solvers.ritz import capacity
from mlcc_core.storage.scratch import Scratch

MOST_TRIALS = 8  # more vectors in one pass gain nothing
# The least residuals that numbers kept in single precision are trusted with
SINGLE_GROUND_LIMIT, SINGLE_EXCITED_LIMIT = 1e-6, 1e-4
EFFICIENCY = 0.7  # of these products, against that of large square matrices
SEARCH_SHARE = 0.3  # of the vectors, with which an approximate model looks for the roots
SEARCH_PAYS = 12  # from this ratio of a product's operations to J³ on, that repays finding those vectors
PER_NUMBER = 400  # what reading, unpacking and gathering one number of the vectors costs, over a whole solve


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
        """The trial vectors of one pass: as many as add a third to the memory."""
        return min(MOST_TRIALS, 1 + self._excited_states() // (3 * self._per_trial()))

    @property
    def approximates(self) -> bool:
        """Whether the search for the roots is made in few natural auxiliary functions."""
        if not self.states or not self.space.has_doubles or self.space.has_ccsd_level:
            return False
        return self.adc or product_operations(self) > SEARCH_PAYS * self.n_cholesky**3

    @property
    def least(self) -> int:
        """The bytes needed beyond the interpreter's."""
        return 40 * memory.MB + 4 * self._block + 8 * self._square + self.largest_step

    def followed_by(self, other: "Workspace") -> "Workspace":
        """With room for the `other` states, which are found while the densities of these are held."""
        return replace(self, set_aside=other.largest_step + (3 * self.states + 2) * self._square)

    @property
    def largest_step(self) -> int:
        s = self.space
        compressed = 2 * compressed_count(s.n_occupied, self.n_cholesky) * s.n**2
        compressed += 2 * s.n_occupied * s.n**2  # the blocks of a batch of holes
        loading = compressed + MIN_CHUNK_HEIGHT * self._square + 12 * self.n_cholesky * s.n_occupied**2
        excited = self._excited_states() + self.trials * self._per_trial()
        loading += self.approximates * 32 * self.n_cholesky**2  # for the natural auxiliary functions
        excited += self.approximates * (32 * self.n_cholesky**2 + self._three_index // 2)
        return max(loading, self._ground_state(), excited, self.set_aside)

    @property
    def spill(self) -> int:
        """The bytes beyond `least` that stay in memory if memory allows, and else go to disk."""
        s, J = self.space, self.n_cholesky
        start = 4 * (
            compressed_count(s.n_occupied, J) * s.n**2 + s.n_occupied * s.n_virtual * (J + s.n_virtual)
        )
        if not s.has_ccsd_level:
            start += self._kept(round(self.approximates * SEARCH_SHARE * J), precise=False)
            return start + self._kept(J, self.precise) + self._in_precision(self._four_index)
        integrals = 4 * ((s.n_occupied + s.v_t + 1) * (s.v + 1)) ** 2 + 8 * s.n_virtual * s.o_t * s.v_t**2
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
        return min(self.n_cholesky * self._square, max(2 * vectors.BLOCK_BYTES, self._square))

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
        """Its vectors, and a block of its integrals."""
        outer, v = self.space.n_occupied + self.space.v_t, self.space.v
        return 8 * outer * v * self.n_cholesky + min(2 * ladder.BLOCK_BYTES, 4 * outer**2 * v**2)

    @property
    def _uses_laplace(self) -> bool:
        return not self.spin.same and doubles.laplace_pays(self.space.o * self.space.v, self.n_cholesky)

    def _in_precision(self, size: int) -> int:
        return size if self.precise else size // 2

    def _kept(self, count: int, precise: bool) -> int:
        """The bytes of so many vectors."""
        return count * self._square // (1 if precise else 4 if vectors.is_compact(count, self.space.n) else 2)

    def _ground_state(self) -> int:
        ccsd = 14 * self._four_index + self._ladder if self.space.has_ccsd_level else self._tiles
        return (5 + 3 * self._uses_laplace) * self._three_index + ccsd

    def _excited_states(self) -> int:
        s = self.space
        subspace = 48 * capacity(most_followed(self.states) + 8, self.states) * s.n_occupied * s.n_virtual
        size = (3 + self.adc + 3 * self._uses_laplace) * self._three_index + self._tiles
        if s.has_ccsd_level:
            size += (22 + 10 * self.spin.triplet) * self._four_index + 3 * self.states * self._vector // 2
            size += self._ladder
        return subspace + (3 * self.states + 8) * self._square + self._in_precision(size)

    def _per_trial(self) -> int:
        s = self.space
        size = 4 * self._square + 2 * self._block * s.n_occupied // s.n + 3 * self._three_index
        return self._in_precision(
            size + s.has_ccsd_level * (7 if self.spin.triplet else 4) * self._four_index
        )


def needs_double_precision(ground_threshold: float, excited_threshold: float, core: bool) -> bool:
    """Rounding errors grow with the excitation energy, which for core excitations is many hartree."""
    return core or ground_threshold < SINGLE_GROUND_LIMIT or excited_threshold < SINGLE_EXCITED_LIMIT


def _product_terms(s: Space, J: int, spin: Spin) -> tuple[int, int]:
    """The operations of a product's singles terms, and a quarter of those of its CC2 doubles."""
    pairs = s.o * s.v
    columns = pairs if spin.same else min(pairs, doubles.LAPLACE_SINGLES * doubles.TYPICAL_POINTS * J)
    return 2 * s.n_occupied * s.n * J * (s.n + s.v) + 2 * pairs * s.n * J, pairs * columns * J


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
    ladder_integrals = (s.v_t * s.v) ** 2 * J
    cc2_product, ccsd_product = singles + 4 * doubles, singles + 4 * doubles + 2 * rings + ladder
    ccsd_product *= 1.4 if workspace.spin.triplet else 1

    total = 4.0 * n * (n_o**2 + n_v**2) * J * (s.o_t < n_o) * (s.o < n_o) + 20 * n_o * n_v**3
    if k:
        total += 4 * (most_followed(k) + 8) * 2 * n_o * n_v * n * compressed_count(n_o, J) + singles
    if s.has_ccsd_level:
        iteration = 2 * singles + 3 * doubles + 4 * rings + ladder
        total += (2.2 * ground_digits + 3 * max(1, ground_digits - 5)) * iteration + 1.3 * ladder_integrals
        intermediates = ladder_integrals + 2 * n_v * s.v_t * s.o * s.v * (J + 2 * s.o_t * s.v_t)
        search = 2 * most_followed(k) * cc2_product + intermediates + most_followed(k) * ccsd_product
        states = 4 * excited_steps * ccsd_product
    elif s.has_doubles:
        iterations = 1 if workspace.adc else 1.4 * ground_digits + 2 * max(1, ground_digits - 5)
        total += iterations * (1.5 * singles + 3 * doubles)
        search, states = most_followed(k) * cc2_product, 1.7 * excited_steps * cc2_product
        if workspace.approximates:
            search = SEARCH_SHARE * (search + 3 * k * cc2_product + (J * n) ** 2) + cc2_product
            states *= 0.6 if workspace.adc else 1
    else:
        search, states = 4 * singles, 2 * excited_steps * singles
    total += (k > 0) * search + k * states
    if strengths and workspace.adc:
        total += (s.o * s.v) ** 2 * (4 * J + k * (4 * J + 6 * s.v))
    elif strengths:
        total += 0.8 * (k + 1) * states
    return total / 2 / EFFICIENCY + PER_NUMBER * n**2 * J
