"""The stages of one cluster, run in turn in this process."""

import gc
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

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
from mlcc_core.stages.keys import KEY_LENGTH, stage_settings, store_key
from mlcc_core.stages.levels import without_levels
from mlcc_core.stages.snapshot import fingerprint_of
from mlcc_core.stopwatch import part

STAGES = {
    "reference": reference,
    "hartree_fock": hartree_fock,
    "cholesky": cholesky,
    "partition": partition,
    "solve": solve,
}


def run_chain(
    cluster: Cluster,
    method: Method,
    memory: int,
    threads: int,
    rhf: RHF | None = None,
    work: Path | None = None,
) -> Result:
    """A converged `rhf` of the same atoms and basis takes the place of the SCF.

    The stores and checkpoints in a `work` folder are kept, and those found there are used.
    """
    with threadpool_limits(threads), tempfile.TemporaryDirectory(prefix="mlcc-") as temporary:
        costs = estimate_costs(cluster, method)
        check_budget(costs, memory)
        folder = _make_folder(work) if work else Path(temporary)
        cluster, levels = without_levels(cluster)
        keys = [fingerprint_of(cluster, rhf and rhf.mo_coeff)[:KEY_LENGTH]]
        stores = [folder / f"snapshot-{keys[0]}.zarr"]
        store.write(stores[0], cluster)
        for stage, settings in stage_settings(method, levels).items():
            keys.append(store_key(stage, keys, settings))
            stores.append(folder / f"{stage}-{keys[-1]}.zarr")
            if store.is_converged(stores[-1]):
                continue
            if stage == "reference":
                _check_disk(folder, costs.disk)
            # Arrays held by reference cycles would otherwise count against this stage's budget.
            gc.collect()
            if stage == "reference" and rhf is not None:
                _adopt(rhf, method, *stores)
            else:
                with part(stage):
                    STAGES[stage].run(*stores, **settings, **_resources(stage, keys[-1], memory, work))
        return store.read(stores[-1], Result)


def _resources(stage: str, key: str, memory: int, work: Path | None) -> dict[str, Any]:
    """The arguments of a stage that have no effect on its numbers."""
    resources: dict[str, Any] = {} if stage == "hartree_fock" else {"memory": memory}
    if work and stage == "solve":  # one folder, in which a solve for more states finds an earlier one's
        resources |= {"checkpoints": work / "checkpoints" / stage, "keep_checkpoints": True}
    elif work and stage in ("reference", "partition"):
        resources["checkpoints"] = work / "checkpoints" / f"{stage}-{key}"
    return resources


def _make_folder(work: Path) -> Path:
    try:
        work.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=work).close()
    except OSError as error:
        raise InputError(
            f"The work folder {work} cannot be written: {error.strerror}. Name another."
        ) from None
    return work


def _adopt(rhf: RHF, method: Method, snapshot: Path, output: Path) -> None:
    start = time.perf_counter()
    state = reference_from_rhf(store.read(snapshot, Cluster), rhf, method.reference_options())
    store.write(output, state, seconds=time.perf_counter() - start)


def _check_disk(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"The Cholesky vectors need about {format_bytes(needed)} of disk, but {folder} has "
            f"{format_bytes(free)} free. Give --work or TMPDIR a folder with more room."
        )
