"""The memory and the work of transition orbitals, and of a truncated model."""

from dataclasses import replace

from mlcc_core.active_space import densities
from mlcc_core.active_space.spins import each_spin, solver_options
from mlcc_core.cc import search
from mlcc_core.cc.costs import PER_NUMBER, Workspace, count_operations, product_operations
from mlcc_core.cc.solve import solve_workspace
from mlcc_core.cc.space import Space
from mlcc_core.cc.spin import Spin
from mlcc_core.cholesky.costs import is_compact
from mlcc_core.model.options import PartitionOptions, SolveOptions

FUNCTIONS_PER_ORBITAL, LAPLACE_POINTS = 0.8, 5  # of a large molecule's doubles
# The shares of the virtual orbitals and of the Cholesky vectors that the screening keeps
VIRTUAL_SHARE, AUXILIARY_SHARE = 0.55, 0.45
TYPICAL_NEIGHBOURS = 2  # candidates beyond the wanted states
# The shares that a truncation to 0.02 eV keeps: of the orbitals, and of the vectors of model and correction
TRUNCATED_VIRTUALS = {"cc2": 0.6, "ccsd": 0.75}
FEW_FUNCTIONS, MANY_FUNCTIONS = 0.29, 0.7


def transition_costs(
    o: int, v: int, n_cholesky: int, options: PartitionOptions, core: bool
) -> tuple[float, Workspace]:
    """The operations, and the workspace of the step that needs most memory."""
    operations, workspaces, functions = 0.0, [], 0
    if uses_few_functions(o, v, options, core):
        few = min(n_cholesky, round(FUNCTIONS_PER_ORBITAL * (o + v)))
        if not is_compact(n_cholesky, o + v):  # or else they come with the vectors
            operations = n_cholesky * (o + v) * ((o + v) * (few + PER_NUMBER) + o * n_cholesky) / 2
        n_cholesky, functions = few, 32 * n_cholesky**2
    for spin in each_spin(options):
        count = max(spin.states)
        workspaces.append(transition_workspace(o, v, n_cholesky, spin, core))
        operations += transition_operations(workspaces[-1], spin)
        if options.tolerance_ev or can_screen(o, v):
            workspaces.append(screening_workspace(o, v, n_cholesky, count, core, workspaces[-1].spin))
            operations += screening_operations(o, v, n_cholesky, count)
        if options.tolerance_ev:
            operations += TYPICAL_NEIGHBOURS * _density_operations(o, v, n_cholesky)
    largest = max(workspaces, key=lambda workspace: workspace.least)
    return operations, replace(largest, set_aside=max(largest.set_aside, functions))


def uses_few_functions(o: int, v: int, options: PartitionOptions, core: bool) -> bool:
    """A large molecule's CCS roots and their doubles only rank the orbitals, for which few vectors do."""
    return densities.is_large(o, v) and options.type != "cnto" and not options.tolerance_ev and not core


def can_screen(o: int, v: int) -> bool:
    """Beyond this size the paper's orbitals cost O(N⁴), and the screening would cost more than all else."""
    return not densities.is_large(o, v)


def _doubles_numbers(o: int, v: int, n_cholesky: int, core: bool) -> int:
    """In the factors of the doubles, and in what is made of them."""
    if densities.is_large(o, v) and not core:
        return 3 * o * v * n_cholesky + 12 * n_cholesky**2
    tile = min(o * v, densities.tile_rows(o, v)) * o * v
    return 2 * o * v * n_cholesky + 3 * (o + v) * n_cholesky + 4 * tile


def _density_operations(o: int, v: int, n_cholesky: int) -> float:
    """For one state, counted as in `cc.costs`."""
    factors = 2 * o * v**2 * n_cholesky
    if densities.is_large(o, v):
        return factors + LAPLACE_POINTS * o * v * n_cholesky * (6 * n_cholesky + 2 * (o + v))
    return factors + (o * v) ** 2 * (2.5 * n_cholesky + v)


