"""A look at every frame of a system before any job: is it fit, what identifies it, and what will it need?

Snakemake reads the workflow anew for every run, so the answers are kept in a file.
"""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from mlcc_core.model.errors import InputError
from mlcc_core.model.records import QUANTUM_REGIONS
from mlcc_core.runtime.machine import multiplication_rate, prepare_threads
from mlcc_core.settings.method import Method
from mlcc_core.settings.system import Frames, System
from mlcc_core.settings.textfiles import matching_files
from mlcc_core.stages.errata import Errata, errata_of
from mlcc_core.stages.failures import describe
from mlcc_core.stages.keys import KEY_LENGTH, fingerprint_of
from mlcc_core.stages.levels import without_levels
from mlcc_core.stages.receipts import code_digest
from mlcc_core.storage.atomic import replacing
from mlcc_core.study.config import FILE_KEYS

log = logging.getLogger(__name__)

BATCH = 200  # geometries that one process cuts at a time
FIRST_FRAMES = 10  # among which one must have a solute that is fit
# The keys of a system that change no cluster
ANALYSIS_KEYS = {"weights", "gas_weights", "measured", "process", "bare_solute"}
UNFIT = (ValueError, ArithmeticError, LookupError)  # what a frame's content can cause, InputError included


@dataclass(frozen=True)
class Sample:
    """One method's cluster for one frame in one phase, or the `refusal` that says why there is none."""

    phase: str
    frame: int
    fingerprint: str = ""  # the key of the cluster without its levels
    levels: list[str] = field(default_factory=list)  # of the correlated atoms
    atoms: dict[str, int] = field(default_factory=dict)  # by region, point charges included
    n_ao: int = 0
    disk: int = 0  # bytes of the Cholesky vectors
    least_memory: dict[str, int] = field(default_factory=dict)  # bytes, by stage
    seconds: dict[str, float] = field(default_factory=dict)  # on one thread, by stage
    once: dict[str, float] = field(default_factory=dict)  # further seconds, by new species
    errata: Errata = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    first_frame: int = 0  # that it was cut with; see `starting_at`
    refusal: str = ""


def preflight(
    system: System, methods: Sequence[Method], cache: Path, only: list[int] | None = None, cores: int = 1
) -> list[list[Sample]]:
    """The samples of each method. With `only`, those of these frames and none of the gas phase."""
    file = cache / f"{system.name}-{_signature(system, methods, only)}.json"
    with suppress(FileNotFoundError, json.JSONDecodeError):
        return [[Sample(**sample) for sample in samples] for samples in json.loads(file.read_text())]
    by_method = _cut_every_frame(system, methods, cache, only, cores)
    with replacing(file) as partial_file:
        partial_file.write_text(json.dumps(by_method, default=vars))
    return by_method


