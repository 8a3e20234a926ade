"""The split of the correlated orbitals into levels."""

from typing import Any

from mlcc_core.active_space.levels import assemble, one_level
from mlcc_core.model.options import TRANSITION_TYPES, PartitionOptions
from mlcc_core.model.records import Cluster, Partition, Reference
from mlcc_core.storage.checkpoints import NO_CHECKPOINTS, Checkpoints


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
        return one_level(reference, options.levels[0])
    # The imports are made where they are needed because each would double a small job's start-up.
    if options.type in TRANSITION_TYPES:
        from mlcc_core.active_space.by_transitions import split_by_transitions

        return split_by_transitions(reference, vectors, options, memory, checkpoints)
    from mlcc_core.active_space.regional import split_by_regions

    return assemble(reference, options.levels, split_by_regions(cluster, reference, options))
