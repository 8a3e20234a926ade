"""Any model in fewer virtual orbitals and auxiliary functions, corrected for what is dropped.

Natural orbitals and functions for excited states are from Mester, Nagy and Kállay, J. Chem. Phys. 146, 194102
(2017). Here only the doubles lose the orbitals, which join the CCS level, so a state keeps all its singles.
The correction Δ is the CC2 Jacobian in all orbitals less the truncated one. It is evaluated once for each
state and added to the truncated model's Jacobian, so that the states relax and mix as they would have.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mlcc_core.active_space import natural
from mlcc_core.active_space.costs import loosened
from mlcc_core.active_space.levels import assemble, blocks_of, with_cc2_for_ccsd
from mlcc_core.cc import auxiliary, search
from mlcc_core.cc.calculation import Calculation, States
from mlcc_core.cc.correction import Correction
from mlcc_core.cc.solve import Clock, by_spin, finish, joined, prepare, solve, solve_workspace
from mlcc_core.cc.space import Space
from mlcc_core.model.options import SolveOptions
from mlcc_core.model.records import HARTREE_EV, Array, Partition, Reference, Solution, Truncation
from mlcc_core.runtime.memory import MB, resident
from mlcc_core.solvers.ritz import whole_sets
from mlcc_core.storage.checkpoints import NO_CHECKPOINTS, Checkpoints

log = logging.getLogger(__name__)

# The least weights of what is kept, for each eV of the tolerance
OCCUPATION = {"cc2": 0.025, "ccsd": 0.015}  # of a natural orbital, by the model's highest level
AUXILIARY_WEIGHT, CORRECTION_AUXILIARY_WEIGHT = 0.5, 0.004  # hartree
PARTICLE_SHARE = 0.1  # with which the particles of the CCS roots enter the density
TIGHTENING, ATTEMPTS = 4, 3
DEGENERATE = 0.01  # relative difference of two occupations

SEARCH_THRESHOLD = 5e-3
REACH = 0.006  # above the last state, of the roots that are corrected. CCSD takes its window from CC2
NEIGHBOURS, LEAST_SHARE = 0.012, 0.3  # of a followed band: its distance in hartree, and its share in a root
# The error that remains, as a share of the norm of Δ R. benchmarks/truncation.py tests these.
REMAINDER = {"cc2": 0.015, "ccsd": 0.25}
CORE_REMAINDER = 0.2  # more, since a core hole's doubles are large
# What the solvers' thresholds and the correction's own auxiliary functions leave, as a share of the tolerance
UNMEASURED = 0.15
MARGIN = 0.8  # of the tolerance, while the states are only rough
SLACK = 20 * MB


def solve_truncated(
    vectors: Any,
    reference: Reference,
    partition: Partition,
    options: SolveOptions,
    memory: int,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    with_densities: bool = False,
    character: Array | None = None,
) -> Solution:
    """As `solve`, within `options.truncation_ev`. Singlets and triplets each keep their own orbitals."""
    arguments = memory, checkpoints, with_densities, character
    solutions = [_one_spin(vectors, reference, partition, each, *arguments) for each in by_spin(options)]
    steps = {step: None for solution in solutions for step in solution.seconds}
    return joined(solutions, {step: sum(each.seconds.get(step, 0.0) for each in solutions) for step in steps})


def _one_spin(
    vectors: Any,
    reference: Reference,
    partition: Partition,
    options: SolveOptions,
    memory: int,
    checkpoints: Checkpoints,
    with_densities: bool,
    character: Array | None,
) -> Solution:
    """Where the tolerance cannot be met, nothing is dropped."""
    clock, space = Clock(), Space.from_levels(partition.sizes)
    if space.has_doubles:
        task = _Task(vectors, reference, partition, loosened(options), memory, character)
        if solution := task.solve(checkpoints, with_densities, clock):
            return solution
    log.info("Truncation: nothing is dropped")
    spent = {"truncation": clock.elapsed}
    solution = solve(vectors, reference, partition, options, memory, checkpoints, with_densities, character)
    nothing, seconds = Truncation(space.v, len(vectors), 0.0), spent | solution.seconds
    return replace(
        solution.triplets or solution, truncation=nothing, seconds=seconds, iterations=solution.iterations
    )


class _Found(NamedTuple):
    partition: Partition  # the model's, truncated
    cc2: Calculation | None  # with its rough roots, if it is the model itself
    guess: States  # of CCS
    correction: Correction
    correlation_energy: float  # of what is dropped


@dataclass
class _Task:
    vectors: Any
    reference: Reference
    partition: Partition
    options: SolveOptions
    memory: int
    character: Array | None

    def __post_init__(self) -> None:
        self.level, self.tolerance = next(iter(self.partition.sizes)), self.options.truncation_ev or 0.0
        self.core = bool(self.options.core_orbitals or self.reference.core.size)

    def solve(self, checkpoints: Checkpoints, with_densities: bool, clock: Clock) -> Solution | None:
        if not (found := self._search()):
            return None
        calculation = found.cc2
        if calculation is None:
            problem = self.vectors, self.reference, found.partition, self.options, self.memory, checkpoints
            calculation = prepare(*problem, found.guess if self.character is None else None, self.character)
        clock.stop("truncation")
        if found.cc2 is None:
            calculation.solve_ground_state(self.options.ground_state_threshold, np.float32)
        clock.stop("ground_state")
        calculation.correct(found.correction)
        solution = finish(calculation, self.partition, self.options, with_densities, clock)
        error = self._error_ev(found.correction, solution.singles)
        log.info("Truncation: the estimated error is %.3f eV", error)
        if error > self.tolerance:
            return None
        return replace(
            solution,
            correlation_energy=solution.correlation_energy + found.correlation_energy,
            truncation=Truncation(calculation.space.v, calculation.vectors.count, error),
        )

    def _search(self) -> _Found | None:
        """Tighten the truncation, at the level of CC2, until its correction can be trusted."""
        many, few = self._auxiliary_bases()
        cc2, threshold = (
            with_cc2_for_ccsd(self.reference, self.partition),
            self.options.ground_state_threshold,
        )
        whole = self._prepare(many, cc2, self._budget_of_whole(cc2, len(many), len(few)))
        guess = whole.guess
        # The effective Jacobian has poles from the lowest doubles on.
        highest = guess.energies[-1 if self.level == "ccsd" else whole.states - 1]
        if highest > whole.lowest_doubles - search.CC2_WINDOW:
            return None
        density = _virtual_density(whole, guess, len(few))
        for attempt in range(ATTEMPTS):
            partition = self._truncated(
                density, self.tolerance * OCCUPATION[self.level] / TIGHTENING**attempt
            )
            cc2 = with_cc2_for_ccsd(self.reference, partition)
            small = self._prepare(many if attempt else few, cc2, self.memory, guess)
            log.info("Truncation: %d of %d virtual orbitals, and %d of %d vectors",
                     small.space.v, whole.space.v, small.vectors.count, len(self.vectors))  # fmt: skip
            small.solve_ground_state(threshold, np.float32)
            if not (states := self._to_correct(small)):
                return None
            if not attempt:
                whole.solve_ground_state(threshold, np.float32, small.to_canonical(small.ground.t1))
            correction = Correction.of(states.singles, whole.products(states) - small.products(states))
            if self._error_ev(correction, states.singles) <= MARGIN * self.tolerance:
                dropped = whole.ground.energy - small.ground.energy
                return _Found(partition, small if self.level == "cc2" else None, guess, correction, dropped)
            del small
        return None

    def _auxiliary_bases(self) -> tuple[Any, Any]:
        """The vectors of the correction, and those of the truncated model."""
        # CCSD's ladder, and the relaxation of a core hole, need functions that these criteria miss.
        if self.level == "ccsd" or self.core:
            return self.vectors, self.vectors
        weights, functions = auxiliary.natural_auxiliary_functions(self.vectors, self.reference.n_occupied)
        n_many, n_few = (
            max(1, int(np.count_nonzero(weights > self.tolerance * least)))
            for least in (CORRECTION_AUXILIARY_WEIGHT, AUXILIARY_WEIGHT)
        )
        many = auxiliary.in_auxiliary_basis(self.vectors, functions[:, :n_many])
        return many, auxiliary.in_auxiliary_basis(many, np.eye(n_many, n_few))

    def _budget_of_whole(self, cc2: Partition, n_many: int, n_few: int) -> int:
        """Its vectors are read a few times only, so they are the ones to go to disk."""
        whole = solve_workspace(Space.from_levels(cc2.sizes), n_many, self.options, self.core)
        small = replace(whole, n_cholesky=n_few)
        least = resident() + whole.least + SLACK
        return min(self.memory, max(least, self.memory - small.least - small.spill))

    def _prepare(
        self, vectors: Any, partition: Partition, memory: int, guess: States | None = None
    ) -> Calculation:
        return prepare(vectors, self.reference, partition, self.options, memory, NO_CHECKPOINTS, guess)

    def _to_correct(self, small: Calculation) -> States | None:
        """The rough roots that need the correction. None if a followed band is not among them.

        A followed state's energy depends on where its neighbours lie, so they are found and corrected too.
        """
        reach = search.cc2_window(small.spin.triplet) if self.level == "ccsd" else REACH
        if self.character is None:
            return small.search(SEARCH_THRESHOLD, reach)
        reach = max(reach, NEIGHBOURS)
        states = small.search(SEARCH_THRESHOLD, reach, self.character)
        shares = np.tensordot(states.singles, self.character, 2) ** 2
        best = int(shares.argmax())
        if shares[best] < LEAST_SHARE:
            return None
        states = states.take(np.abs(states.energies - states.energies[best]) < reach)
        small.follow(self.character, states)
        return states

    def _truncated(self, density: Array, occupation: float) -> Partition:
        """The lowest level that has doubles gives its rarely used virtual orbitals to CCS."""
        blocks = blocks_of(self.partition)
        nothing = self.partition.occupied_rotation[:, :0], self.partition.virtual_rotation[:, :0]
        occupied, virtual = blocks.pop("ccs", nothing)
        level, (holes, particles) = blocks.popitem()
        weights, orbitals = np.linalg.eigh(-particles.T @ density @ particles)
        kept = min(len(weights), max(1, int(np.count_nonzero(-weights > occupation))))
        # Half of a degenerate set would break the symmetry.
        kept = kept and whole_sets(-np.log(np.maximum(-weights, 1e-30)), kept, DEGENERATE)
        active, dropped = np.hsplit(particles @ orbitals, [kept])
        blocks |= {level: (holes, active), "ccs": (occupied, np.hstack([virtual, dropped]))}
        return assemble(self.reference, list(blocks), list(blocks.values()))

    def _error_ev(self, correction: Correction, singles: Array) -> float:
        """Of the worst of these states. What a state has outside Δ's basis is not corrected at all."""
        sizes = np.linalg.norm(correction.times("right", singles), axis=(1, 2))
        uncorrected = (1 - correction.shares(singles)) * np.linalg.norm(correction.images, axis=(1, 2)).max()
        remainder = (REMAINDER[self.level] + CORE_REMAINDER * self.core) * sizes
        return HARTREE_EV * float((remainder + uncorrected).max()) + UNMEASURED * self.tolerance


def _virtual_density(whole: Calculation, states: States, n_functions: int) -> Array:
    """Over the canonical virtual orbitals, from the leading `n_functions` vectors."""
    s, vectors = whole.space, whole.vectors.leading(n_functions).in_precision(np.float32)
    lowest = states.take(slice(2 * whole.states + 2))  # the others relax much as these do
    excited = (
        (np.ascontiguousarray(vectors.derivative(singles)[: s.o, : s.v]), energy)
        for singles, energy in zip(whole.from_canonical(lowest.singles), lowest.energies, strict=True)
    )
    L_ov = vectors.gather(s.active_occupied, s.active_virtual)
    active = whole.rotation[s.virtual, s.active_virtual]
    doubles = active @ natural.separable_density(L_ov, s.gaps(whole.fock), excited) @ active.T
    return doubles + PARTICLE_SHARE * np.tensordot(states.singles, states.singles, ([0, 1], [0, 1]))
