"""One multilevel calculation from the ground state to the strengths, with its changes of precision."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc import search, workspace
from mlcc_core.cc.ccsd_jacobian import CCSDJacobian
from mlcc_core.cc.eigenproblems import DoublesProblem, FoldedProblem, Problem
from mlcc_core.cc.ground import solve_ground_state
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.moments import oscillator_strengths
from mlcc_core.cc.preconditioner import SingleHoleStates
from mlcc_core.cc.space import Packing, Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.errors import ConvergenceError, InputError
from mlcc_core.records import Array
from mlcc_core.solvers.ritz import Roots

log = logging.getLogger(__name__)

# The least residual that single precision is trusted with, per hartree of excitation energy above 1.
SINGLE_PRECISION_LIMIT = 1e-4
# Spare roots this close to the wanted ones, in hartree, stay in later solves so that they cannot mix in.
NEIGHBOURS = 0.004


class Calculation:
    """Call `solve_ground_state`, `solve_excited_states` and `strengths` in this order.

    `source` holds the packed Cholesky vectors in the canonical basis of `orbital_energies`, and
    `rotations` lead from there to the orbitals of `space`. `core` are the holes of a core excitation.
    """

    problem: Problem

    def __init__(
        self,
        source: Any,
        orbital_energies: Array,
        rotations: tuple[Array, Array] | None,
        space: Space,
        states: int,
        core: Sequence[int],
        memory: int,
    ) -> None:
        self.space, self.states, self.core = space, states, core
        if states > (available := Packing(space, core=core).size):
            raise InputError(
                f"{states} states were asked for, but these orbitals give only {available} single "
                "excitations. Ask for fewer states, or use a larger basis."
            )
        self.scratch, self.trials = workspace.plan(space, source.shape[0], states, memory)
        self.rotation = np.eye(space.n)
        if rotations is not None:
            self.rotation[space.occupied, space.occupied], self.rotation[space.virtual, space.virtual] = (
                rotations
            )
        self.fock = self.rotation.T * orbital_energies @ self.rotation
        self.vectors = Vectors.load(source, rotations, space, self.scratch)
        self.all_holes = SingleHoleStates(self.vectors, self.fock, range(space.n_occupied))
        self.holes = SingleHoleStates(self.vectors, self.fock, core) if core else self.all_holes
        self.iterations: dict[str, int] = {}

    def leave_out_doubles(self) -> None:
        """Make this a CCS calculation, within the memory that was planned for the larger model."""
        self.space = Space(self.space.n_occupied, self.space.n_virtual)
        self.vectors = self.vectors.in_space(self.space)

    def solve_ground_state(self, threshold: float) -> float:
        """The correlation energy."""
        self.ground, self.iterations["ground_state"] = solve_ground_state(
            self.vectors, self.fock, self.all_holes, threshold
        )
        return self.ground.energy

    def solve_excited_states(self, threshold: float) -> Roots:
        """The lowest right eigenvectors, in single precision as far as that goes."""
        folded = FoldedProblem(self._shared(np.float32), self.holes, self.core, self.trials)
        start, values = search.ccs_start(folded, self.holes, self.states)
        rough = SINGLE_PRECISION_LIMIT * max(1.0, values[self.states - 1])
        if threshold >= rough:
            del self.vectors
        if self.space.o_t:
            packing = Packing(self.space, self.space.o, self.space.v, self.core)
            start = search.cc2_start(folded, start, values, self.states, packing)
        self._check_folding(values[self.states - 1])
        self.problem = self._problem(folded.shared)
        del folded
        roots = self._solve("right", start, values, self.states, max(threshold, rough))
        if threshold < rough:
            start, values = self._with_neighbours(roots)
            start = start.astype(np.float64)
            del self.problem, roots
            shared = self._shared(np.float64)
            del self.vectors
            self.problem = self._problem(shared)
            roots = self._solve("right", start, values, self.states, threshold)
        self._check_folding(roots.values[self.states - 1].real)
        return roots

    def strengths(self, right: Roots, dipole: Array, threshold: float) -> Array:
        """The oscillator strength of each converged root, for `dipole` in the canonical basis."""
        start, values = self._with_neighbours(right)
        left = self._solve("left", self.problem.left_start(start), values, right.count, threshold)
        mismatch = np.abs(left.values[: right.count].real - values[: right.count]).max()
        if mismatch > 10 * threshold:
            raise ConvergenceError(
                f"The left and right excitation energies differ by {mismatch:.1e} hartree, so the "
                "eigenvectors do not belong together. Ask for more states, or tighten "
                "thresholds.excited_state."
            )
        # Core-valence separation does not touch the ground state.
        whole: Problem = self.problem
        if self.core and isinstance(whole, DoublesProblem):
            whole = DoublesProblem(whole.jacobian, self.all_holes, (), self.trials)
        elif self.core:
            whole = FoldedProblem(whole.shared, self.all_holes, (), self.trials)
        multipliers, self.iterations["multipliers"] = whole.multipliers(threshold)
        dipole = self.rotation.T @ dipole @ self.rotation
        return oscillator_strengths(self.problem, right, left, multipliers, dipole, max(10 * threshold, 1e-5))

    def _shared(self, dtype: DTypeLike) -> SharedTerms:
        return SharedTerms(self.vectors, self.fock, self.ground, dtype)

    def _problem(self, shared: SharedTerms) -> Problem:
        if self.ground.x2 is None:
            return FoldedProblem(shared, self.holes, self.core, self.trials)
        return DoublesProblem(CCSDJacobian(shared, self.ground.x2), self.holes, self.core, self.trials)

    def _solve(self, side: str, start: Array, values: Array, count: int, threshold: float) -> Roots:
        name = "excited states" if side == "right" else "left states"
        roots = self.problem.solve(side, start, values, count, threshold, name)
        for key, number in ((name.replace(" ", "_"), roots.iterations), (f"{side}_products", roots.products)):
            self.iterations[key] = self.iterations.get(key, 0) + number
        return roots

    def _with_neighbours(self, roots: Roots) -> tuple[Array, Array]:
        values = roots.values.real
        size = np.searchsorted(values, values[roots.count - 1] + NEIGHBOURS)
        return roots.vectors[:size], values[:size]

    def _check_folding(self, energy: float) -> None:
        """CC2 has a root near each sum of two orbital energy gaps, which folding cannot find."""
        gaps = self.space.gaps(self.fock)
        if (
            self.space.o
            and not self.space.o_t
            and energy > gaps.min() + (gaps[self.core] if self.core else gaps).min()
        ):
            raise InputError(
                f"State {self.states} lies near {energy:.2f} hartree, among the double excitations, which "
                "CC2 does not describe. Ask for fewer states, or use CCSD."
            )
