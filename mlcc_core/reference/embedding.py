"""Frozen molecules as one matrix over the AOs of the optimised atoms, and one constant.

    V = Σ_m [ nuclei, core potentials and fitted density of m  −  K_m  +  Σ_i B_i |i⟩⟨i| ]

The last term is Huzinaga's −FP − PF for orbitals i that are eigenfunctions of F, with B_i = −2ε_i. It
keeps the optimised electrons out of the frozen orbitals without any AO on the frozen atoms.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from pyscf import gto, lib
from pyscf.gto import moleintor

from mlcc_core.molecule import moved
from mlcc_core.records import Array, Cluster
from mlcc_core.reference.auxiliary import auxiliary_mole
from mlcc_core.reference.electrostatics import (
    DensityFunctions,
    Sources,
    join,
    point_sources,
    potential_at,
    source_potential,
)
from mlcc_core.reference.fitted import METRIC_THRESHOLD
from mlcc_core.reference.operators import CHARGE_BATCH_BYTES, charge_positions
from mlcc_core.reference.orthonormal import inverse_cholesky, magnification
from mlcc_core.reference.polarization import Polarized, atomic_fields
from mlcc_core.reference.threads import each_on_one_thread

logger = logging.getLogger(__name__)

# An anion's own levels lie near or above zero, where −2ε would leave them among the low virtual orbitals.
LEAST_SHIFT = 1.0
# A molecule is near if the optimised AOs can describe this much of its occupied orbitals.
NEAR_WEIGHT = 1e-3
NEGLIGIBLE_OVERLAP = 1e-4  # of an AO with a frozen molecule's, after magnification


def embed(cluster: Cluster, mol: gto.Mole, basis: Array, frozen: Sequence[Polarized]) -> tuple[Array, float]:
    """The potential of `frozen` and the point charges over the AOs of `mol`, and all energy without them.

    `basis` holds orthonormal combinations of these AOs. The energy has every term in which no optimised
    electron takes part, except that of the point charges among themselves.
    """
    weights = magnification(basis)
    kinds: dict[int, tuple[gto.Mole, DensityFunctions]] = {}
    for each in frozen:
        molecule = each.molecule
        if molecule.kind not in kinds:
            auxiliary = auxiliary_mole(molecule.cluster, molecule.mol, all_reached=True)
            kinds[molecule.kind] = auxiliary, DensityFunctions(auxiliary)

    def describe(each: Polarized) -> tuple[Sources, tuple[Array, Array] | None]:
        template, functions = kinds[each.molecule.kind]
        auxiliary = moved(template, each.molecule.mol.atom_coords())
        metric = auxiliary.intor("int2c2e")
        sources = _fit_density(each, auxiliary, metric, functions)
        return sources, _short_range(mol, basis, weights, each, auxiliary, metric)

    potential, n_near = np.zeros((mol.nao, mol.nao)), 0
    parts = [point_sources(charge_positions(cluster), cluster.charge_values)]
    for sources, short_range in each_on_one_thread(describe, frozen, lib.num_threads()):
        parts.append(sources)
        if short_range is not None:
            potential[np.ix_(short_range[0], short_range[0])] += short_range[1]
            n_near += 1
    logger.info("Embedding: %d frozen molecules, %d of them with exchange", len(frozen), n_near)
    sources = join(parts)
    potential += source_potential(mol, sources, weights)
    nuclei = mol.energy_nuc() + mol.atom_charges() @ potential_at(mol.atom_coords(), sources)
    return potential, float(nuclei) + _frozen_energy(cluster, frozen)


def _frozen_energy(cluster: Cluster, frozen: Sequence[Polarized]) -> float:
    """The molecules' own energies, and that of their moments with one another and the point charges."""
    molecules, moments = [each.molecule for each in frozen], [each.moments for each in frozen]
    # Each pair of molecules is met twice.
    fields = atomic_fields(cluster, molecules, [own / 2 for own in moments])
    return sum(each.energy for each in frozen) + float(np.vdot(np.vstack(moments), np.vstack(fields)))


