"""The checks and the estimates that precede any costly step."""

import math
from dataclasses import dataclass, field, replace

from mlcc_core import cholesky, reference
from mlcc_core.active_space.costs import transition_costs, truncation_costs
from mlcc_core.basis.molecule import build_mole, count_pairs
from mlcc_core.cc.costs import count_operations
from mlcc_core.cc.solve import by_spin, solve_workspace
from mlcc_core.cc.space import Space
from mlcc_core.environment import costs as solvent_costs
from mlcc_core.model.errors import InputError
from mlcc_core.model.options import TRANSITION_TYPES, ReferenceOptions
from mlcc_core.model.records import CORRELATED_REGIONS, Cluster
from mlcc_core.runtime.memory import MB, resident
from mlcc_core.settings.method import ResolvedMethod
from mlcc_core.stages.cholesky import uses_mo_screening

INTERPRETER = 300 * MB  # Python with every library loaded and the kernels compiled
VECTOR_MARGIN = 1.25  # their number is only known afterwards, and the estimated memory must suffice
ROUNDING = 50 * MB  # so that the amount quoted is enough for a process that starts a little larger
START_SECONDS = 0.5
TYPICAL_ACTIVE = 15  # occupied orbitals, for a space that a tolerance will choose
NEGLIGIBLE_PAIR = 1e-3  # times the Cholesky threshold


@dataclass(frozen=True)
class StageCost:
    operations: float  # of a large matrix multiplication that would take as long
    memory: int  # the least bytes, beyond the interpreter's own
    optional: int = 0  # further bytes that it keeps in memory if the budget allows
    spills: bool = True  # whether those go to disk if it does not, or are computed again
    once: dict[str, float] = field(default_factory=dict)  # further operations, by the cached file they make

    def least_budget(self, interpreter: int = INTERPRETER) -> int:
        return ROUNDING * math.ceil((interpreter + self.memory) / ROUNDING)

    def peak_memory(self, budget: int) -> int:
        return max(self.least_budget(), min(budget, self.least_budget() + int(VECTOR_MARGIN * self.optional)))

    def scratch_disk(self, budget: int) -> int:
        return self.spills * max(0, self.optional - max(0, budget - self.least_budget()))

    def seconds(self, rate: float) -> float:
        """On a computer that multiplies matrices at `rate` operations a second."""
        return START_SECONDS + self.operations / rate


@dataclass(frozen=True)
class Costs:
    """Estimates for one cluster and method."""

    n_ao: int
    n_electrons: int
    orbitals: dict[str, list[int]]  # each level's own [occupied, virtual] counts
    n_cholesky: int
    disk: int  # bytes of the stored vectors
    stages: dict[str, StageCost]

    def least_budget(self, interpreter: int = INTERPRETER) -> int:
        return max(stage.least_budget(interpreter) for stage in self.stages.values())


def estimate_costs(cluster: Cluster, method: ResolvedMethod) -> Costs:
    """Raises InputError for a calculation that is seen at once to be impossible."""
    options = method.reference
    reference.check(cluster, options)
    mol = build_mole(cluster)
    n_ao, n_electrons = int(mol.nao), int(mol.nelectron)
    stages = {"reference": _reference_cost(cluster, options)}
    if not method.model.levels:
        return Costs(n_ao, n_electrons, {}, 0, 0, stages)

    method = replace(method, partition=method.partition.for_regions(cluster.regions))
    occupied, virtual = reference.count_orbitals(cluster, options)
    sizes = _level_sizes(cluster, method, occupied, virtual)
    n_mo, core = occupied + virtual, bool(cluster.core.any() or method.solve.core_orbitals)
    count, stages["cholesky"] = _cholesky_cost(cluster, method, n_mo)
    # Regions are split with the reference's own matrices.
    stages["partition"] = StageCost(0.0, stages["reference"].memory)
    if len(sizes) > 1 and method.partition.type in TRANSITION_TYPES:
        split = method.partition
        operations, workspace = transition_costs(occupied, virtual, count, split, core)
        most = transition_costs(occupied, virtual, math.ceil(VECTOR_MARGIN * count), split, core)[1]
        stages["partition"] = StageCost(operations, most.least, workspace.spill)

    stages["solve"] = _solve_cost(cluster, method, Space.from_levels(sizes), count, core)
    disk = cholesky.stored_bytes(count, n_mo, method.cholesky.threshold)
    return Costs(n_ao, n_electrons, sizes, count, disk, stages)


