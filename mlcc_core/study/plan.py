"""Every job of a study: what it reads, the settings that it uses, and the store that it writes.

A store is named by a digest of all that determines its numbers; see stages/keys.py. So methods share the
stores that they have in common, and a change asks for new stores exactly where it matters.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from mlcc_core.analysis import FEWEST_HIGH_LEVEL_FRAMES, Curve
from mlcc_core.model.errors import InputError
from mlcc_core.model.status import REFUSED, UNFINISHED
from mlcc_core.runtime.machine import format_seconds
from mlcc_core.runtime.memory import MB
from mlcc_core.settings.method import Method
from mlcc_core.settings.solvents import GAS
from mlcc_core.settings.study import Correction, Study, low_levels_of_presets
from mlcc_core.settings.system import System
from mlcc_core.stages.failures import check_share
from mlcc_core.stages.graph import STAGES
from mlcc_core.stages.jobs import Home, Inputs, Job, JobFactory, Progress
from mlcc_core.study.analysis_checks import check_analysis
from mlcc_core.study.homes import Homes, home_at
from mlcc_core.study.overview import describe_method
from mlcc_core.study.preflight import ANALYSIS_KEYS, Sample, preflight, starting_at
from mlcc_core.study.resources import PILOT_FRAMES, Need
from mlcc_core.study.userdata import read_spectrum, read_weights

PREFLIGHT = Path(".snakemake", "preflight")
PILOT_COST = {"pilot": 10, "search": 2}  # in frames with a small active space, or with one band

# The system, method, frame, phase, weight, warnings and last store of a calculation. One that is refused
# has no store, but a status and a reason.
Entry = dict[str, Any]
Weights = dict[str, dict[int, float]]  # by phase and frame
Chain = dict[str, Job]  # by stage


@dataclass
class Plan:
    jobs: dict[Path, Job] = field(default_factory=dict)  # by store
    needs: dict[Path, Need] = field(default_factory=dict)
    calculations: list[Entry] = field(default_factory=list)
    trials: list[Entry] = field(default_factory=list)  # the calculations of the target `convergence`
    measured: dict[str, dict[str, Curve]] = field(default_factory=dict)  # by system and phase
    descriptions: list[str] = field(default_factory=list)  # of each system with each method

    def last_jobs(self, entries: Iterable[Entry]) -> list[Job]:
        return [self.jobs[Path(name)] for name in sorted({entry["store"] for entry in entries} - {""})]

    def progress(self, forced: Iterable[Job] = ()) -> Progress:
        """A pilot that crashed is left so once a frame has done without it, lest later frames differ."""
        progress = Progress(set(forced).__contains__)
        for job in self.jobs.values():
            pilots = [source for source in job.sources if source.stage.is_pilot]
            crashed = [pilot.store for pilot in pilots if progress.status(pilot) == UNFINISHED]
            if crashed and progress.is_done(job):
                progress.accepted.update(crashed)
        return progress

    def spent_stores(self) -> list[Path]:
        """The large stores that a run which was killed has left, and that no calculation waits for."""
        large = [job.store for job in self.jobs.values() if job.stage.large and job.store.exists()]
        waiting = self.progress().to_run(self.last_jobs(self.calculations)) if large else []
        return sorted(set(large) - {source.store for job in waiting for source in job.sources})

    def overview(self) -> str:
        """The time counts a job that methods share once, and no job that is done."""
        goals = self.last_jobs(self.calculations)
        left = self.progress().to_run(goals)
        done = len(set(goals) - set(left))
        needs = [self.needs[job.store] for job in left]
        once = {name: seconds for need in needs for name, seconds in need.once.items()}
        seconds = format_seconds(sum(need.wall(1) for need in needs) + sum(once.values()))
        if not left:
            total = "Every calculation is done."
        elif done:
            total = (
                f"{done} of {len(goals)} calculations are done. The rest takes about {seconds} on one core."
            )
        else:
            total = f"The whole study takes about {seconds} on one core of this kind."
        return "\n".join([*self.descriptions, total])

    def count_solvated(self) -> int:
        """The different calculations in solution, which take nearly all of the time."""
        return len(self.last_jobs(entry for entry in self.calculations if entry["phase"] == "solution"))

    def check_memory(self, limit: int) -> None:
        """Jobs that are done need none."""
        if max(need.memory for need in self.needs.values()) <= limit:
            return
        jobs = self.progress().to_run(self.last_jobs([*self.calculations, *self.trials]))
        job = max(jobs, key=lambda job: self.needs[job.store].memory, default=None)
        if job and (needed := self.needs[job.store].memory) > limit:
            raise InputError(
                f"The {job.name} stage of {job.home.stores.parts[-3]} needs at least {needed // MB} MB "
                f"of memory, but {limit // MB} MB are available. Raise `--resources mem_mb=...` if the "
                "computer has more, or make the calculation smaller."
            )


@dataclass(frozen=True)
class Series:
    """One method on those frames of one system that it is to compute."""

    system: System
    method: Method
    samples: list[Sample]
    weights: Weights
    spared: list[Sample] = field(default_factory=list)  # bare solutes that only name their frames' stores

    @classmethod
    def of(cls, system: System, method: Method, samples: list[Sample], weights: Weights) -> "Series":
        chosen = [item for item in samples if item.frame in weights[item.phase]]
        return cls(system, method.for_process(system.process), chosen, weights)

    def without_bare_solute(self) -> "Series":
        """It stays where it costs nothing, because no frame has a solvent."""
        bare = [sample for sample in self.samples if sample.phase == "vacuum"]
        lone = {(sample.frame, sample.fingerprint) for sample in self.samples if sample.phase == "solution"}
        if all((sample.frame, sample.fingerprint) in lone for sample in bare):
            return self
        return replace(self, samples=[item for item in self.samples if item.phase != "vacuum"], spared=bare)

    def entry(self, sample: Sample, last: Job | None = None) -> Entry:
        refusal = {"status": REFUSED, "reason": sample.refusal} if sample.refusal else {}
        return refusal | {
            "system": self.system.name,
            "method": self.method.name,
            "frame": sample.frame,
            "phase": sample.phase,
            "weight": self.weights[sample.phase][sample.frame],
            "warnings": sample.warnings,
            "store": str(last.store) if last else "",
        }


class Planner:
    def __init__(self, plan: Plan, homes: Homes) -> None:
        self._plan, self._homes = plan, homes
        self._shared: dict[tuple[int, str], Home] = {}

    def add_whole(self, series: Series) -> list[Entry]:
        """Like `add`, with one job for all stages of a calculation."""
        return [
            series.entry(sample, None if sample.refusal else self._add_joined(series, sample, "whole", {}))
            for sample in series.samples
        ]

    def add(self, series: Series) -> list[Entry]:
        """Put the jobs of `series` into the plan, and give an entry for each calculation."""
        pilots = {"pilots": self._add_pilots(series, "pilot", "solution", {})}
        searches = {
            name: self._add_pilots(series, "search", phase, pilots)
            for name, phase in (("searches", "solution"), ("bare_searches", "vacuum"))
        }
        # A frame has the same stores with and without its bare solute, which is only a start.
        bare = {
            sample.frame: _references(*self._name_chain(series, sample, [], {}))
            for sample in series.spared
            if not sample.refusal
        }
        lone = {(s.frame, s.fingerprint) for s in series.samples + series.spared if s.phase == "vacuum"}
        entries = []
        for sample in sorted(series.samples, key=lambda sample: sample.phase != "vacuum"):
            if sample.refusal:
                entries.append(series.entry(sample))
                continue
            is_solvated = sample.phase == "solution" and (sample.frame, sample.fingerprint) not in lone
            starts = bare.get(sample.frame, []) if is_solvated else []
            chain, others = self._add_chain(series, sample, starts, pilots | searches)
            if sample.phase == "vacuum":
                bare[sample.frame] = _references(chain, others)
            entries.append(series.entry(sample, list(chain.values())[-1]))
        return entries

    def _add_chain(
        self, series: Series, sample: Sample, starts: list[Job], pilots: Inputs
    ) -> tuple[Chain, list[Chain]]:
        chain, others = self._name_chain(series, sample, starts, pilots)
        if starts:  # it is only a start, so the one in use serves under any key, and so does none
            start = {} if series.spared else {"bare_solute": starts[0]}
            chain["reference"].inputs = {"snapshot": chain["snapshot"], **start}
        needs = {
            name: Need(sample.least_memory.get(name, 0), sample.seconds.get(name, 0.0)) for name in chain
        }
        needs["reference"] |= Need(once=sample.once)
        return {name: self._register(job, needs[name]) for name, job in chain.items()}, others

    def _name_chain(
        self, series: Series, sample: Sample, starts: list[Job], pilots: Inputs
    ) -> tuple[Chain, list[Chain]]:
        """The jobs of one calculation, and the same under each of the keys that it may have been given."""
        factory = JobFactory(series.method.resolved, sample.levels, sample.errata)
        default = self._default_home(series, sample)
        snapshot = _snapshot(series, sample, default)
        borrowings: list[Inputs] = [{"bare_solute": start, **pilots} for start in starts]
        keys = self._homes.snapshot_keys(sample.fingerprint)
        namings = list(product(keys, borrowings or [pilots]))
        chains = [factory.chain(replace(snapshot, key=key), borrowed) for key, borrowed in namings]
        number, home = self._homes.most_advanced(default, (list(chain.values()) for chain in chains))
        (key, borrowed), chain = namings[number], chains[number]
        if home != default:
            chain = factory.chain(replace(snapshot, key=key, home=home), borrowed)
        return chain, chains

    def _add_pilots(self, series: Series, name: str, phase: str, borrowed: Inputs) -> list[Job]:
        """The first frames are the pilots, so that frames added later change nothing."""
        fit = [sample for sample in series.samples if sample.phase == phase and not sample.refusal]
        chosen = fit[:PILOT_FRAMES] if STAGES[name].applies(series.method.resolved) else []
        return [self._add_joined(series, sample, name, borrowed) for sample in chosen]

    def _add_joined(self, series: Series, sample: Sample, name: str, borrowed: Inputs) -> Job:
        """The job of a stage that contains others."""
        stage, home = STAGES[name], self._default_home(series, sample)
        factory = JobFactory(series.method.resolved, sample.levels, sample.errata)
        job = factory.job(stage, {"snapshot": _snapshot(series, sample, home)}, borrowed)
        _, home = self._homes.most_advanced(home, [[job]])
        snapshot = self._register(_snapshot(series, sample, home), Need())
        seconds = PILOT_COST.get(name, 1) * sum(sample.seconds.values())
        need = Need(max(sample.least_memory.values()), seconds, sample.once)
        return self._register(factory.job(stage, {"snapshot": snapshot}, borrowed), need)

    def _default_home(self, series: Series, sample: Sample) -> Home:
        """Systems and phases that have a frame in common, such as one of the gas phase, compute it once."""
        home = home_at(Path(series.system.name, sample.phase, str(sample.frame)))
        return self._shared.setdefault((sample.frame, sample.fingerprint), home)

    def _register(self, job: Job, need: Need) -> Job:
        """The plan's one job for that store, whose inputs are the plan's too."""
        jobs, needs, path = self._plan.jobs, self._plan.needs, job.store
        job.inputs = {
            name: jobs[source.store] if isinstance(source, Job) else source
            for name, source in job.inputs.items()
        }
        needs[path] = needs.get(path, need) | need
        return jobs.setdefault(path, job)


def _references(used: Chain, others: list[Chain]) -> list[Job]:
    """The reference in use, and the same under its other keys."""
    first = used["reference"]
    return [first, *(chain["reference"] for chain in others if chain["reference"].key != first.key)]


def _snapshot(series: Series, sample: Sample, home: Home) -> Job:
    system = starting_at(series.system, sample.first_frame)
    settings = {
        "system": system.model_dump(exclude_defaults=True, exclude=ANALYSIS_KEYS),
        "method": series.method.model_dump(exclude_unset=True),
        "frame": sample.frame,
        "phase": sample.phase,
        "key": sample.fingerprint,
        "cache": PREFLIGHT,
    }
    return Job("snapshot", sample.fingerprint, home, settings)


def plan_study(study: Study, cores: int = 1) -> Plan:
    """For the working directory. Raises InputError if any method cannot run on any system."""
    plan = Plan()
    core = any(method.core_orbitals or method.core_atoms for method in study.methods)
    calculations: list[Series] = []
    trials: list[Series] = []
    for system in study.systems:
        plan.measured[system.name] = {
            phase: read_spectrum(file, core) for phase, file in system.measured if file
        }
        by_method = preflight(system, study.methods, PREFLIGHT, cores=cores)
        weights = _weights(system, by_method[0])
        calculations += _checked(study, _calculations(study, system, by_method, weights))
        trials += _checked(study, _trials(study, system, by_method, weights))

    fingerprints = {sample.fingerprint for series in calculations + trials for sample in series.samples}
    planner = Planner(plan, Homes(fingerprints))
    of_presets = low_levels_of_presets(study.model_dump())
    for series in calculations:
        plan.calculations += (planner.add_whole if series.method.name in of_presets else planner.add)(series)
        names, is_gas = (series.system.name, series.method.name), series.system.solvent == GAS
        plan.descriptions.append(describe_method(*names, series.samples, is_gas))
    for series in trials:
        plan.trials += planner.add(series)
    check_analysis(study, plan.calculations, PREFLIGHT)
    return plan


def _calculations(
    study: Study, system: System, by_method: Sequence[list[Sample]], weights: Weights
) -> list[Series]:
    is_compared = any(system.name in item.pair for item in study.comparisons)
    all_series = []
    for method, samples in zip(study.methods, by_method, strict=True):
        as_high_level = [item for item in study.corrections if item.high_level == method.name]
        as_low_level = [item for item in study.corrections if item.low_level == method.name]
        chosen = _thinned(system, weights, as_high_level[0]) if as_high_level else weights
        if as_low_level and (weights["gas"] or is_compared):
            chosen = _with_fewer_bare(weights, as_low_level, samples)
        series = Series.of(system, method, samples, chosen)
        all_series.append(series if system.bare_solute else series.without_bare_solute())
    return all_series


def _trials(
    study: Study, system: System, by_method: Sequence[list[Sample]], weights: Weights
) -> list[Series]:
    if not study.convergence:
        return []
    varied = study.method_named(study.convergence.method or study.methods[0].name)
    samples = by_method[study.methods.index(varied)]
    refused = {sample.frame for sample in samples if sample.refusal and sample.phase == "solution"}
    frames = [frame for frame in weights["solution"] if frame not in refused]
    frames = frames[:: max(1, len(frames) // study.convergence.frames)][: study.convergence.frames]
    variants = list(study.variants().values())
    return [
        Series.of(system, method, samples, weights)
        for method, samples in zip(variants, preflight(system, variants, PREFLIGHT, frames), strict=True)
    ]


def _checked(study: Study, all_series: list[Series]) -> list[Series]:
    for series in all_series:
        check_share(map(series.entry, series.samples), study.max_failed_share)
    return all_series


def _weights(system: System, samples: list[Sample]) -> Weights:
    solution = [sample.frame for sample in samples if sample.phase == "solution"]
    gas = [sample.frame for sample in samples if sample.phase == "gas"]
    weights = read_weights(system.weights, solution)
    return {"solution": weights, "vacuum": weights, "gas": read_weights(system.gas_weights, gas)}


def _thinned(system: System, weights: Weights, correction: Correction) -> Weights:
    """The frames of a high-level method. A short gas phase keeps enough of them for an error bar."""
    every = correction.step(len(weights["solution"]))
    if len(list(weights["solution"])[::every]) < FEWEST_HIGH_LEVEL_FRAMES and not correction.least_frames:
        raise InputError(
            f"corrections: with `every: {every}`, {correction.high_level} gets fewer than "
            f"{FEWEST_HIGH_LEVEL_FRAMES} frames of {system.name}. Lower it, or add frames."
        )
    steps = dict.fromkeys(weights, every)
    steps["gas"] = correction.step(len(weights["gas"]), FEWEST_HIGH_LEVEL_FRAMES)
    return {phase: dict(list(by_frame.items())[:: steps[phase]]) for phase, by_frame in weights.items()}


def _with_fewer_bare(weights: Weights, corrections: list[Correction], samples: list[Sample]) -> Weights:
    """The frames of a low-level method. A shift from another trajectory needs no bare solute.

    It stays in the high-level frames, and where it costs nothing because the frame has no solvent.
    """
    frames = list(weights["solution"])
    steps = {step for item in corrections for step in (item.bare_every, item.step(len(frames)))}
    copies = Counter((sample.frame, sample.fingerprint) for sample in samples if sample.phase != "gas")
    kept = {frame for step in steps for frame in frames[::step]}
    kept |= {frame for (frame, _), count in copies.items() if count > 1}
    return weights | {"vacuum": {frame: weights["vacuum"][frame] for frame in frames if frame in kept}}
