"""The memory, disk and work of a reference, estimated before it is computed."""

import math

import numpy as np

from mlcc_core.basis.molecule import build_mole, count_pairs
from mlcc_core.environment import costs as solvent_costs
from mlcc_core.environment.molecules import OPERATOR_BYTES, split_molecules
from mlcc_core.model.options import ReferenceOptions
from mlcc_core.model.records import Cluster
from mlcc_core.reference.checks import optimized_part
from mlcc_core.runtime.memory import MB
from mlcc_core.scf.auxiliary import auxiliary_mole
from mlcc_core.scf.convergence import DIIS_SIZE
from mlcc_core.scf.exact import ExactJK
from mlcc_core.scf.fitted import BLOCK, LEAST_BLOCKS, PAIR_THRESHOLD, FittedJK
from mlcc_core.scf.jk import is_fitted

MATRICES = 2 * DIIS_SIZE + 20  # of the AO size, alive at once
BUFFERS = 60 * MB  # of BLAS, the free atoms and molecules, and the point charges
COMPILER = 200 * MB  # Numba, on the run that compiles the kernels
PER_MOLECULE = 30_000  # bytes of Python objects and surface points

# What one of these costs, in operations of a large matrix multiplication
THREE_CENTRE_INTEGRAL, FOUR_CENTRE_INTEGRAL, CHARGE_INTEGRAL = 600, 4000, 2000
GATHERED_NUMBER = 200
POLARIZED_MOLECULE = 3e9
WITH_APPROXIMATION = 0.65  # of the cost of plain iterations
EFFICIENCY = 0.7  # of the exchange's products, half of which have single precision


def minimum_memory(cluster: Cluster, options: ReferenceOptions) -> int:
    """The bytes that the reference needs beyond the interpreter's own, when it keeps no integrals."""
    part = optimized_part(cluster, options)
    mol = build_mole(part)
    needed = BUFFERS + MATRICES * 8 * int(mol.nao) ** 2 + solvent_costs.memory(cluster)
    if is_fitted(mol, options.algorithm, cluster.is_polarizable):
        needed += FittedJK.working_bytes(mol, auxiliary_mole(part, mol))
    if part is cluster:
        return needed
    molecules = split_molecules(cluster)
    sizes = np.array([(molecule.mol.natm, 8 * int(molecule.mol.nao) ** 2) for molecule in molecules])
    operators = np.minimum(4 * sizes.prod(axis=1), OPERATOR_BYTES)
    padded = 16 * sum(int(molecule.mol.nao) for molecule in molecules) * int(mol.nao)
    return needed + COMPILER + padded + int(np.sum(MATRICES * sizes[:, 1] + operators + PER_MOLECULE))


def integral_bytes(cluster: Cluster, options: ReferenceOptions) -> int:
    """The integrals that are kept if memory allows. If not, fitted ones go to disk and exact ones go."""
    part = optimized_part(cluster, options)
    mol = build_mole(part)
    if is_fitted(mol, options.algorithm, cluster.is_polarizable):
        return 8 * count_pairs(mol, PAIR_THRESHOLD) * int(auxiliary_mole(part, mol).nao)
    return ExactJK.stored_bytes(mol.nao)


def count_operations(cluster: Cluster, options: ReferenceOptions) -> float:
    """Counted as in `cc.costs`."""
    part = optimized_part(cluster, options)
    mol = build_mole(part)
    n_ao, n_occupied, pairs = int(mol.nao), mol.nelectron // 2, count_pairs(mol, PAIR_THRESHOLD)
    iterations = 2 - 2 * math.log10(options.threshold)
    total = 30 * iterations * n_ao**3 + CHARGE_INTEGRAL * pairs * len(cluster.charge_values)
    total += solvent_costs.reference_operations(cluster, n_ao)
    if part is not cluster:
        total += len(cluster.molecule_charges) * (POLARIZED_MOLECULE + 3 * CHARGE_INTEGRAL * pairs)
    if not is_fitted(mol, options.algorithm, cluster.is_polarizable):
        # Beyond a few hundred AOs the integrals do not fit, and most iterations compute most of them.
        passes = 1 if n_ao < 300 else iterations / 2
        return total + passes * FOUR_CENTRE_INTEGRAL * pairs**2 / 2
    n_fitting = int(auxiliary_mole(part, mol).nao)
    if n_fitting >= LEAST_BLOCKS * BLOCK:
        iterations *= WITH_APPROXIMATION
    exchange = 0.75 * n_occupied * (4 * pairs + n_ao**2) / EFFICIENCY + 2 * GATHERED_NUMBER * pairs
    return total + n_fitting * (pairs * (THREE_CENTRE_INTEGRAL + n_fitting) + iterations * exchange)
