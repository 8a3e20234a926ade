"""The split of the correlated orbitals into levels, each in its own semicanonical basis."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlcc_core.checkpoints import NO_CHECKPOINTS, Checkpoints
from mlcc_core.errors import InputError
from mlcc_core.options import PartitionOptions, SolveOptions
from mlcc_core.records import Array, Cluster, Partition, Reference

TRANSITION_TYPES = ("cnto-approx", "cnto", "nto")


def partition_orbitals(
    cluster: Cluster,
    reference: Reference,
    vectors: Any,
    options: PartitionOptions,
    memory: int,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
) -> Partition:
    """Share the orbitals of `reference` among the levels. Only transition orbitals read the `vectors`."""
    if len(options.levels) == 1:
        counts = reference.n_occupied, len(reference.orbital_energies) - reference.n_occupied
        return _assemble(reference, options, [(np.eye(counts[0]), np.eye(counts[1]))])
    # The imports are made where they are needed because each would double a small job's start-up.
    if options.type in TRANSITION_TYPES:
        return _by_transitions(reference, vectors, options, memory, checkpoints)
    from mlcc_core.orbitals.regional import split_by_regions

    return _assemble(reference, options, split_by_regions(cluster, reference, options))


def _by_transitions(
    reference: Reference, vectors: Any, options: PartitionOptions, memory: int, checkpoints: Checkpoints
) -> Partition:
    from mlcc_core.cc.solve import solve
    from mlcc_core.orbitals.sizing import Sizes, grow
    from mlcc_core.orbitals.transition import rank_orbitals, split_ranked

    warnings: list[str] = []
    rankings = rank_orbitals(reference, vectors, options, memory, checkpoints, warnings)

    def energies_of(sizes: Sizes) -> Array:
        trial = _assemble(reference, options, split_ranked(*rankings, replace(options, sizes=sizes), []))
        thresholds = options.ground_state_threshold, options.excited_state_threshold
        solver = SolveOptions(max(options.states), False, options.core_orbitals, *thresholds)
        solution = solve(vectors, reference, trial, np.zeros(0), solver, memory, checkpoints)
        return solution.excitation_energies[np.array(options.states) - 1]

    error = None
    if options.tolerance_ev:
        sizes, error = grow(rankings, options.levels, options.tolerance_ev, energies_of)
        options = replace(options, sizes=sizes)
    partition = _assemble(reference, options, split_ranked(*rankings, options, warnings))
    return replace(partition, warnings=warnings, truncation_error_ev=error)


def _assemble(
    reference: Reference, options: PartitionOptions, blocks: list[tuple[Array, Array]]
) -> Partition:
    """The partition of each level's (occupied, virtual) orbitals."""
    occupied, virtual = np.split(reference.orbital_energies, [reference.n_occupied])
    sizes = {level: [o.shape[1], v.shape[1]] for level, (o, v) in zip(options.levels, blocks, strict=True)}
    highest = options.levels[0]
    if not all(sizes[highest]):
        raise InputError(
            f"The {highest} level has {sizes[highest][0]} occupied and {sizes[highest][1]} virtual orbitals, "
            "so it has no excitations. Make its region or its basis larger."
        )
    if len(blocks) == 1:
        return Partition(*blocks[0], sizes)
    return Partition(
        occupied_rotation=np.hstack([_semicanonical(block, occupied) for block, _ in blocks]),
        virtual_rotation=np.hstack([_semicanonical(block, virtual) for _, block in blocks]),
        sizes=sizes,
    )


def _semicanonical(orbitals: Array, energies: Array) -> Array:
    """The orbitals that span the same space and make its block of the Fock matrix diagonal."""
    return orbitals @ np.linalg.eigh(orbitals.T * energies @ orbitals)[1]
