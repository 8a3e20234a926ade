"""The stages of a frame: what each reads, the options that it uses, and how it is run.

`chain`, a study's plan and the workflow's rules all follow from STAGES. A stage's module has its name, and
that module's `run` takes each input and each setting under its name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from mlcc_core.settings.method import ResolvedMethod


def _is_correlated(method: ResolvedMethod) -> bool:
    return bool(method.model.levels)


@dataclass(frozen=True)
class Stage:
    name: str
    inputs: tuple[str, ...] = ()  # earlier stages of the same cluster
    borrows: tuple[str, ...] = ()  # stores of a study's other clusters, which it can do without
    options: Callable[[ResolvedMethod], Any] | None = None
    uses_levels: bool = False  # of the atoms, which a stored cluster does not have
    applies: Callable[[ResolvedMethod], bool] = lambda method: True
    contains: tuple[str, ...] = ()  # stages that it runs by itself; it is then no link of a frame's chain
    is_pilot: bool = False  # every other frame waits for it
    checkpoints: str | None = None  # the stage, itself or an input, whose key names their folder
    keeps_checkpoints: bool = False  # for a later job of the same stage
    in_orbitals: bool = False  # its arrays fit only the very orbitals, signs included, of its `reference`
    light: bool = False  # it takes one thread and no memory budget, and no batch job
    large: bool = False  # its store is deleted once no job waits for it

    def settings(self, method: ResolvedMethod, levels: list[str]) -> dict[str, Any]:
        """The arguments of `run` that determine its numbers, besides the inputs."""
        options = {"options": self.options} | {
            f"{name}_options": STAGES[name].options for name in self.contains
        }
        settings = {name: of_method(method) for name, of_method in options.items() if of_method}
        return settings | ({"levels": levels} if self.uses_levels else {})


# A later stage has priority over an earlier one, so that few large stores exist at one time.
# The order of a stage's inputs enters its keys.
STAGES = {
    stage.name: stage
    for stage in (
        Stage("snapshot", light=True),
        Stage(
            "reference",
            inputs=("snapshot",),
            borrows=("bare_solute",),
            options=attrgetter("reference"),
            checkpoints="reference",
        ),
        Stage(
            "hartree_fock",
            inputs=("snapshot", "reference"),
            applies=lambda method: not _is_correlated(method),
            light=True,
        ),
        Stage(
            "cholesky",
            inputs=("snapshot", "reference"),
            options=attrgetter("cholesky"),
            applies=_is_correlated,
            in_orbitals=True,
            large=True,
        ),
        Stage(
            "partition",
            inputs=("snapshot", "reference", "cholesky"),
            borrows=("pilots",),
            options=attrgetter("partition"),
            uses_levels=True,
            applies=_is_correlated,
            checkpoints="partition",
            in_orbitals=True,
        ),
        Stage(
            "solve",
            inputs=("snapshot", "reference", "cholesky", "partition"),
            borrows=("searches", "bare_searches"),
            options=attrgetter("solve"),
            uses_levels=True,
            applies=_is_correlated,
            checkpoints="partition",  # so that a solve for more states finds an earlier one's
            keeps_checkpoints=True,
        ),
        Stage(
            "pilot",
            inputs=("snapshot",),
            contains=("reference", "cholesky", "partition"),
            uses_levels=True,
            applies=lambda method: bool(method.partition.tolerance_ev),
            checkpoints="pilot",
            is_pilot=True,
        ),
        Stage(
            "search",
            inputs=("snapshot",),
            borrows=("pilots",),
            contains=("reference", "cholesky", "partition", "solve"),
            uses_levels=True,
            applies=lambda method: bool(method.follow),
            checkpoints="search",
            is_pilot=True,
        ),
        Stage(
            "whole",
            inputs=("snapshot",),
            contains=("reference", "cholesky", "partition", "solve"),
            uses_levels=True,
            checkpoints="whole",
        ),
    )
}


def chain_stages(method: ResolvedMethod) -> list[Stage]:
    """The stages that lead from a snapshot to the Result of `method`."""
    return [
        stage for stage in STAGES.values() if stage.inputs and not stage.contains and stage.applies(method)
    ]
