"""The share of each coupled cluster level in the correlated orbitals."""

import logging
import time
from pathlib import Path

from mlcc_core import store
from mlcc_core.checkpoints import Checkpoints
from mlcc_core.options import PartitionOptions
from mlcc_core.orbitals.partition import partition_orbitals
from mlcc_core.records import Cluster, Reference
from mlcc_core.stages.levels import with_levels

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
) -> None:
    start = time.perf_counter()
    with store.recording_failure(output):
        cluster = with_levels(store.read(snapshot, Cluster), levels)
        vectors = store.open_array(cholesky, "vectors")
        state = store.read(reference, Reference)
        partition = partition_orbitals(cluster, state, vectors, options, memory, Checkpoints(checkpoints))
        for level, (occupied, virtual) in partition.sizes.items():
            log.info("Orbitals: %s has %d occupied and %d virtual", level, occupied, virtual)
        store.write(output, partition, seconds=time.perf_counter() - start)
    Checkpoints(checkpoints).remove()
