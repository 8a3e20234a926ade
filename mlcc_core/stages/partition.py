"""The share of each coupled cluster level in the correlated orbitals."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlcc_core.active_space.partition import partition_orbitals
from mlcc_core.model.errors import ConvergenceError
from mlcc_core.model.options import PartitionOptions
from mlcc_core.model.records import Cluster, Partition, Reference
from mlcc_core.stages.levels import with_levels
from mlcc_core.storage import store
from mlcc_core.storage.checkpoints import Checkpoints
from mlcc_core.storage.vectors import open_vectors

log = logging.getLogger(__name__)


def run(
    snapshot: Path,
    reference: Path,
    cholesky: Path,
    output: Path,
    levels: list[str],
    options: PartitionOptions,
    memory: int,
    checkpoints: Path | None = None,
    pilots: list[str] | None = None,
) -> None:
    """`pilots` are the partitions of other frames, whose sizes have met the tolerance."""
    start, notes = time.perf_counter(), store.in_orbitals_of(reference)
    with store.recording_failure(output, **notes):
        cluster = with_levels(store.read(snapshot, Cluster), levels)
        options = options.for_regions(cluster.regions)
        vectors = open_vectors(cholesky)
        state = store.read(reference, Reference)
        chosen = _read_pilots(pilots or [])
        if chosen:
            options = replace(options, sizes=_largest_sizes(chosen, options.levels))
        partition = partition_orbitals(cluster, state, vectors, options, memory, Checkpoints(checkpoints))
        if chosen:
            errors = [each.truncation_error_ev or 0.0 for each in (partition, *chosen)]
            partition = replace(partition, truncation_error_ev=max(errors))
        if pilots and len(chosen) < len(pilots):
            partition.warnings.append(
                f"Only {len(chosen)} of {len(pilots)} pilot frames gave a size for the active space."
            )
        for level, (occupied, virtual) in partition.sizes.items():
            log.info("Orbitals: %s has %d occupied and %d virtual", level, occupied, virtual)
        store.write(output, partition, seconds=time.perf_counter() - start, **notes)
    Checkpoints(checkpoints).remove()


def _read_pilots(pilots: list[str]) -> list[Partition]:
    chosen, failures = [], []
    for path in map(Path, pilots):
        try:
            chosen.append(store.read(path, Partition))
        except ConvergenceError as error:
            failures.append(error)
    if failures and not chosen:
        # A crash is tried again by the next run, and so must this be.
        cause = max(failures, key=lambda error: isinstance(error, store.UnfinishedError))
        raise type(cause)(f"No pilot frame converged, so the size of the active space is unknown. {cause}")
    return chosen


def _largest_sizes(chosen: list[Partition], levels: Sequence[str]) -> dict[str, dict[str, float]]:
    counts = np.max([np.cumsum([pilot.sizes[level] for level in levels], axis=0) for pilot in chosen], axis=0)
    return {
        level: {"occupied": o, "virtual": v}
        for level, (o, v) in zip(levels[:-1], counts.tolist(), strict=False)
    }
