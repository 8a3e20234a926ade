"""The active space that one frame needs for a tolerance, from which a study's other frames take their sizes.

A pilot makes its own reference and vectors, so that it ties no two frames' large stores or jobs together.
"""

import tempfile
from pathlib import Path

from mlcc_core.options import CholeskyOptions, PartitionOptions, ReferenceOptions
from mlcc_core.stages import cholesky, partition, reference


def run(
    snapshot: Path,
    output: Path,
    levels: list[str],
    reference_options: ReferenceOptions,
    cholesky_options: CholeskyOptions,
    options: PartitionOptions,
    memory: int,
    checkpoints: Path,
) -> None:
    with tempfile.TemporaryDirectory(prefix="mlcc-") as folder:
        state, vectors = Path(folder, "reference.zarr"), Path(folder, "cholesky.zarr")
        reference.run(snapshot, state, reference_options, memory, checkpoints=checkpoints / "reference")
        cholesky.run(snapshot, state, vectors, cholesky_options, memory)
        partition.run(snapshot, state, vectors, output, levels, options, memory, checkpoints)