def _solve_cost(
    cluster: Cluster, method: ResolvedMethod, space: Space, n_cholesky: int, core: bool
) -> StageCost:
    options, most_vectors = method.solve, math.ceil(VECTOR_MARGIN * n_cholesky)
    thresholds = options.ground_state_threshold, options.excited_state_threshold
    responds = cluster.responds and options.solvent_response and options.states + options.triplets > 0
    operations, memory, spill = 0.0, solve_workspace(space, most_vectors, options, core).least, 0
    for number, spin in enumerate(by_spin(options)):
        workspace = solve_workspace(space, n_cholesky, spin, core)
        densities = responds or (options.needs_densities if spin.states else options.dipoles and not number)
        if options.truncation_ev and space.has_doubles:
            work, _, optional = truncation_costs(workspace, spin, densities, core)
            most = replace(workspace, n_cholesky=most_vectors)
            memory = max(memory, truncation_costs(most, spin, densities, core)[1])
        else:
            if method.follow:  # the memory must still suffice for the full search
                workspace = replace(workspace, states=1)
            work, optional = count_operations(workspace, *thresholds, densities), workspace.spill
            work -= number * count_operations(replace(workspace, states=0), *thresholds, False)
        operations, spill = operations + work, max(spill, optional)
        if responds:
            n_optimized = int(build_mole(reference.optimized_part(cluster, method.reference)).nao)
            sizes = cluster, n_optimized, spin.states + spin.triplets
            operations += solvent_costs.response_operations(*sizes)
            memory = max(memory, solvent_costs.response_memory(*sizes))
    return StageCost(operations, memory, spill)


def _reference_cost(cluster: Cluster, options: ReferenceOptions) -> StageCost:
    return StageCost(
        reference.count_operations(cluster, options),
        reference.minimum_memory(cluster, options),
        reference.integral_bytes(cluster, options),
        spills=options.algorithm == "fast",
        once=solvent_costs.species_operations(cluster),
    )


def _cholesky_cost(cluster: Cluster, method: ResolvedMethod, n_mo: int) -> tuple[int, StageCost]:
    """The number of vectors, and what it takes to make them."""
    options = method.cholesky
    mol = build_mole(reference.optimized_part(cluster, method.reference))
    n_ao, pairs = int(mol.nao), count_pairs(mol, NEGLIGIBLE_PAIR * options.threshold)
    count = cholesky.estimate_vectors(n_ao, n_mo, options.threshold, uses_mo_screening(cluster, options))
    return count, StageCost(
        cholesky.count_operations(n_ao, pairs, n_mo, count, options.threshold),
        cholesky.minimum_memory(n_ao, n_mo, options.threshold),
        4 * count * n_mo**2,
        spills=False,
    )


def check_budget(costs: Costs, budget: int) -> None:
    """Refuse a calculation that cannot run in this process within `budget` bytes."""
    needed = costs.least_budget(interpreter=max(INTERPRETER, resident()))
    if budget < needed:
        stage = max(costs.stages, key=lambda name: costs.stages[name].memory)
        raise InputError(
            f"This calculation needs at least {needed // MB} MB of memory, for its {stage} stage, but the "
            f"budget is {budget // MB} MB. Raise --memory, or make the calculation smaller."
        )


def _level_sizes(
    cluster: Cluster, method: ResolvedMethod, occupied: int, virtual: int
) -> dict[str, list[int]]:
    *inner_levels, lowest = method.partition.levels
    sizes, taken = {}, (0, 0)
    for level in inner_levels:
        within = _count_within(cluster, method, level, virtual / max(1, occupied))
        within = min(occupied, max(taken[0], within[0])), min(virtual, max(taken[1], within[1]))
        sizes[level], taken = [within[0] - taken[0], within[1] - taken[1]], within
    return sizes | {lowest: [occupied - taken[0], virtual - taken[1]]}


def _count_within(cluster: Cluster, method: ResolvedMethod, level: str, ratio: float) -> tuple[int, int]:
    """The orbitals of `level` and the levels above it. `ratio` is of virtual to occupied orbitals."""
    if method.partition.type in TRANSITION_TYPES:
        # What a threshold keeps is not known before the orbitals are; each state takes one pair at least.
        size = method.partition.sizes.get(level, {"occupied": TYPICAL_ACTIVE})
        occupied = int(size.get("occupied", len(method.partition.states) + method.partition.triplets))
        return occupied, int(size.get("virtual", occupied * ratio))
    outer = CORRELATED_REGIONS[CORRELATED_REGIONS.index(level) + 1 :]
    inner = replace(cluster, regions=["hf" if region in outer else region for region in cluster.regions])
    localization = method.partition.type.removesuffix("-pao")
    return reference.count_orbitals(inner, replace(method.reference, localization=localization))