def _signature(system: System, methods: Sequence[Method], only: list[int] | None) -> str:
    """A digest of the settings, the user's files and the code: all that the pre-flight check depends on."""
    files = [
        file for key in FILE_KEYS if getattr(system, key) for file in matching_files(getattr(system, key))
    ]
    versions = [(str(file), file.stat().st_size, file.stat().st_ctime_ns) for file in files]
    content = [
        code_digest(),
        versions,
        only,
        system.model_dump(exclude=ANALYSIS_KEYS),
        [method.model_dump() for method in methods],
    ]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _cut_every_frame(
    system: System, methods: Sequence[Method], cache: Path, only: list[int] | None, cores: int
) -> list[list[Sample]]:
    # This loads PySCF and SciPy, which a run that finds the check cached is spared.
    from mlcc_core.snapshots import Snapshots

    try:
        snapshots = Snapshots(system, cache)
        # A frame's phases come together, so that it is read once.
        places = [(frame, phase) for frame in only or snapshots.frames() for phase in ("solution", "vacuum")]
        if system.gas_phase and not only:
            places += [(frame, "gas") for frame in snapshots.frames("gas")]
    except InputError as error:
        raise InputError(f"system {system.name}: {error}") from None
    first = _first_fit_frame(system, methods[0], cache, snapshots.frames())
    cut = partial(_cut, starting_at(system, first), methods, cache, multiplication_rate(1))
    batches = [places[start : start + BATCH] for start in range(0, len(places), BATCH)]
    rows = cut(batches.pop(0))
    # A fault of the settings shows here, before a process is started.
    for method, samples in zip(methods, zip(*rows, strict=True), strict=True):
        if all(sample.refusal for sample in _paired(samples) if sample.phase != "gas"):
            sample = next(sample for sample in samples if sample.refusal)
            names = {"system": system.name, "method": method.name, "reason": sample.refusal}
            raise InputError(describe(vars(sample) | names))
    for batch in _mapped(cut, batches, min(cores, len(batches) // 2)):
        rows += batch
        log.info("Checked %d of %d geometries of %s", len(rows), len(places), system.name)
    return [_paired(samples) for samples in zip(*rows, strict=True)]


def starting_at(system: System, frame: int) -> System:
    """Every solute is compared with that of a system's first frame, which the gas phase also copies."""
    return system.model_copy(update={"frames": Frames(start=frame)})


def _first_fit_frame(system: System, method: Method, cache: Path, frames: list[int]) -> int:
    from mlcc_core.snapshots import Snapshots

    for frame in frames[:FIRST_FRAMES]:
        with suppress(*UNFIT):
            Snapshots(starting_at(system, frame), cache).cut(frame, method, "vacuum")
            return frame
    return frames[0]


def _paired(samples: Sequence[Sample]) -> list[Sample]:
    """A frame gives a shift only with its bare solute, so the two are refused together."""
    refusals = {
        item.frame: item.refusal for item in reversed(samples) if item.refusal and item.phase != "gas"
    }
    return [
        Sample(item.phase, item.frame, refusal=refusals[item.frame])
        if item.phase != "gas" and item.frame in refusals
        else item
        for item in samples
    ]


def _mapped(work: Callable[[Any], Any], items: Sequence, processes: int) -> Iterator:
    if processes < 2:
        yield from map(work, items)
        return
    # A forked process would inherit OpenMP's threads as dead ones.
    with ProcessPoolExecutor(processes, get_context("spawn"), prepare_threads, (1,)) as pool:
        yield from pool.map(work, items)


def _cut(
    system: System, methods: Sequence[Method], cache: Path, rate: float, places: list[tuple[int, str]]
) -> list[list[Sample]]:
    """For each frame and phase, the sample of each method."""
    from mlcc_core.snapshots import Snapshots
    from mlcc_core.stages.costs import estimate_costs

    snapshots = Snapshots(system, cache)
    estimates: dict[tuple, tuple[int, int, dict[str, int], dict[str, float], dict[str, float]]] = {}

    def sample(frame: int, phase: str, method: Method) -> Sample:
        try:
            cluster = snapshots.cut(frame, method, phase)
            atoms = sorted(zip(cluster.elements, cluster.regions, cluster.basis, strict=True))
            composition = (method.name, cluster.charge, cluster.responds, *atoms)
            if composition not in estimates:
                costs = estimate_costs(cluster, method.resolved)
                memory = {name: stage.least_budget() for name, stage in costs.stages.items()}
                seconds = {name: stage.seconds(rate) for name, stage in costs.stages.items()}
                once = {name: work / rate for name, work in costs.stages["reference"].once.items()}
                estimates[composition] = costs.n_ao, costs.disk, memory, seconds, once
        except UNFIT as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return Sample(phase, frame, refusal=f"{kind}{error}")
        counts = {region: cluster.regions.count(region) for region in QUANTUM_REGIONS}
        counts |= {"polarizable": cluster.n_polarizable_sites, "charges": len(cluster.charge_values)}
        counts = {key: n for key, n in counts.items() if n}
        cluster, levels = without_levels(cluster)
        return Sample(
            phase,
            frame,
            fingerprint_of(cluster)[:KEY_LENGTH],
            levels,
            counts,
            *estimates[composition],
            errata=errata_of(method.resolved, cluster),
            warnings=list(dict.fromkeys(cluster.warnings)),
            first_frame=system.frames.start,
        )

    return [[sample(frame, phase, method) for method in methods] for frame, phase in places]