def transition_workspace(o: int, v: int, n_cholesky: int, options: PartitionOptions, core: bool) -> Workspace:
    """For the `options` of one spin."""
    thresholds = options.ground_state_threshold, options.excited_state_threshold
    space = Space(o, v, o, v) if options.type == "cnto" else Space(o, v)
    workspace = solve_workspace(
        space, n_cholesky, solver_options(options, max(options.states), *thresholds), core
    )
    doubles = (
        0
        if options.type == "nto"
        else _doubles_numbers(o, v, n_cholesky, core) * (8 if workspace.precise else 4)
    )
    return replace(workspace, set_aside=doubles)


def transition_operations(workspace: Workspace, options: PartitionOptions) -> float:
    s, thresholds = workspace.space, (options.ground_state_threshold, options.excited_state_threshold)
    each = _density_operations(s.n_occupied, s.n_virtual, workspace.n_cholesky)
    return (
        count_operations(workspace, *thresholds, False) + (options.type != "nto") * len(options.states) * each
    )


def screening_workspace(o: int, v: int, n_cholesky: int, count: int, core: bool, spin: Spin) -> Workspace:
    """At its largest. The doubles of a core excitation are few, and are not cut."""
    return Workspace(
        Space(o, v, o, v), n_cholesky, search.most_followed(count) + search.MOST_OTHER_HOLES, core, spin=spin
    )


def screening_operations(o: int, v: int, n_cholesky: int, count: int) -> float:
    kept, n_auxiliary = round(VIRTUAL_SHARE * v), round(AUXILIARY_SHARE * n_cholesky)
    model = Workspace(Space(o, v, o, kept), n_auxiliary, search.most_followed(count), False)
    mp2 = (o * v) ** 2 * (n_auxiliary + v)
    return mp2 + count_operations(model, 1e-3, search.GUESS_THRESHOLD, False)


def loosened(options: SolveOptions) -> SolveOptions:
    """With thresholds that leave errors of about a tenth of the truncation's tolerance."""
    threshold = min(1e-3, (options.truncation_ev or 0.0) / 20)
    return replace(
        options,
        ground_state_threshold=max(options.ground_state_threshold, threshold / 4),
        excited_state_threshold=max(options.excited_state_threshold, threshold),
    )


def truncation_costs(
    model: Workspace, options: SolveOptions, strengths: bool, core: bool
) -> tuple[float, int, int]:
    """The operations, the least bytes and the optional ones. The untruncated `model` must fit too."""
    s, J, options = model.space, model.n_cholesky, loosened(options)
    thresholds = options.ground_state_threshold, options.excited_state_threshold
    scale = (0.02 / (options.truncation_ev or 0.02)) ** 0.2
    v = max(
        s.v_t * s.has_cc2_level, min(s.v, round(scale * TRUNCATED_VIRTUALS["ccsd" if s.o_t else "cc2"] * s.v))
    )
    few, many = (
        J if s.o_t or core else min(J, round(scale * share * J)) for share in (FEW_FUNCTIONS, MANY_FUNCTIONS)
    )
    whole = Workspace(replace(s, o_t=0, v_t=0), many, model.states, core, 0, model.spin, model.adc)
    small = replace(whole, space=replace(whole.space, v=v), n_cholesky=few)
    # The correction is a few ground-state iterations and a product for each state and its neighbours.
    operations = count_operations(replace(whole, states=0), 0.3, 1.0, False)
    corrected = model.states + TYPICAL_NEIGHBOURS
    operations += corrected * product_operations(whole)
    # The truncated model gives the other half of the correction, and then converges its roots again.
    operations += (3 * corrected + 3 * model.states * strengths) * product_operations(small)
    operations += count_operations(small, *thresholds, strengths and not s.o_t)
    if s.o_t:
        ccsd = replace(whole, space=replace(s, v=v, v_t=min(v, s.v_t)), n_cholesky=J)
        operations += count_operations(ccsd, *thresholds, strengths)
    functions = 32 * J**2
    least = max(model.least, functions, whole.least + small.least)
    return operations, least, max(whole.spill + small.spill, ccsd.spill if s.o_t else 0)
