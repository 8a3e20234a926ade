"""What a study holds and will cost, for the user to read before its first job."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from mlcc_core.model.status import CONVERGED, NOT_CONVERGED, REFUSED
from mlcc_core.runtime.machine import format_bytes, format_seconds
from mlcc_core.stages.failures import Row, list_failures
from mlcc_core.stages.jobs import Job
from mlcc_core.study.preflight import Sample

MOST_LISTED = 200  # calculations whose jobs a dry run shows


def describe_method(system: str, method: str, samples: list[Sample], is_gas: bool) -> str:
    samples = [sample for sample in samples if not sample.refusal]
    frames = Counter(sample.phase for sample in samples)
    solvated = [sample for sample in samples if sample.phase == "solution"]
    first = solvated[0]
    atoms = ", ".join(f"{region} {count}" for region, count in first.atoms.items())
    n_ao = sorted({extreme(sample.n_ao for sample in solvated) for extreme in (min, max)})
    memory = max(max(sample.least_memory.values()) for sample in samples)
    seconds = sum(sum(sample.seconds.values()) for sample in samples)
    counts = {"in the gas" if is_gas else "in solution and bare": frames["solution"]}
    if frames["vacuum"] < frames["solution"]:
        counts = {"in solution": frames["solution"], "bare": frames["vacuum"]}
    counts.setdefault("in the gas", frames["gas"])
    phases = ", ".join(f"{count} {where}" for where, count in counts.items() if count)
    return (
        f"{system} with {method}: {phases}\n"
        f"  Atoms of frame {first.frame}: {atoms}. AOs of a frame: {' to '.join(map(str, n_ao))}.\n"
        f"  A frame needs {format_bytes(memory)} of memory or more, up to "
        f"{format_bytes(max(sample.disk for sample in samples))} of disk while it runs, and about "
        f"{format_seconds(seconds / len(solvated))} on one core."
    )


def jobs_left(jobs: Sequence[Job]) -> str:
    counts = ", ".join(f"{count} {name}" for name, count in Counter(job.name for job in jobs).items())
    return (
        f"The frames need {len(jobs)} jobs{': ' * bool(jobs)}{counts}. This dry run lists those of "
        f"{MOST_LISTED} calculations at most; with --verbose it lists all."
    )


def known_warnings(calculations: Sequence[Row]) -> list[str]:
    """Each warning once, as its first frame has it. Those that differ only in their numbers are alike."""
    alike: dict[tuple[str, str], dict[tuple[bool, int], list[str]]] = defaultdict(dict)
    for row in calculations:
        for text in row["warnings"]:
            frames = alike[row["system"], re.sub(r"[-+]?\d[\d.]*", "", text)]
            frames.setdefault((row["phase"] == "gas", row["frame"]), []).append(text)
    lines = []
    for (system, _), frames in alike.items():
        more = len(frames) - 1
        ending = f" Likewise in {more} more frame{'s' * (more > 1)}." if more else ""
        lines += [f"Warning: system {system}: {text}{ending}" for text in dict.fromkeys(frames[min(frames)])]
    return lines


def left_out(rows: Sequence[Row]) -> str:
    """A message on those calculations that are known to have no result, if there are any."""
    failed = [row for row in rows if row.get("status", CONVERGED) != CONVERGED]
    if not failed:
        return ""
    words = {REFUSED: "are refused", NOT_CONVERGED: "did not converge"}
    verbs = {words.get(row["status"], "failed") for row in failed}
    verb = verbs.pop() if len(verbs) == 1 else "failed"
    heading = f"Warning: {len(failed)} of {len(rows)} calculations {verb} and are left out:"
    return "\n".join([heading, *list_failures(failed)])
