"""From Cholesky vectors and a partition to energies, singles and densities."""

import time
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from mlcc_core.cc.calculation import Calculation, States
from mlcc_core.cc.core_holes import find_core_holes
from mlcc_core.cc.costs import Workspace, needs_double_precision
from mlcc_core.cc.space import Space
from mlcc_core.cc.spin import SCALINGS, Spin
from mlcc_core.model.options import SolveOptions
from mlcc_core.model.records import CORRELATED_REGIONS, Array, Partition, Reference, Solution
from mlcc_core.storage.checkpoints import NO_CHECKPOINTS, Checkpoints

LEAST_SINGLES_WEIGHT = 0.7
LAPLACE_ERROR, PRECISE_LAPLACE_ERROR = 1e-5, 1e-9


def by_spin(options: SolveOptions) -> list[SolveOptions]:
    """The options of the singlets alone and of the triplets alone, as far as there are any."""
    if options.states and options.triplets:
        return [replace(options, triplets=0), replace(options, states=0)]
    return [options]


def solve_workspace(space: Space, n_cholesky: int, options: SolveOptions, core: bool) -> Workspace:
    """That of the singlets, with room for the triplets; or of the triplets if there are only they."""
    precise = needs_double_precision(options.ground_state_threshold, options.excited_state_threshold, core)
    triplet, error = (
        options.triplets > 0 and not options.states,
        PRECISE_LAPLACE_ERROR if precise else LAPLACE_ERROR,
    )
    spin = Spin(triplet, *SCALINGS[options.spin_scaling], error)
    workspace = Workspace(
        space, n_cholesky, options.states or options.triplets, precise, 0, spin, options.adc
    )
    if options.states and options.triplets:
        return workspace.followed_by(solve_workspace(space, n_cholesky, by_spin(options)[1], core))
    return workspace


def solve(
    vectors: Any,
    reference: Reference,
    partition: Partition,
    options: SolveOptions,
    memory: int,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    with_densities: bool = False,
    character: Array | None = None,
) -> Solution:
    """Solve the model that the levels of `partition` define.

    `vectors` is a sliceable (n_cholesky, n(n+1)/2) array in the canonical orbitals of `reference`.
    `memory` limits the resident size of the process, in bytes. With a `character`, as unit-norm singles, the
    one state is that most like it, and not the lowest. Triplets have densities only `with_densities`.
    """
    clock = Clock()
    calculation = prepare(
        vectors, reference, partition, options, memory, checkpoints, character=character, approximates=True
    )
    calculation.solve_ground_state(options.ground_state_threshold)
    clock.stop("ground_state")
    solutions = [finish(calculation, partition, options, with_densities, clock)]
    for triplets in by_spin(options)[1:]:
        calculation.turn_to(
            solve_workspace(calculation.space, len(vectors), triplets, bool(calculation.core))
        )
        solutions.append(finish(calculation, partition, triplets, with_densities, clock))
    return joined(solutions, clock.seconds)


def joined(solutions: list[Solution], seconds: dict[str, float]) -> Solution:
    """One from those of each spin."""
    singlets, last = solutions[0], solutions[-1]
    if last.multiplicity == 1:
        return replace(last, seconds=seconds)
    if singlets is last:
        singlets = replace(last.take(np.zeros(0, int)), multiplicity=1)
    triplets, iterations = replace(last, seconds={}, iterations={}), last.iterations | singlets.iterations
    return replace(singlets, triplets=triplets, seconds=seconds, iterations=iterations)


