"""The stages of one cluster, run in turn in this process."""

import gc
import shutil
import tempfile
import time
from pathlib import Path

from pyscf.scf.hf import RHF
from threadpoolctl import threadpool_limits

from mlcc_core import store
from mlcc_core.errors import InputError
from mlcc_core.machine import format_bytes
from mlcc_core.records import Cluster
from mlcc_core.reference import reference_from_rhf
from mlcc_core.result import Result
from mlcc_core.settings import Method
from mlcc_core.stages import cholesky, hartree_fock, partition, reference, solve
from mlcc_core.stages.costs import check_budget, estimate_costs
from mlcc_core.stages.levels import without_levels


def run_chain(cluster: Cluster, method: Method, memory: int, threads: int, rhf: RHF | None = None) -> Result:
    """A converged `rhf` of the same atoms and basis takes the place of the SCF."""
    with threadpool_limits(threads), tempfile.TemporaryDirectory(prefix="mlcc-") as name:
        costs = estimate_costs(cluster, method)
        check_budget(costs, memory)
        _check_disk(Path(name), costs.disk)
        snapshot, state, vectors, spaces, result = (
            Path(name, f"{stage}.zarr")
            for stage in ("snapshot", "reference", "cholesky", "partition", "solve")
        )
        cluster, levels = without_levels(cluster)
        store.write(snapshot, cluster)
        if rhf is None:
            reference.run(snapshot, state, method.reference_options(), memory)
        else:
            _adopt(rhf, cluster, method, state)
        if not method.correlated_levels:
            hartree_fock.run(snapshot, state, result)
            return store.read(result, Result)
        # Arrays held by reference cycles would otherwise count against the next stage's budget.
        gc.collect()
        cholesky.run(snapshot, state, vectors, method.cholesky_options(), memory)
        gc.collect()
        partition.run(snapshot, state, vectors, spaces, levels, method.partition_options(), memory)
        gc.collect()
        solve.run(snapshot, state, vectors, spaces, result, levels, method.solve_options(), memory)
        return store.read(result, Result)


def _adopt(rhf: RHF, cluster: Cluster, method: Method, output: Path) -> None:
    start = time.perf_counter()
    state = reference_from_rhf(cluster, rhf, method.reference_options())
    store.write(output, state, seconds=time.perf_counter() - start)


def _check_disk(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"The Cholesky vectors need about {format_bytes(needed)} of disk, but {folder.parent} has "
            f"{format_bytes(free)} free. Set TMPDIR to a folder with more room."
        )
