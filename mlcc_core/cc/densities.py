"""Unrelaxed EOM-CC one-particle densities: Stanton and Bartlett, J. Chem. Phys. 98, 7029 (1993).

For an operator M, X₁-transformed and less its Hartree-Fock value, let M̄ = exp(-X₂) M exp(X₂) and
ξ = ⟨ν|M̄|HF⟩. With the multipliers t̄, left and right vectors with l·R = 1, and r₀ = -t̄·R,

    ⟨0|M|0⟩ = t̄·ξ
    ⟨k|M|0⟩ = l·ξ
    ⟨0|M|k⟩ = ⟨HF|M R₁|HF⟩ + ⟨t̄|M̄ R|HF⟩ + r₀ t̄·ξ
    ⟨k|M|k⟩ = ⟨l|M̄ R|HF⟩ + r₀ l·ξ

where ⟨l|M̄ R|HF⟩ = ⟨l|[M̄, R]|HF⟩ + ⟨l₂|R₁ ξ₁|HF⟩. Each is Σ M[P,Q] D[P,Q] with a density D, which is summed
over batches of one occupied index. A triplet has only the last, without r₀.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mlcc_core.cc.doubles import row_batches
from mlcc_core.cc.eigenproblems import Amplitudes, Problem
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import batches, contract, dress_transposed
from mlcc_core.model.records import Array, Densities
from mlcc_core.solvers.ritz import Roots, close_sets
from mlcc_core.solvers.sums import long_dot

GROUND = -1  # the multipliers, among the bras
Pair = tuple[int, int]


def eom_densities(
    problem: Problem,
    right: Roots,
    left: Roots,
    ground: Amplitudes | Array,
    rotation: Array,
    tolerance: float,
    at_once: int,
) -> Densities:
    """Those of each converged root, in the orbitals from which `rotation` leads to the problem's.

    Roots closer than `tolerance` are made biorthonormal as a set. About `at_once` states share a pass.
    `ground` is the multipliers or, for triplets, the `ground_density`.
    """
    shared, s = problem.shared, problem.shared.space
    energies = right.values.real
    to_ground, to_state, excited = np.zeros((3, right.count, s.n, s.n))
    multipliers = {GROUND: ground} if isinstance(ground, Amplitudes) else {}

    sets = close_sets(right.values[: right.count], tolerance)
    for batch in (sets[m] for m in batches(len(sets), at_once * len(sets) // right.count)):
        states = np.concatenate(batch).tolist()
        bras = {m: problem.left_amplitudes(left.vectors[m], energies[m]) for m in states} | multipliers
        kets = {k: problem.right_amplitudes(right.vectors[k], energies[k]) for k in states}
        pairs = [(m, k) for group in batch for k in group for m in (*multipliers, *group)]
        xi, overlap, with_right = _terms(shared, bras, kets, pairs)
        for group in batch:
            dual = np.linalg.inv([[overlap[m, k] for k in group] for m in group])
            for k, weights in zip(group, dual, strict=True):
                excited[k] = np.tensordot(weights, [with_right[m, k] for m in group], 1)
                if multipliers:
                    r0 = -overlap[GROUND, k]
                    to_ground[k] = with_right[GROUND, k] + r0 * xi[GROUND]
                    to_ground[k, s.occupied, s.virtual] += 2 * kets[k].singles
                    to_state[k] = np.tensordot(weights, [xi[m] for m in group], 1)
                    excited[k] += r0 * to_state[k]
        del bras, kets

    values = right.values[: right.count]
    return Densities(
        ground=_plain(xi[GROUND][None], shared, rotation, 2)[0] if isinstance(ground, Amplitudes) else ground,
        excited=_plain(excited, shared, rotation, 2),
        to_state=_plain(to_state, shared, rotation, 0),
        to_ground=_plain(to_ground, shared, rotation, 0),
        complex_pairs=np.flatnonzero((values[:-1] == values[1:].conj()) & (values[:-1].imag != 0)).tolist(),
    )


def ground_density(shared: SharedTerms, multipliers: Amplitudes, rotation: Array) -> Array:
    return _plain(_terms(shared, {GROUND: multipliers}, {}, [])[0][GROUND][None], shared, rotation, 2)[0]


def _plain(densities: Array, shared: SharedTerms, rotation: Array, occupation: int) -> Array:
    """Without the X₁ transformation and the rotation, in place. Hartree-Fock's `occupation` is left out."""
    s = shared.space
    hartree_fock = occupation * np.diag(np.arange(s.n) < s.n_occupied)
    for density in densities:
        transformed = dress_transposed(density + hartree_fock, shared.ground.t1)
        density[:] = rotation @ transformed @ rotation.T - hartree_fock
    return densities


