"""The lowest CC2 states, approximately, before any space is built for them.

CCS puts states in another order than the correlated models do, so a space built from its lowest roots can
lack the state that is wanted. Here every CCS root that could come down is followed in a reduced MLCC2, whose
doubles have all holes, the leading MP2 natural virtual orbitals, and those roots' particles. It favours no
root, and costs about a tenth of CC2.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcc_core.active_space import natural
from mlcc_core.active_space.costs import screening_workspace
from mlcc_core.active_space.levels import assemble
from mlcc_core.active_space.spins import solver_options
from mlcc_core.cc import auxiliary, search
from mlcc_core.cc.calculation import States
from mlcc_core.cc.doubles import PerturbativeDoubles
from mlcc_core.cc.preconditioner import ApproximateCCS, SingleHoleStates
from mlcc_core.cc.solve import lowest_states
from mlcc_core.cc.space import Packing
from mlcc_core.cc.spin import Spin
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.options import PartitionOptions
from mlcc_core.model.records import HARTREE_EV, Array, Reference

log = logging.getLogger(__name__)

AUXILIARY_WEIGHT = 1e-3  # hartree
OCCUPATION = 1e-3  # of an MP2 natural orbital
PARTICLE_WEIGHT = 5e-3  # summed over the CCS roots
GROUND_THRESHOLD = 3e-3
ERROR = 0.012  # hartree, of one screened energy against another


@dataclass(frozen=True)
class Screening:
    states: States
    ccs_energies: Array  # of each of the states, which is what a space that lacks it gives
    vectors: Any  # the Cholesky vectors over the natural auxiliary functions

    def candidates(self, numbers: Sequence[int], window: float) -> Array:
        """The indices of the states that either level puts within `window` of those `numbers`, from 1."""
        wanted = self.states.energies[np.array(numbers) - 1]
        lowest = np.minimum(self.states.energies, self.ccs_energies)
        near = (lowest[:, None] < wanted + window) & (self.states.energies[:, None] > wanted - window)
        return np.flatnonzero(near.any(axis=1))


def screen_states(
    reference: Reference, vectors: Any, spin: PartitionOptions, core: Sequence[int], memory: int
) -> Screening:
    """At least the states of one `spin`, if there are as many."""
    count = max(spin.states)
    ccs, functions, density = _ccs_and_mp2(reference, vectors, count, core, memory, spin.triplets > 0)
    o, v = ccs.singles.shape[1:]
    particles = np.tensordot(ccs.singles, ccs.singles, ([0, 1], [0, 1]))
    weights, orbitals = np.linalg.eigh(density / OCCUPATION + particles / PARTICLE_WEIGHT)
    # A core hole relaxes into orbitals, and needs auxiliary functions, that the ground state hardly uses.
    active = np.full(v, True) if core else weights >= min(1.0, weights.max())
    blocks = [(np.eye(o), orbitals[:, active]), (np.eye(o)[:, :0], orbitals[:, ~active])]
    partition = assemble(reference, ["cc2", "ccs"], blocks)
    if not core:
        vectors = auxiliary.in_auxiliary_basis(vectors, functions)

    # The effective Jacobian has poles from the lowest doubles on, and roots that high stay those of CCS.
    gaps = reference.orbital_energies[o:] - reference.orbital_energies[:o, None]
    pole = gaps.min() + (gaps[core] if core else gaps).min()
    n_low = int(np.count_nonzero(ccs.energies < pole - search.CC2_WINDOW))
    if n_low < count:
        return Screening(ccs, ccs.energies, vectors)
    ccs, numbers = ccs.take(slice(n_low)), [hole + 1 for hole in core]
    options = solver_options(
        replace(spin, core_orbitals=numbers), n_low, GROUND_THRESHOLD, search.GUESS_THRESHOLD
    )
    states = lowest_states(vectors, reference, partition, options, memory, guess=ccs)
    log.info(
        "Screening with %d virtual orbitals and %d vectors: %s eV",
        *(active.sum(), len(vectors), np.round(HARTREE_EV * states.energies, 2)),
    )
    overlaps = states.overlaps(ccs)
    return Screening(states, overlaps @ ccs.energies / overlaps.sum(axis=1), vectors)


def _ccs_and_mp2(
    reference: Reference, source: Any, count: int, core: Sequence[int], memory: int, triplet: bool
) -> tuple[States, Array, Array]:
    """The CCS roots, the natural auxiliary functions, and MP2's density in the virtual orbitals."""
    o, fock = reference.n_occupied, np.diag(reference.orbital_energies)
    workspace = screening_workspace(o, len(fock) - o, len(source), count, False, Spin(triplet))
    s = workspace.space
    vectors = Vectors(source, None, s, workspace.scratch(memory), np.float32)
    matrix = ApproximateCCS(source, None, vectors, fock, triplet)
    holes = SingleHoleStates(matrix, core or range(o))
    packed, energies = search.ccs_guess(matrix, holes, core, count, correlated=True)
    functions = auxiliary.leading_functions(source, o, AUXILIARY_WEIGHT)
    L_ov = vectors.gather(s.occupied, s.virtual) @ functions.astype(np.float32)
    density = natural.virtual_density(PerturbativeDoubles(None, L_ov, s.gaps(fock)))
    return States(Packing(s, core=core).singles(packed).astype(np.float64), energies), functions, density
