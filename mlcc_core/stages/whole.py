"""From a cluster to its Result in one job, which keeps nothing else.

A preset's low-level method is computed so: jobs of its stages would spend a third of their time loading.
"""

import shutil
import tempfile
from pathlib import Path

from mlcc_core.model.options import CholeskyOptions, PartitionOptions, ReferenceOptions, SolveOptions
from mlcc_core.stages import cholesky, partition, reference, solve
from mlcc_core.storage import store


def run(
    snapshot: Path,
    output: Path,
    levels: list[str],
    reference_options: ReferenceOptions,
    cholesky_options: CholeskyOptions,
    partition_options: PartitionOptions,
    solve_options: SolveOptions,
    memory: int,
    checkpoints: Path,
    pilots: list[str] | None = None,
) -> None:
    state, spaces = checkpoints / "reference.zarr", checkpoints / "partition.zarr"
    if not store.is_converged(state):
        shutil.rmtree(spaces, ignore_errors=True)
        reference.run(snapshot, state, reference_options, memory, checkpoints=checkpoints / "reference")
    with tempfile.TemporaryDirectory(prefix="mlcc-") as folder:
        vectors = Path(folder, "cholesky.zarr")
        inputs = snapshot, state, vectors
        cholesky.run(*inputs, cholesky_options, memory)
        if not store.is_converged(spaces):
            partition.run(
                *inputs, spaces, levels, partition_options, memory, checkpoints / "partition", pilots
            )
        solve.run(*inputs, spaces, output, levels, solve_options, memory, checkpoints / "solve")
    shutil.rmtree(checkpoints, ignore_errors=True)