def _fit_density(each: Polarized, auxiliary: gto.Mole, metric: Array, functions: DensityFunctions) -> Sources:
    """The Coulomb fit that has the molecule's exact charge and dipole."""
    mol, density = each.molecule.mol, 2 * each.occupied @ each.occupied.T
    projections = np.zeros(auxiliary.nao)
    for aos, half in _half_transformed(mol, mol, auxiliary, np.arange(mol.nbas), each.occupied):
        projections += 2 * np.tensordot(half, each.occupied[aos].T)
    centre = mol.atom_coords().mean(axis=0)
    dipole = np.tensordot(mol.intor("int1e_r"), density) - mol.nelectron * centre
    used = np.flatnonzero(functions.used)
    kept, inverse = inverse_cholesky(metric[np.ix_(used, used)], METRIC_THRESHOLD)
    used = used[kept]
    # Over functions that are orthonormal in the metric, the constraints take the shortest correction.
    totals, free = (
        functions.totals(mol.atom_coords() - centre)[:, used] @ inverse.T,
        inverse @ projections[used],
    )
    free += np.linalg.lstsq(totals, np.append(mol.nelectron, dipole) - totals @ free)[0]
    electrons = np.zeros(auxiliary.nao)
    electrons[used] = free @ inverse
    return functions.sources(mol, electrons)


def _short_range(
    mol: gto.Mole, basis: Array, weights: Array, each: Polarized, auxiliary: gto.Mole, metric: Array
) -> tuple[Array, Array] | None:
    """The AOs that a frozen molecule reaches, and its exchange, shifts and core potentials there."""
    own, offsets = each.molecule.mol, mol.ao_loc_nr()
    cross = gto.intor_cross("int1e_ovlp", mol, own)
    reached = np.maximum.reduceat(np.abs(cross).max(axis=1) * weights, offsets[:-1]) > NEGLIGIBLE_OVERLAP
    aos = np.flatnonzero(np.repeat(reached, np.diff(offsets)))
    overlaps = cross[aos] @ each.occupied
    if np.sum((overlaps.T @ basis[aos]) ** 2) < NEAR_WEIGHT:
        return None
    block = overlaps * np.maximum(-2 * each.levels, LEAST_SHIFT) @ overlaps.T
    kept, inverse = inverse_cholesky(metric, METRIC_THRESHOLD)
    fitted = np.empty((len(kept), each.occupied.shape[1], len(aos)))
    for rows, half in _half_transformed(mol, own, auxiliary, np.flatnonzero(reached), each.occupied):
        fitted[:, :, np.searchsorted(aos, rows)] = np.tensordot(inverse, half[kept], 1)
    factor = fitted.reshape(-1, len(aos))
    block -= factor.T @ factor
    if own.has_ecp():
        bare = mol.copy()
        bare._ecpbas = bare._ecpbas[:0]
        both = gto.conc_mol(bare, own)
        block += both.intor("ECPscalar", shls_slice=(0, mol.nbas, 0, mol.nbas))[np.ix_(aos, aos)]
    return aos, block


def _half_transformed(
    mol: gto.Mole, own: gto.Mole, auxiliary: gto.Mole, shells: Array, orbitals: Array
) -> Iterator[tuple[Array, Array]]:
    """Batches of the AOs μ of `shells` in `mol`, each with (P|iμ) for the `orbitals` i of `own`."""
    tables = gto.conc_env(own._atm, own._bas, own._env, auxiliary._atm, auxiliary._bas, auxiliary._env)
    atm, bas, env = gto.conc_env(*tables, mol._atm, mol._bas[shells], mol._env)
    name, first = mol._add_suffix("int3c2e"), own.nbas + auxiliary.nbas
    sizes = np.diff(mol.ao_loc_nr())
    aos = np.flatnonzero(np.repeat(np.isin(np.arange(mol.nbas), shells), sizes))
    starts = np.append(0, np.cumsum(sizes[shells]))
    step = max(1, CHARGE_BATCH_BYTES // int(8 * sizes.max() * own.nao * auxiliary.nao))
    for start in range(0, len(shells), step):
        stop = min(start + step, len(shells))
        batch = (first + start, first + stop, 0, own.nbas, own.nbas, first)
        values = moleintor.getints3c(name, atm, bas, env, batch, cintopt=lib.c_null_ptr())
        yield aos[starts[start] : starts[stop]], orbitals.T @ values.T
