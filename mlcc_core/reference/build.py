"""The reference of a cluster, from initial guess to correlated space."""

from dataclasses import replace

import numpy as np

from mlcc_core.basis.localized import Localizer
from mlcc_core.basis.molecule import ao_atoms, build_mole
from mlcc_core.basis.operators import core_hamiltonian
from mlcc_core.basis.orthonormal import orthonormal_basis
from mlcc_core.environment.molecules import molecular_density
from mlcc_core.environment.surroundings import Environment, surround
from mlcc_core.model.options import ReferenceOptions
from mlcc_core.model.records import Array, Cluster, Reference
from mlcc_core.reference import multilevel_hf
from mlcc_core.reference.checks import check, optimized_part
from mlcc_core.reference.costs import minimum_memory
from mlcc_core.reference.space import HartreeFock, correlated_space
from mlcc_core.runtime.memory import remaining
from mlcc_core.scf.approximate import first_orbitals
from mlcc_core.scf.convergence import converge
from mlcc_core.scf.jk import jk_builder
from mlcc_core.scf.problem import Problem
from mlcc_core.scf.stability import lower_determinant
from mlcc_core.storage.checkpoints import NO_CHECKPOINT, Checkpoint


def build_reference(
    cluster: Cluster,
    options: ReferenceOptions,
    memory: int,
    solute_orbitals: Array | None = None,
    checkpoint: Checkpoint = NO_CHECKPOINT,
) -> Reference:
    """Converge Hartree-Fock, multilevel if there are frozen atoms, within `memory` bytes.

    `solute_orbitals`, the `all_occupied` of the bare solute, only shorten the iterations.
    """
    check(cluster, options)
    available = remaining(memory, minimum_memory(cluster, options), "The Hartree-Fock reference")
    part = optimized_part(cluster, options)
    localizer = Localizer(part, build_mole(part))
    basis = orthonormal_basis(localizer.overlap)
    environment = surround(cluster, localizer.mol, basis, options, available)
    problem, guess = _prepare(cluster, localizer, basis, environment, options, available, solute_orbitals)
    if saved := checkpoint.load():
        guess = _completed(problem, localizer, saved["occupied"])
    try:
        solution, iterations = converge(problem, guess, options.threshold, checkpoint=checkpoint)
    finally:  # a catastrophe is the real cause, whether the SCF has converged or not
        if environment.classical:
            environment.classical.check_moments()
    warnings, polarization = [], environment.polarization()
    if lower := lower_determinant(localizer, problem, solution):
        solution, more = converge(problem, lower.orbitals, options.threshold, second_order=True)
        iterations, polarization = iterations + more, environment.polarization()
        warnings.append(
            "The first Hartree-Fock solution was a saddle point, and the lower one that is used may break "
            "the symmetry. Such a system often needs more than one determinant: doubt its excitations."
        )
    occupied, virtual = problem.basis @ solution.occupied, problem.basis @ solution.virtual
    energies = np.split(solution.orbital_energies(), [solution.n_occupied])
    state = HartreeFock(solution.energy, occupied, virtual, *energies)
    reference = correlated_space(localizer, state, options)
    if part is not cluster:
        reference = _over_all_aos(cluster, reference)
    return replace(
        reference,
        iterations=iterations,
        warnings=warnings + reference_warnings(part, state),
        polarization=polarization,
    )


def _prepare(
    cluster: Cluster,
    localizer: Localizer,
    basis: Array,
    environment: Environment,
    options: ReferenceOptions,
    available: int,
    solute_orbitals: Array | None,
) -> tuple[Problem, Array]:
    """The problem of the localizer's atoms, and its initial guess.

    The molecules are solved first, so that their integrals are gone before the cluster's are made.
    """
    mol, has_frozen = localizer.mol, cluster.atoms_in("frozen").any()
    density = (
        None if has_frozen else molecular_density(cluster, mol, solute_orbitals, options.algorithm, available)
    )
    jk = jk_builder(localizer.cluster, mol, options.algorithm, available, cluster.is_polarizable)
    problem = Problem(
        hamiltonian=core_hamiltonian(mol) + environment.potential,
        jk=jk,
        basis=basis,
        n_occupied=mol.nelectron // 2,
        constant=environment.energy,
        reaction=environment.reaction(mol, jk, available),
    )
    if density is not None:
        return problem, first_orbitals(problem, density)
    if environment.occupied is not None:
        return problem, _completed(problem, localizer, environment.occupied)
    active, frozen = multilevel_hf.start_from_atoms(localizer, problem, options.localization)
    problem = multilevel_hf.active_problem(localizer, problem, active, frozen)
    return problem, np.eye(problem.basis.shape[1])


def _completed(problem: Problem, localizer: Localizer, occupied: Array) -> Array:
    """Orbitals in the problem's basis, the first of which span `occupied`, given over the AOs."""
    return np.linalg.qr(problem.basis.T @ (localizer.overlap @ occupied), mode="complete")[0]


def _over_all_aos(cluster: Cluster, reference: Reference) -> Reference:
    """The orbitals with zeros for the AOs of the frozen atoms."""
    rows = ~cluster.atoms_in("frozen")[ao_atoms(build_mole(cluster))]

    def padded(orbitals: Array) -> Array:
        whole = np.zeros((len(rows), orbitals.shape[1]))
        whole[rows] = orbitals
        return whole

    return replace(
        reference, coefficients=padded(reference.coefficients), all_occupied=padded(reference.all_occupied)
    )


def reference_warnings(cluster: Cluster, state: HartreeFock) -> list[str]:
    warnings = []
    n_ao, n_orbitals = len(state.occupied), state.occupied.shape[1] + state.virtual.shape[1]
    if n_orbitals < n_ao and not cluster.atoms_in("frozen").any():
        warnings.append(
            f"The basis is nearly dependent: {n_ao - n_orbitals} of {n_ao} functions were left out."
        )
    highest = state.occupied_energies.max(initial=-np.inf)
    if highest > state.virtual_energies.min(initial=np.inf):
        warnings.append(
            "An occupied orbital lies above a virtual one: a closed shell may not describe this system."
        )
    # Point charges shift every orbital energy by the potential of their own surface.
    if highest > 0 and not len(cluster.charge_values) and not cluster.is_polarizable:
        warnings.append(
            f"The highest occupied orbital is unbound ({highest:+.3f} hartree), so the excitations depend "
            "strongly on the basis. Add diffuse functions or solvent."
        )
    return warnings