def finish(
    calculation: Calculation,
    partition: Partition,
    options: SolveOptions,
    with_densities: bool,
    clock: "Clock",
) -> Solution:
    """All that follows the ground state, for the spin of the `calculation`."""
    count, threshold, space = calculation.states, options.excited_state_threshold, calculation.space
    values, weights, singles = np.zeros(0), np.zeros(0), np.zeros((0, space.n_occupied, space.n_virtual))
    next_state = None
    if count:
        roots = calculation.solve_excited_states(threshold)
        states = calculation.states_of(roots.vectors[: count + 1], roots.values[: count + 1])
        if len(roots.values) > count:
            next_state = float(states.energies[count]), states.singles[count]
        values, weights = roots.values[:count], calculation.problem.singles_weights(roots)[:count]
        singles = states.singles[:count]
    clock.stop("excited_states")
    triplet, densities = calculation.spin.triplet, None
    if count and (with_densities or (options.oscillator_strengths and not triplet)):
        densities = calculation.densities(roots, threshold, with_densities or options.dipoles)
    elif with_densities:
        densities = calculation.ground_densities(threshold)
    clock.stop("strengths")

    o, v = _highest_level(partition)
    highest = partition.occupied_rotation[:, :o].T @ singles @ partition.virtual_rotation[:, :v]
    return Solution(
        correlation_energy=calculation.ground.energy,
        excitation_energies=values.real.copy(),
        densities=densities,
        singles=singles,
        singles_weights=weights.astype(np.float64),
        active_shares=np.square(highest).sum(axis=(1, 2)),
        seconds=clock.seconds,
        iterations=calculation.iterations,
        warnings=_warnings("Triplet" if triplet else "State", values, weights, threshold),
        next_state=next_state,
        multiplicity=3 if triplet else 1,
    )


def lowest_states(
    vectors: Any,
    reference: Reference,
    partition: Partition,
    options: SolveOptions,
    memory: int,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    guess: States | None = None,
) -> States:
    """As `solve` for one spin, with the buffer roots after the converged ones and without properties."""
    calculation = prepare(vectors, reference, partition, options, memory, checkpoints, guess)
    calculation.solve_ground_state(options.ground_state_threshold)
    roots = calculation.solve_excited_states(options.excited_state_threshold)
    return calculation.states_of(roots.vectors, roots.values)


def prepare(
    vectors: Any,
    reference: Reference,
    partition: Partition,
    options: SolveOptions,
    memory: int,
    checkpoints: Checkpoints,
    guess: States | None = None,
    character: Array | None = None,
    approximates: bool = False,
) -> Calculation:
    space = Space.from_levels(partition.sizes)
    U_o, U_v = partition.occupied_rotation, partition.virtual_rotation
    core = find_core_holes(options.core_orbitals, U_o.T @ reference.core, _highest_level(partition)[0])
    canonical = all(np.array_equal(U, np.eye(len(U))) for U in (U_o, U_v))
    rotations = None if canonical else (U_o, U_v)
    workspace = solve_workspace(space, len(vectors), options, bool(core))
    problem: list[Any] = [reference.coefficients, U_o, U_v, astuple(space), core]
    if character is not None:
        problem.append(character)
    checkpoints = checkpoints.of(*problem, *of_model(workspace))
    return Calculation(
        vectors,
        reference.orbital_energies,
        rotations,
        core,
        workspace,
        memory,
        checkpoints,
        guess,
        character,
        approximates,
    )


def of_model(workspace: Workspace) -> list[list[float]]:
    """What tells the checkpoints of ADC(2) and of the scaled models from those of plain coupled cluster."""
    marks = [float(workspace.adc), workspace.spin.same, workspace.spin.opposite]
    return [] if marks == [0, 1, 1] else [marks]


def _highest_level(partition: Partition) -> list[int]:
    return next(partition.sizes[level] for level in CORRELATED_REGIONS if level in partition.sizes)


class Clock:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def stop(self, name: str) -> None:
        self.seconds[name] = self.seconds.get(name, 0.0) + self.elapsed - sum(self.seconds.values())


def _warnings(kind: str, values: Array, weights: Array, threshold: float) -> list[str]:
    warnings = []
    for state, (value, weight) in enumerate(zip(values, weights, strict=True), 1):
        if abs(value.imag) > threshold:
            warnings.append(
                f"{kind} {state} is one of a complex pair (imaginary part {abs(value.imag):.1e} hartree), "
                "as near a conical intersection. Its energy is the real part, and its strength half "
                "that of the pair."
            )
        if value.real <= 0:
            warnings.append(
                f"{kind} {state} lies below the ground state: the Hartree-Fock reference is unfit."
            )
        if weight < LEAST_SINGLES_WEIGHT:
            warnings.append(
                f"{kind} {state} is only {weight:.0%} single excitations, so its energy is not reliable."
            )
    return warnings
