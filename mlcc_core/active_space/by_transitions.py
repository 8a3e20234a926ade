"""Levels from transition orbitals: as the paper builds them for given counts, or to a tolerance."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlcc_core.active_space import screening, sizing, transition
from mlcc_core.active_space.costs import can_screen, transition_workspace, uses_few_functions
from mlcc_core.active_space.levels import assemble
from mlcc_core.active_space.spins import each_spin
from mlcc_core.active_space.trials import Trials
from mlcc_core.cc import auxiliary
from mlcc_core.cc.calculation import States
from mlcc_core.cc.core_holes import find_core_holes
from mlcc_core.cc.search import cc2_window
from mlcc_core.cc.space import Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.errors import InputError
from mlcc_core.model.options import PartitionOptions
from mlcc_core.model.records import HARTREE_EV, Array, Partition, Reference
from mlcc_core.storage.checkpoints import Checkpoints

AUXILIARY_WEIGHT = 2e-2  # hartree
LEAST_SHARE = 0.9  # of a state's singles in the active space, below which the space lacks that state


def split_by_transitions(
    reference: Reference, vectors: Any, options: PartitionOptions, memory: int, checkpoints: Checkpoints
) -> Partition:
    core = find_core_holes(options.core_orbitals, reference.core, reference.n_occupied)
    if options.tolerance_ev:
        return _to_tolerance(reference, vectors, options, core, memory, checkpoints)
    warnings: list[str] = []
    few, o = vectors, reference.n_occupied
    if uses_few_functions(o, len(reference.orbital_energies) - o, options, bool(core)):
        few = auxiliary.few_vectors(vectors, o, AUXILIARY_WEIGHT)
    rankings = transition.paper_rankings(reference, few, options, memory, checkpoints, warnings)
    partition = assemble(reference, options.levels, transition.split_ranked(*rankings, options, warnings))
    for spin in each_spin(options):
        warnings += _missed_states(reference, vectors, spin, core, partition, memory)
    return replace(partition, warnings=warnings)


def _to_tolerance(
    reference: Reference,
    vectors: Any,
    options: PartitionOptions,
    core: list[int],
    memory: int,
    checkpoints: Checkpoints,
) -> Partition:
    """With `sizes` too, those were chosen on other frames."""
    assert options.tolerance_ev
    o, v = reference.n_occupied, len(reference.orbital_energies) - reference.n_occupied
    spins = [_trials(reference, vectors, spin, core, memory, checkpoints) for spin in each_spin(options)]
    states = States.joined(
        [
            (each.untruncated if options.type == "cnto" else each.screened.states).take(each.candidates)
            for each in spins
        ]
    )
    scratch = transition_workspace(o, v, len(vectors), spins[0].options, bool(core)).scratch(memory)
    plain = Vectors(spins[0].screened.vectors, None, Space(o, v), scratch, np.float32)
    rankings = transition.rank_orbitals(reference, plain, states, core, options)
    del plain

    warnings: list[str] = []

    def split(sizes: Any, warnings: list[str]) -> Partition:
        blocks = transition.split_ranked(*rankings, replace(options, sizes=sizes), warnings)
        return assemble(reference, options.levels, blocks)

    def error_of(spaces: list[sizing.Sizes]) -> float:
        partitions, error = [split(each, []) for each in spaces], 0.0
        for trials in spins:
            if error < sizing.MARGIN * (options.tolerance_ev or 0.0):
                error = max(error, trials.error_ev(partitions, rankings))
        return error

    if options.sizes:
        partition = split(options.sizes, warnings)
        error = sizing.typical_error_ev(rankings, *partition.sizes[options.levels[0]])
        if error > options.tolerance_ev:
            warnings.append(
                "The active space that the pilot frames chose leaves out more of this frame's states, and "
                f"may miss the tolerance: its error is about {error:.3f} eV. Lower orbitals.tolerance_ev."
            )
    else:
        sizes, error = sizing.grow(rankings, options.levels, options.tolerance_ev, error_of)
        partition = split(sizes, warnings)
    return replace(partition, warnings=warnings, truncation_error_ev=error)


def _trials(
    reference: Reference,
    vectors: Any,
    spin: PartitionOptions,
    core: list[int],
    memory: int,
    checkpoints: Checkpoints,
) -> Trials:
    screened = screening.screen_states(reference, vectors, spin, core, memory)
    if (available := len(screened.states.energies)) < max(spin.states):
        name = "triplets" if spin.triplets else "states"
        raise InputError(
            f"{max(spin.states)} {name} were asked for, but these orbitals give only {available} single "
            f"excitations. Ask for fewer {name}, or use a larger basis."
        )
    window = cc2_window(spin.triplets > 0) if "ccsd" in spin.levels else screening.ERROR
    candidates = screened.candidates(spin.states, window)
    return Trials(reference, vectors, screened, candidates, spin, memory, checkpoints)


def _missed_states(
    reference: Reference,
    vectors: Any,
    options: PartitionOptions,
    core: list[int],
    partition: Partition,
    memory: int,
) -> list[str]:
    """Warnings of the CC2 states of one spin that a space of given counts does not hold."""
    U_o, U_v = partition.occupied_rotation, partition.virtual_rotation
    o, v = np.sum([size for level, size in partition.sizes.items() if level != "ccs"], axis=0)
    if options.type == "cnto" or (o, v) == (len(U_o), len(U_v)):
        return []
    kind, key = (
        ("triplet", "raise `triplets`") if options.triplets else ("state", "list more in orbitals.states")
    )
    if not can_screen(len(U_o), len(U_v)):
        return [
            f"The active space holds the lowest CCS {kind}s, and the molecule is too large for a check that "
            f"these are the lowest correlated ones. {key[0].upper()}{key[1:]} to see whether others appear."
        ]
    states = screening.screen_states(reference, vectors, options, core, memory).states
    shares: Array = np.square(U_o[:, :o].T @ states.singles @ U_v[:, :v]).sum(axis=(1, 2))
    return [
        f"CC2 has its {kind} {number} near {HARTREE_EV * states.energies[number - 1]:.1f} eV, but the active "
        f"space holds only {shares[number - 1]:.0%} of it, so it is missing or too high. Use "
        f"orbitals.tolerance_ev in place of the counts, or {key}."
        for number in options.states
        if shares[number - 1] < LEAST_SHARE
    ]
