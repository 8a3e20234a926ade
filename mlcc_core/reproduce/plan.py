"""The jobs of a target, checked and costed before the first of them runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from mlcc_core.errors import InputError
from mlcc_core.machine import format_bytes, format_seconds, multiplication_rate
from mlcc_core.reproduce.cases import Case
from mlcc_core.schema import Section, read_yaml, validated
from mlcc_core.stages.costs import Costs, estimate_costs
from mlcc_core.stages.keys import store_key
from mlcc_core.stages.snapshot import fingerprint_of
from mlcc_core.study.config import locate

OUTCOME = "results/cases/{target}/{key}.json"


@dataclass(frozen=True)
class Plan:
    target: str
    settings: Section
    keys: list[str]  # in the order of the target's `cases`
    cases: dict[str, Case]
    costs: dict[str, Costs]
    threads: int
    rate: float  # of matrix multiplication here

    @property
    def outcomes(self) -> list[str]:
        return [OUTCOME.format(target=self.target, key=key) for key in self.keys]

    @property
    def least_memory(self) -> int:
        return max(costs.least_budget() for costs in self.costs.values())

    def seconds(self, key: str) -> float:
        return sum(stage.seconds(self.rate) for stage in self.costs[key].stages.values())

    def overview(self) -> str:
        seconds = [self.seconds(key) for key in self.cases]
        return (
            f"{self.target}: {len(self.cases)} calculations, one at a time, with up to "
            f"{max(costs.n_ao for costs in self.costs.values())} AOs.\n"
            f"  They take about {format_seconds(sum(seconds))} on {self.threads} cores of this kind, "
            f"the longest {format_seconds(max(seconds))}.\n"
            f"  They need {format_bytes(self.least_memory)} of memory or more, and "
            f"{format_bytes(max(costs.disk for costs in self.costs.values()))} or more in TMPDIR."
        )

    def check_memory(self, limit: int) -> None:
        if self.least_memory > limit:
            raise InputError(
                f"`{self.target}` needs {format_bytes(self.least_memory)} of memory, but "
                f"{format_bytes(limit)} are available. Raise `--resources mem_mb=...` if the computer has "
                "more, or take out its largest calculations."
            )


def plan_target(
    target: str, values: Mapping[str, Any], source: Path, folders: Sequence[Path], threads: int
) -> Plan:
    """The target's key in `values`, which came from `source`, or else in its own file under config/."""
    if target not in values:
        source = Path(locate(f"config/{target}.yaml", folders))
        values = read_yaml(source)
        if not isinstance(values, Mapping) or target not in values:
            raise InputError(f"{source} must have the key `{target}`.")
    module = import_module(f"mlcc_core.reproduce.{target}")
    settings = validated(module.Settings, values[target], f"{source}: {target}")
    keys, cases, costs = [], {}, {}
    for listed in module.cases(settings):
        case = _located(listed, folders)
        cluster = case.cut()
        # Times are comparable only at the same number of threads.
        how = {"method": case.method.model_dump(), "threads": threads}
        keys.append(key := store_key(case.job, [fingerprint_of(cluster)], how))
        if key not in cases:
            cases[key], costs[key] = case, estimate_costs(cluster, case.method)
    return Plan(target, settings, keys, cases, costs, threads, multiplication_rate(threads))


def _located(case: Case, folders: Sequence[Path]) -> Case:
    names = case.geometry.model_dump(include={"file", "topology"}, exclude_none=True)
    geometry = case.geometry.model_copy(update={key: locate(name, folders) for key, name in names.items()})
    return case.model_copy(update={"geometry": geometry})