def _terms(
    shared: SharedTerms, bras: Mapping[int, Amplitudes], kets: Mapping[int, Amplitudes], pairs: Sequence[Pair]
) -> tuple[dict[int, Array], dict[Pair, float], dict[Pair, Array]]:
    """The density of l·ξ for each bra; and for each of the `pairs`, l·R and the density of ⟨l|M̄ R|HF⟩."""
    s, spin = shared.space, shared.spin
    xi = {m: np.zeros((s.n, s.n)) for m in bras}
    with_right = {pair: np.zeros((s.n, s.n)) for pair in pairs}
    overlap = {(m, k): _dot(bras[m].singles, kets[k].singles) for m, k in pairs}
    for i in row_batches(s.o, s.v):
        x2 = shared.ground_doubles.rows(i)
        u2 = spin.singlet.coupled(x2)
        x2, coupled = spin.of_ground(x2), spin.coupled_ground(x2) if spin.triplet else u2
        if GROUND in bras:
            ground = bras[GROUND].rows(i)
            _add_density(xi[GROUND], s, bras[GROUND].singles[i, : s.v], ground, x2, u2)
        for k, ket in kets.items():
            r2 = ket.rows(i)
            adapted = spin.coupled(r2)
            for m in (m for m, other in pairs if other == k):
                l1, l2 = bras[m].singles[i, : s.v], ground if m == GROUND else bras[m].rows(i)
                if m == k:
                    _add_density(xi[m], s, l1, l2, x2, coupled)
                overlap[m, k] += 0.5 * _dot(l2, r2)
                _add_density(with_right[m, k], s, l1, l2, r2, adapted)
                disconnected = contract("iajb,jb->ia", spin.paired(l2), ket.singles[: s.o, : s.v])
                with_right[m, k][s.active_virtual, i] += disconnected.T
                _add_density(with_right[m, k], s, disconnected, None, x2, u2)
    for m, bra in bras.items():
        xi[m][s.virtual, s.occupied] = bra.singles.T
    for m, k in pairs:
        R = np.zeros((s.n, s.n))
        R[s.virtual, s.occupied] = kets[k].singles.T
        with_right[m, k] += xi[m] @ R.T - R.T @ xi[m]  # of [M, R₁]
    return xi, overlap, with_right


def _add_density(density: Array, s: Space, l1: Array, l2: Array | None, x2: Array, u2: Array) -> None:
    """The terms of l·ξ that hold doubles x, for one batch of i."""
    density[s.active_occupied, s.active_virtual] += contract("ia,iakc->kc", l1, u2)
    if l2 is not None:
        add_pair_density(density, s, l2, x2)


def add_pair_density(density: Array, s: Space, left: Array, right: Array) -> None:
    """What `left` and `right` doubles give to the diagonal blocks, for one batch of i."""
    left, right = left.reshape(-1, s.o, s.v), right.reshape(-1, s.o, s.v)
    density[s.active_virtual, s.active_virtual] += contract("xjb,xjc->bc", left, right)
    density[s.active_occupied, s.active_occupied] -= (right @ left.mT).sum(axis=0)


def _dot(first: Array, second: Array) -> float:
    return long_dot(first.ravel(), second.ravel())
