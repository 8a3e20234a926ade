"""The checks and the estimates that precede any costly step."""

import math
from dataclasses import dataclass, replace

from mlcc_core import cholesky, reference
from mlcc_core.cc.solve import solve_workspace
from mlcc_core.cc.space import Space
from mlcc_core.errors import InputError
from mlcc_core.memory import MB, resident
from mlcc_core.molecule import build_mole
from mlcc_core.orbitals.transition import transition_workspace
from mlcc_core.records import CORRELATED_REGIONS, Cluster
from mlcc_core.settings import TRANSITION_TYPES, Method
from mlcc_core.stages.cholesky import uses_mo_screening

INTERPRETER = 300 * MB  # Python with every library loaded and the kernels compiled
SPARE_VECTORS = 1.25  # their number is only known afterwards, and the estimated memory must suffice
ROUNDING = 50 * MB  # so that the amount quoted is enough for a process that starts a little larger


@dataclass(frozen=True)
class Costs:
    """Estimates for one cluster and method."""

    n_ao: int
    n_electrons: int
    orbitals: dict[str, list[int]]  # each level's own [occupied, virtual] counts
    n_cholesky: int
    disk: int  # bytes of the stored vectors
    memory: dict[str, int]  # the least bytes of each stage, beyond the interpreter's own

    def least_budget(self, stage: str | None = None, interpreter: int = INTERPRETER) -> int:
        """For one stage, or for all of them in turn."""
        needed = interpreter + (self.memory[stage] if stage else max(self.memory.values()))
        return ROUNDING * math.ceil(needed / ROUNDING)


def estimate_costs(cluster: Cluster, method: Method) -> Costs:
    """Raises InputError for a calculation that is seen at once to be impossible."""
    options = method.reference_options()
    reference.check(cluster, options)
    mol = build_mole(cluster)
    n_ao, n_electrons = int(mol.nao), int(mol.nelectron)
    memory = {"reference": reference.minimum_memory(cluster, options)}
    if not method.correlated_levels:
        return Costs(n_ao, n_electrons, {}, 0, 0, memory)

    occupied, virtual = reference.count_orbitals(cluster, options)
    sizes = _level_sizes(cluster, method, occupied, virtual)
    n_mo, integrals = occupied + virtual, method.cholesky_options()
    used = int(build_mole(reference.optimized_part(cluster, options)).nao)
    count = cholesky.estimate_vectors(used, n_mo, integrals.threshold, uses_mo_screening(cluster, integrals))
    memory["cholesky"] = cholesky.minimum_memory(used, n_mo, integrals.threshold)
    most, core = math.ceil(SPARE_VECTORS * count), bool(cluster.core.any() or method.core_orbitals)
    memory["solve"] = solve_workspace(Space.from_levels(sizes), most, method.solve_options(), core).least
    memory["partition"] = memory["reference"]
    if len(sizes) > 1 and method.orbitals.type in TRANSITION_TYPES:
        split = method.partition_options()
        memory["partition"] = transition_workspace(occupied, virtual, most, split, core).least
    return Costs(n_ao, n_electrons, sizes, count, 4 * count * n_mo * (n_mo + 1), memory)


def check_budget(costs: Costs, budget: int) -> None:
    """Refuse a calculation that cannot run in this process within `budget` bytes."""
    needed = costs.least_budget(interpreter=max(INTERPRETER, resident()))
    if budget < needed:
        stage = max(costs.memory, key=costs.memory.__getitem__)
        raise InputError(
            f"This calculation needs at least {needed // MB} MB of memory, for its {stage} stage, but the "
            f"budget is {budget // MB} MB. Raise --memory, or make the calculation smaller."
        )


def _level_sizes(cluster: Cluster, method: Method, occupied: int, virtual: int) -> dict[str, list[int]]:
    *inner_levels, lowest = method.correlated_levels
    sizes, taken = {}, (0, 0)
    for level in inner_levels:
        within = _count_within(cluster, method, level, virtual / max(1, occupied))
        within = min(occupied, max(taken[0], within[0])), min(virtual, max(taken[1], within[1]))
        sizes[level], taken = [within[0] - taken[0], within[1] - taken[1]], within
    return sizes | {lowest: [occupied - taken[0], virtual - taken[1]]}


def _count_within(cluster: Cluster, method: Method, level: str, ratio: float) -> tuple[int, int]:
    """The orbitals of `level` and the levels above it. `ratio` is of virtual to occupied orbitals."""
    if method.orbitals.type in TRANSITION_TYPES:
        # What a threshold keeps is not known before the orbitals are; each state takes one pair at least.
        size = method.orbitals.sizes()[level]
        occupied = int(size.get("occupied", len(method.partition_options().states)))
        return occupied, int(size.get("virtual", occupied * ratio))
    outer = CORRELATED_REGIONS[CORRELATED_REGIONS.index(level) + 1 :]
    inner = replace(cluster, regions=["hf" if region in outer else region for region in cluster.regions])
    return reference.count_orbitals(inner, method.reference_options())
