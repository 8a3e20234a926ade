"""The threads, memory and time that each job is given."""

import math
from dataclasses import dataclass, field

from mlcc_core.runtime.memory import MB
from mlcc_core.stages.graph import Stage

LIGHT_JOB_MB = 1000  # for reading a trajectory and for the analysis, which take no budget
LIGHT_JOB_MINUTES = 60
SNAKEMAKE_MB = 600  # for its own processes inside a batch job
TIME_MARGIN, EXTRA_MINUTES = 4, 5
MEMORY_MARGIN, MEMORY_PER_CORE = 1.5, 2000 * MB
PILOT_FRAMES = 3
LOADING_SECONDS = 1.0  # for a job to load its libraries
SHORT_SECONDS = 60  # under which a job is worth the fork server, which hides its memory from its benchmark
FEWEST_SHORT_JOBS = 20  # that repay the start of that server


@dataclass(frozen=True)
class Need:
    """What is estimated for a job."""

    memory: int = 0  # the least bytes
    seconds: float = 0.0  # on one thread
    once: dict[str, float] = field(default_factory=dict)  # seconds of work that the first job does for all

    def __or__(self, other: "Need") -> "Need":
        return Need(max(self.memory, other.memory), max(self.seconds, other.seconds), self.once | other.once)

    @property
    def is_short(self) -> bool:
        return self.seconds < SHORT_SECONDS

    def wall(self, threads: int) -> float:
        return LOADING_SECONDS + self.seconds / math.sqrt(threads)


@dataclass(frozen=True)
class Allocation:
    """The cores and memory of all running jobs together or, with a batch system, of each batch job."""

    cores: int
    memory_mb: int
    submits_jobs: bool = False
    in_batch_job: bool = False

    def threads(self, stage: Stage, n_solvated: int) -> int:
        """Frames side by side beat threads within one, so only cores that would idle become threads."""
        if stage.light:
            return 1
        if self.submits_jobs or self.in_batch_job:
            return self.cores
        side_by_side = min(PILOT_FRAMES, n_solvated) if stage.is_pilot else n_solvated
        return max(1, self.cores // side_by_side)

    def megabytes(self, stage: Stage, need: Need, threads: int, attempt: int) -> int:
        """On one computer, the job's share by its cores or its need. In a batch job, what it asked for."""
        if stage.light:
            return LIGHT_JOB_MB
        # Of a batch system it asks for its cores' usual share of a node, unless it needs more.
        wanted = max(math.ceil(MEMORY_MARGIN * need.memory), threads * MEMORY_PER_CORE)
        request = min(self.memory_mb, attempt * wanted // MB + SNAKEMAKE_MB)
        if self.in_batch_job:
            return max(request - SNAKEMAKE_MB, need.memory // MB)
        if self.submits_jobs:
            return request
        return min(self.memory_mb, attempt * max(self.memory_mb * threads // self.cores, need.memory // MB))


def minutes(stage: Stage, need: Need, threads: int, attempt: int) -> int:
    """A limit for a batch system, with a margin for the estimate's error and for a slower node."""
    if stage.light:
        return LIGHT_JOB_MINUTES
    seconds = (need.seconds + sum(need.once.values())) / math.sqrt(threads)
    return attempt * (EXTRA_MINUTES + math.ceil(TIME_MARGIN * seconds / 60))
