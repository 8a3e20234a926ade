"""One multilevel calculation from the ground state to the densities, with its changes of precision."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.cc import search
from mlcc_core.cc.adc import ADCMatrix, mp2_ground_state
from mlcc_core.cc.approximate import Approximation
from mlcc_core.cc.ccsd_jacobian import CCSDJacobian, ccsd_jacobian
from mlcc_core.cc.correction import Correction
from mlcc_core.cc.costs import MOST_TRIALS, SINGLE_EXCITED_LIMIT, Workspace
from mlcc_core.cc.densities import eom_densities, ground_density
from mlcc_core.cc.eigenproblems import Amplitudes, DoublesProblem, EffectiveProblem, Problem, doubles_packing
from mlcc_core.cc.ground import GroundState, solve_ground_state
from mlcc_core.cc.isr import isr_densities
from mlcc_core.cc.jacobian import EffectiveJacobian, SharedTerms
from mlcc_core.cc.preconditioner import ApproximateCCS, SingleHoleStates
from mlcc_core.cc.space import Packing
from mlcc_core.cc.spin import Spin
from mlcc_core.cc.vectors import Vectors
from mlcc_core.cholesky.costs import is_compact
from mlcc_core.model.errors import ConvergenceError, InputError
from mlcc_core.model.records import Array, Densities
from mlcc_core.solvers.ritz import Goal, Roots
from mlcc_core.storage.checkpoints import Checkpoints

# Buffer roots this close to the wanted ones, in hartree, stay in later solves so that they cannot mix in.
NEIGHBOURS = 0.004
# A root that is followed alone has no buffer roots, so only a small residual shows that it is no mixture.
LONE_THRESHOLD = 1e-4
# Left vectors and multipliers give only densities, so their threshold is this much wider, up to a limit.
LOOSENING, LOOSEST, ADMIXTURE = 5, 1e-3, 0.05


class States(NamedTuple):
    """Unit-norm singles [state, I, A] in the canonical basis, and their rising energies."""

    singles: Array
    energies: Array

    def take(self, which: Array | slice) -> "States":
        return States(self.singles[which], self.energies[which])

    @classmethod
    def joined(cls, sets: Sequence["States"]) -> "States":
        """One after another, whatever their energies."""
        return cls(*(np.concatenate(parts) for parts in zip(*sets, strict=True)))

    def overlaps(self, other: "States") -> Array:
        """The squared overlap of each of these states with each of the `other`."""
        return np.tensordot(self.singles, other.singles, ([1, 2], [1, 2])) ** 2


class Calculation:
    """Call `solve_ground_state`, `solve_excited_states` and `densities` in this order.

    They are of the workspace's spin. After `turn_to`, the last two give the states of another workspace.

    `source` holds the packed Cholesky vectors in the canonical basis of `orbital_energies`, and
    `rotations` lead from there to the orbitals of the workspace. `core` are the holes of a core excitation.
    A `guess` of singles in the canonical basis, with their energies, replaces the search from CCS. With a
    `character`, which is such singles too, only the state most like it is found. With neither, a calculation
    that `approximates` looks for its roots in few auxiliary functions, where the workspace says that it pays.
    """

    problem: Problem
    ground: GroundState

    def __init__(
        self,
        source: Any,
        orbital_energies: Array,
        rotations: tuple[Array, Array] | None,
        core: Sequence[int],
        workspace: Workspace,
        memory: int,
        checkpoints: Checkpoints,
        guess: States | None = None,
        character: Array | None = None,
        approximates: bool = False,
    ) -> None:
        s = self.space = workspace.space
        self.core, self.checkpoints, self.adc = core, checkpoints, workspace.adc
        self._kind = ADCMatrix if self.adc else EffectiveJacobian
        self._singles = Packing(s, core=core)
        self._check_count(workspace.states if character is None else 1, workspace.spin)
        self.rotation = np.eye(s.n)
        if rotations is not None:
            self.rotation[s.occupied, s.occupied], self.rotation[s.virtual, s.virtual] = rotations
        self.fock = self.rotation.T * orbital_energies @ self.rotation
        dtype = np.float64 if workspace.precise else np.float32
        loading = source, rotations, s, workspace.scratch(memory)
        self._source, self._approximation = (source, rotations), None
        if approximates and workspace.approximates and not core and guess is None and character is None:
            self._approximation = Approximation(*loading)
        else:
            self.vectors = Vectors(*loading, dtype)
        ccs = self._approximate_ccs()
        self.all_holes = SingleHoleStates(ccs, range(s.n_occupied))
        self._ground_density: Array | None = None
        self._earlier: CCSDJacobian | None = None
        self.iterations: dict[str, int] = {}
        if workspace.spin.triplet:
            del ccs
            ccs = self._approximate_ccs(triplet=True)
        self._start(workspace, ccs, guess, character)
        if self._approximation:  # only now, so that the many products of the guess have had the memory
            del ccs
            self.vectors = Vectors(*loading, dtype)

    def _approximate_ccs(self, triplet: bool = False) -> ApproximateCCS:
        if self._approximation:
            return self._approximation.ccs(self.fock, triplet)
        return ApproximateCCS(*self._source, self.vectors, self.fock, triplet)

    def turn_to(self, workspace: Workspace) -> None:
        """Go on to other states of the same ground state."""
        self._check_count(workspace.states, workspace.spin)
        self._drop_problem()
        self._start(workspace, self._approximate_ccs(workspace.spin.triplet), None, None)

    def _start(
        self, workspace: Workspace, ccs: ApproximateCCS, guess: States | None, character: Array | None
    ) -> None:
        s, core = self.space, self.core
        self.states = workspace.states if character is None else 1
        self.spin, self.trials = workspace.spin, workspace.trials
        self.holes = self.all_holes
        if core or self.spin.triplet:
            self.holes = SingleHoleStates(ccs, core or range(s.n_occupied))
        self._character = None if character is None else self._packed(character[None])
        self._correction: Correction | None = None
        if guess is not None:
            self._guess = self._packed(guess.singles), guess.energies
        elif self._character is not None:
            self._guess = search.character_guess(ccs, self._singles, self._character)
        elif self.states:
            self._guess = search.ccs_guess(ccs, self.holes, core, self.states, s.has_doubles)

    def _check_count(self, count: int, spin: Spin) -> None:
        if count > self._singles.size:
            name = "triplets" if spin.triplet else "states"
            raise InputError(
                f"{count} {name} were asked for, but these orbitals give only {self._singles.size} single "
                f"excitations. Ask for fewer {name}, or use a larger basis."
            )

    @property
    def guess(self) -> States:
        return self.states_of(*self._guess)

    @property
    def lowest_doubles(self) -> float:
        """The least sum of two orbital energy gaps."""
        gaps = self.space.gaps(self.fock)
        return float(gaps.min() + (gaps[self.core] if self.core else gaps).min())

    def to_canonical(self, singles: Array) -> Array:
        s = self.space
        return self.rotation[s.occupied, s.occupied] @ singles @ self.rotation[s.virtual, s.virtual].T

    def from_canonical(self, singles: Array) -> Array:
        s = self.space
        return self.rotation[s.occupied, s.occupied].T @ singles @ self.rotation[s.virtual, s.virtual]

    def states_of(self, vectors: Array, values: Array) -> States:
        singles = self._singles.singles(vectors).astype(np.float64)
        singles /= np.linalg.norm(singles, axis=(1, 2), keepdims=True).clip(min=1e-30)
        return States(self.to_canonical(singles), values.real)

    def solve_ground_state(
        self, threshold: float, dtype: DTypeLike = np.float64, t1: Array | None = None
    ) -> None:
        """Converged in precision `dtype`. `t1` is a start, in the canonical basis."""
        if self.adc:
            self.ground = mp2_ground_state(self.vectors, self.fock, self.spin)
            self.iterations["ground_state"] = 0
            return
        start, checkpoint = None if t1 is None else self.from_canonical(t1), self.checkpoints["ground_state"]
        is_large = is_compact(self.vectors.count, self.space.n)
        few = self._approximation.vectors if self._approximation and is_large else None
        self.ground, self.iterations["ground_state"] = solve_ground_state(
            self.vectors, self.fock, self.all_holes, threshold, checkpoint, dtype, start, self.spin, few
        )

    def search(self, threshold: float, reach: float, last: Array | None = None) -> States:
        """The wanted states and those up to `reach` above them, loosely. A later solve starts from them.

        With the singles `last`, the wanted ones end with the state most like those.
        """
        self.problem = self._problem(self._shared(np.float32))
        packed = None if last is None else self._packed(last[None])
        roots = self._solve("right", *self._guess, self.states, threshold, reach=reach, last=packed)
        values = roots.values.real
        size = np.searchsorted(values, values[roots.count - 1] + reach)
        self._guess = roots.vectors[:size], values[:size]
        return self.guess

    def follow(self, character: Array, guess: States) -> None:
        """From now on, find only the state most like `character`."""
        self.states, self._character = 1, self._packed(character[None])
        self._guess = self._packed(guess.singles), guess.energies

    def products(self, states: States) -> Array:
        """The effective Jacobian times the singles of `states`, each at its energy."""
        problem = getattr(self, "problem", None) or self._problem(self._shared(np.float32))
        assert isinstance(problem, EffectiveProblem)
        images, _ = problem.multiply(
            "right", self._packed(states.singles).astype(np.float32), states.energies
        )
        return self.to_canonical(self._singles.singles(images))

    def correct(self, correction: Correction) -> None:
        """Add this to the singles block of the Jacobian. It is given in the canonical basis."""
        self._correction = Correction(*map(self.from_canonical, (correction.basis, correction.images)))

    def solve_excited_states(self, threshold: float) -> Roots:
        """The lowest right eigenvectors, in single precision as far as that goes."""
        # The error of a symmetric matrix's eigenvalue is of second order in the residual.
        threshold = _loosened(threshold) if self.adc else threshold
        threshold = threshold if self._character is None else min(threshold, LONE_THRESHOLD)
        shared = self.problem.shared if hasattr(self, "problem") else self._shared(np.float32)
        guess, values = self._initial_guess(shared)
        limit = SINGLE_EXCITED_LIMIT * max(1.0, values[self.states - 1])
        self._check_below_doubles(values[self.states - 1])
        self.problem = self._problem(shared)
        del shared
        roots = self._solve("right", guess, values, self.states, max(threshold, limit))
        if threshold < limit:
            guess, values = self._with_neighbours(roots)
            guess = guess.astype(np.float64)
            del self.problem, roots
            self.problem = self._problem(self._shared(np.float64))
            roots = self._solve("right", guess, values, self.states, threshold)
        self._check_below_doubles(roots.values[self.states - 1].real)
        return roots

    def densities(self, right: Roots, threshold: float, of_states: bool = True) -> Densities:
        """Those of the ground state and of each converged root, in the canonical basis.

        Unless `of_states`, only the transition densities are needed, and the states' own may be NaN.
        """
        if self.adc:
            return isr_densities(self.problem, right, self.rotation, self.trials, of_states)
        guess, values = self._with_neighbours(right)
        degenerate = max(min(10 * threshold, LOOSEST), 1e-5)
        loosest = _loosened(threshold)
        # A left vector holds a root that is not in the solve by at most its residual over their gap.
        gap = np.min(right.values[len(values) :].real - values[right.count - 1], initial=np.inf)
        threshold = min(loosest, max(threshold, ADMIXTURE * gap))
        if self._character is not None:
            threshold = min(threshold, LONE_THRESHOLD)
        saved = self.checkpoints[self._name("left")].load()
        if saved and saved["count"] >= right.count:
            guess = saved["vectors"]
            left = self._solve("left", guess, saved["values"], right.count, threshold)
        else:
            left = self._solve("left", self.problem.left_guess(guess), values, right.count, threshold)
        mismatch = np.abs(left.values[: right.count].real - values[: right.count]).max()
        if mismatch > 10 * threshold:
            raise ConvergenceError(
                f"The left and right excitation energies differ by {mismatch:.1e} hartree, so the "
                "eigenvectors do not belong together. Ask for more states, or tighten "
                "thresholds.excited_state."
            )
        ground = self._density_of_ground(loosest) if self.spin.triplet else self._multipliers(loosest)[1]
        densities = eom_densities(self.problem, right, left, ground, self.rotation, degenerate, self.trials)
        self._ground_density = densities.ground
        return densities

    def ground_densities(self, threshold: float) -> Densities:
        """As `densities`, for the ground state alone."""
        if not hasattr(self, "problem"):
            single = threshold >= SINGLE_EXCITED_LIMIT
            self.problem = self._problem(self._shared(np.float32 if single else np.float64))
        if self.adc:
            return isr_densities(self.problem, None, self.rotation, self.trials)
        none = np.zeros((0, self.space.n, self.space.n))
        return Densities(self._density_of_ground(_loosened(threshold)), none, none, none, [])

    def _density_of_ground(self, threshold: float) -> Array:
        if self._ground_density is None:
            self._ground_density = ground_density(*self._multipliers(threshold), self.rotation)
        return self._ground_density

    def _multipliers(self, threshold: float) -> tuple[SharedTerms, Amplitudes]:
        """They are a singlet, and core-valence separation does not touch them."""
        whole: Problem = self.problem
        if self.core or self.spin.triplet:
            shared = whole.shared.with_spin(self.spin.singlet) if self.spin.triplet else whole.shared
            if isinstance(whole, DoublesProblem):
                whole = DoublesProblem(ccsd_jacobian(shared, whole.jacobian), self.all_holes, (), self.trials)
            else:
                whole = EffectiveProblem(shared, self.all_holes, (), self.trials)
        multipliers, self.iterations["multipliers"] = whole.multipliers(
            threshold, self.checkpoints["multipliers"]
        )
        return whole.shared, multipliers

    def _initial_guess(self, shared: SharedTerms) -> tuple[Array, Array]:
        """The initial guess and its energies. Saved ones suffice if they come from as wide a search."""
        saved = self.checkpoints[self._name("right")].load()
        if saved and saved["count"] >= self.states:
            return saved["vectors"], saved["values"]
        guess, values = self._guess
        if self.space.has_ccsd_level:
            effective = EffectiveProblem(shared, self.holes, self.core, self.trials, self._correction)
            packing = doubles_packing(shared, self.core)
            guess, values = search.cc2_guess(effective, guess, values, self.states, packing, self._character)
        elif self._approximation:
            self._check_below_doubles(values[self.states - 1])
            terms = self._approximation.terms(shared, self.adc)
            trials = min(MOST_TRIALS, int(self.trials / self._approximation.share))
            approximate = EffectiveProblem(terms, self.holes, (), trials, None, self._kind)
            guess, values = search.approximate_guess(approximate, guess, values, self.states)
        if saved:
            count = int(saved["count"])
            guess, values = search.with_known(saved["vectors"][:count], saved["values"], guess, values)
        return guess, values

    def _packed(self, singles: Array) -> Array:
        return self._singles.pack_singles(self.from_canonical(singles))

    def _shared(self, dtype: DTypeLike) -> SharedTerms:
        if self._earlier and self._earlier.shared.dtype == dtype:
            return self._earlier.shared.with_spin(self.spin)
        self._earlier = None
        return SharedTerms(self.vectors.in_precision(dtype), self.fock, self.ground, self.spin)

    def _problem(self, shared: SharedTerms) -> Problem:
        settings = self.holes, self.core, self.trials, self._correction
        if self.ground.x2 is None:
            return EffectiveProblem(shared, *settings, self._kind)
        earlier, self._earlier = self._earlier, None
        return DoublesProblem(ccsd_jacobian(shared, earlier), *settings)

    def _drop_problem(self) -> None:
        """The intermediates of CCSD serve both spins."""
        problem = vars(self).pop("problem", None)
        self._earlier = problem.jacobian if isinstance(problem, DoublesProblem) else None

    def _name(self, side: str) -> str:
        """Of a solver, its checkpoint and its count of iterations."""
        names = ("triplets", "left_triplets") if self.spin.triplet else ("excited_states", "left_states")
        return names[side == "left"]

    def _solve(
        self, side: str, guess: Array, values: Array, count: int, threshold: float, **more: Any
    ) -> Roots:
        name = self._name(side)
        goal = Goal(name.replace("_", " "), count, threshold, self.checkpoints[name], **more)
        if self._character is not None and side == "right":
            targets = np.pad(self._character, ((0, 0), (0, guess.shape[1] - self._character.shape[1])))
            goal = replace(goal, targets=targets.astype(np.float32))
        elif self._character is not None:
            goal = replace(goal, targets=guess / np.linalg.norm(guess, axis=1, keepdims=True))
        roots = self.problem.solve(side, guess, values, goal)
        for key, number in (
            (name, roots.iterations),
            (f"{side}{'_triplet' * self.spin.triplet}_products", roots.products),
        ):
            self.iterations[key] = self.iterations.get(key, 0) + number
        return roots

    def _with_neighbours(self, roots: Roots) -> tuple[Array, Array]:
        values = roots.values.real
        size = np.searchsorted(values, values[roots.count - 1] + NEIGHBOURS)
        return roots.vectors[:size], values[:size]

    def _check_below_doubles(self, energy: float) -> None:
        """CC2 has a root near each sum of two orbital energy gaps, which partitioning cannot find."""
        if self.space.has_doubles and not self.space.has_ccsd_level and energy > self.lowest_doubles:
            kind, name = ("Triplet", "triplets") if self.spin.triplet else ("State", "states")
            raise InputError(
                f"{kind} {self.states} lies near {energy:.2f} hartree, among the double excitations, which "
                f"{'ADC(2)' if self.adc else 'CC2'} does not describe. Ask for fewer {name}, or use CCSD."
            )


def _loosened(threshold: float) -> float:
    return max(threshold, min(LOOSENING * threshold, LOOSEST))
