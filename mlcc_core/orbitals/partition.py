"""The split of the correlated orbitals into levels, each in its own semicanonical basis."""

from typing import Any

import numpy as np

from mlcc_core.checkpoints import NO_CHECKPOINTS, Checkpoints
from mlcc_core.errors import InputError
from mlcc_core.options import PartitionOptions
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
    occupied, virtual = np.split(reference.orbital_energies, [reference.n_occupied])
    warnings: list[str] = []
    # The imports are made where they are needed because each would double a small job's start-up.
    if len(options.levels) == 1:
        blocks = [(np.eye(len(occupied)), np.eye(len(virtual)))]
    elif options.type in TRANSITION_TYPES:
        from mlcc_core.orbitals.transition import split_by_transitions

        blocks, warnings = split_by_transitions(reference, vectors, options, memory, checkpoints)
    else:
        from mlcc_core.orbitals.regional import split_by_regions

        blocks = split_by_regions(cluster, reference, options)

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
        warnings=warnings,
    )


def _semicanonical(orbitals: Array, energies: Array) -> Array:
    """The orbitals that span the same space and make its block of the Fock matrix diagonal."""
    return orbitals @ np.linalg.eigh(orbitals.T * energies @ orbitals)[1]
