"""What a study holds and will cost, for the user to read before its first job."""

from collections import Counter

from mlcc_core.machine import format_bytes, format_seconds
from mlcc_core.study.survey import Sample


def describe_method(system: str, method: str, samples: list[Sample]) -> str:
    frames = Counter(sample.phase for sample in samples)
    solvated = [sample for sample in samples if sample.phase == "solution"]
    first = solvated[0]
    atoms = ", ".join(f"{region} {count}" for region, count in first.atoms.items())
    n_ao = sorted({extreme(sample.n_ao for sample in solvated) for extreme in (min, max)})
    memory = max(max(sample.least_memory.values()) for sample in samples)
    seconds = sum(sum(sample.seconds.values()) for sample in samples)
    return (
        f"{system} with {method}: {frames['solution']} in solution and bare, {frames['gas']} in the gas\n"
        f"  Atoms of frame {first.frame}: {atoms}. AOs of a frame: {' to '.join(map(str, n_ao))}.\n"
        f"  A frame needs {format_bytes(memory)} of memory or more, up to "
        f"{format_bytes(max(sample.disk for sample in samples))} of disk while it runs, and about "
        f"{format_seconds(seconds / len(solvated))} on one core."
    )
