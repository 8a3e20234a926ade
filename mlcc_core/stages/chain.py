"""The stages of one cluster, run in turn in this process."""

import gc
import logging
import shutil
import tempfile
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from pyscf.scf.hf import RHF
from threadpoolctl import threadpool_limits

from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Cluster
from mlcc_core.model.result import Result
from mlcc_core.reference import reference_from_rhf
from mlcc_core.runtime.machine import format_bytes
from mlcc_core.runtime.stopwatch import part
from mlcc_core.settings.method import Method
from mlcc_core.stages import reference, snapshot
from mlcc_core.stages.costs import check_budget, estimate_costs
from mlcc_core.stages.errata import errata_of
from mlcc_core.stages.jobs import Home, Job, JobFactory, Progress
from mlcc_core.stages.keys import KEY_LENGTH, fingerprint_of, former_keys
from mlcc_core.stages.levels import without_levels
from mlcc_core.storage import store

log = logging.getLogger(__name__)

NOT_FOLLOWED = "`follow` needs the pilot frames of a study. For one geometry, all states are given."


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
        last = run_stages(cluster, method, memory, work or Path(temporary), bool(work), rhf)
        result = store.read(last, Result).with_cluster_warnings(cluster.warnings)
        return replace(result, warnings=result.warnings + [NOT_FOLLOWED] * bool(method.follow))


def run_stages(
    cluster: Cluster,
    method: Method,
    memory: int,
    folder: Path,
    restarts: bool,
    rhf: RHF | None = None,
    last: str = "",
) -> Path:
    """The store of the `last` stage, by default the Result. One that `restarts` keeps checkpoints."""
    costs = estimate_costs(cluster, method.resolved)
    check_budget(costs, memory)
    for warning in cluster.warnings:
        log.info("Warning: %s", warning)
    home = Home(_make_folder(folder), folder / "checkpoints" if restarts else None)
    cluster, levels = without_levels(cluster)
    orbitals, factory = (
        rhf and rhf.mo_coeff,
        JobFactory(method.resolved, levels, errata_of(method.resolved, cluster)),
    )
    if rhf is not None and rhf.level_shift:  # its orbital energies were once taken as they came
        factory.errata.setdefault("reference", []).append("level_shift")
    key = fingerprint_of(cluster, orbitals)[:KEY_LENGTH]
    former = former_keys(home.stores.glob("snapshot-*.zarr"), orbitals).get(key, [])
    chains = [factory.chain(Job("snapshot", name, home), {}) for name in (key, *former)]
    chain = max(chains, key=lambda jobs: [job.store.exists() for job in reversed(jobs.values())])
    goal = chain[last] if last else [*chain.values()][-1]

    jobs = Progress(retry_unconverged=True).to_run([goal])
    if any(job.stage.large for job in jobs):
        _check_disk(home.stores, costs.disk)
    for job in jobs:
        # Arrays held by reference cycles would otherwise count against this stage's budget.
        gc.collect()
        if job.name == "snapshot":
            snapshot.write(job.store, cluster, key)
        elif job.name == "reference" and rhf is not None:
            _adopt(rhf, method, cluster, job.store)
        else:
            run = import_module(f"mlcc_core.stages.{job.name}").run
            with part(job.name):
                run(
                    **job.arguments(keep_checkpoints=True),
                    **({} if job.stage.light else {"memory": memory}),
                )
    return goal.store


def _make_folder(work: Path) -> Path:
    try:
        work.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=work).close()
    except OSError as error:
        raise InputError(
            f"The work folder {work} cannot be written: {error.strerror}. Name another."
        ) from None
    return work


def _adopt(rhf: RHF, method: Method, cluster: Cluster, output: Path) -> None:
    start = time.perf_counter()
    state = reference_from_rhf(cluster, rhf, method.resolved.reference)
    reference.write(output, state, time.perf_counter() - start)


def _check_disk(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"The Cholesky vectors need about {format_bytes(needed)} of disk, but {folder} has "
            f"{format_bytes(free)} free. Give --work or TMPDIR a folder with more room."
        )
