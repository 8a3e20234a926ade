"""Equation-of-motion transition moments and oscillator strengths, with unrelaxed orbitals.

With μ the X₁-transformed dipole operator, ξ = ⟨ν| exp(-X₂) μ exp(X₂) |HF⟩, and t̄ the multipliers,

    ⟨k|μ|0⟩ = l·ξ
    ⟨0|μ|k⟩ = ⟨Λ| [μ, R] |CC⟩ + ⟨t̄₂| R₁ ξ₁ |HF⟩ - (t̄·R)(t̄·ξ)
    f = ⅔ ω Σ ⟨0|μ|k⟩⟨k|μ|0⟩

Each is the trace of μ with a density, which is summed over batches of one occupied index.
"""

import numpy as np

from mlcc_core.cc.doubles import row_batches
from mlcc_core.cc.eigenproblems import Amplitudes, Problem
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.space import Space
from mlcc_core.cc.tensors import commutator, contract, dress, spin_adapted_block
from mlcc_core.records import Array
from mlcc_core.solvers.ritz import Roots, close_sets


def oscillator_strengths(
    problem: Problem, right: Roots, left: Roots, multipliers: Amplitudes, dipole: Array, tolerance: float
) -> Array:
    """f for each converged root. Roots closer than `tolerance` are made biorthonormal as a set."""
    shared = problem.shared
    dipole = dress(dipole.copy(), shared.ground.t1)
    energies, strengths = right.values.real, np.empty(right.count)

    def pair(m: int, n: int) -> tuple[Amplitudes, Amplitudes]:
        return (
            problem.left_amplitudes(left.vectors[m], energies[m]),
            problem.right_amplitudes(right.vectors[n], energies[n]),
        )

    for group in close_sets(right.values[: right.count], tolerance):
        overlaps = np.empty((len(group), len(group)))
        from_state, to_state = np.empty((2, len(group), 3))
        for row, m in enumerate(group):
            from_state[row], to_state[row], overlaps[row, row] = _moments(
                shared, dipole, multipliers, *pair(m, m)
            )
            for column, n in enumerate(group):
                if n != m:
                    overlaps[row, column] = _overlap(shared.space, *pair(m, n))
        strengths[group] = (
            2 / 3 * energies[group] * (from_state * np.linalg.solve(overlaps, to_state)).sum(axis=1)
        )
    # Only the sum over a complex pair is real.
    for k in np.flatnonzero(right.values[: right.count - 1] == right.values[1 : right.count].conj()):
        if right.values[k].imag:
            strengths[k : k + 2] = strengths[k : k + 2].mean()
    return strengths


def _moments(
    shared: SharedTerms, dipole: Array, multipliers: Amplitudes, left: Amplitudes, right: Amplitudes
) -> tuple[Array, Array, float]:
    """⟨0|μ|k⟩, ⟨k|μ|0⟩ and l·R, for vectors of any norm."""
    s = shared.space
    ground, excitation, deexcitation = np.zeros((3, s.n, s.n))
    ground[s.virtual, s.occupied] = multipliers.singles.T
    excitation[s.virtual, s.occupied] = left.singles.T
    deexcitation[s.occupied, s.virtual] = 2 * right.singles
    norm, ground_weight = _dot(left.singles, right.singles), _dot(multipliers.singles, right.singles)
    for i in row_batches(s.o, s.v):
        x2, r2, l2, t_bar = shared.ground_doubles.rows(i), right.rows(i), left.rows(i), multipliers.rows(i)
        norm, ground_weight = norm + 0.5 * _dot(l2, r2), ground_weight + 0.5 * _dot(t_bar, r2)
        _add_density(ground, s, multipliers.singles[i, : s.v], t_bar, x2)
        _add_density(excitation, s, left.singles[i, : s.v], l2, x2)
        _add_density(deexcitation, s, multipliers.singles[i, : s.v], t_bar, r2)
        disconnected = contract("iajb,jb->ia", t_bar, right.singles[: s.o, : s.v])
        deexcitation[s.active_virtual, i] += disconnected.T
        _add_density(deexcitation, s, disconnected, None, x2)
    deexcitation -= ground_weight * ground
    from_state = contract("xPQ,PQ->x", dipole, deexcitation)
    from_state += [np.vdot(commutator(component, right.singles[None]), ground) for component in dipole]
    return from_state, contract("xPQ,PQ->x", dipole, excitation), norm


def _add_density(density: Array, s: Space, l1: Array, l2: Array | None, x2: Array) -> None:
    """The terms of l·ξ that hold doubles x, for one batch of i."""
    density[s.active_occupied, s.active_virtual] += contract("ia,iakc->kc", l1, spin_adapted_block(x2))
    if l2 is not None:
        density[s.active_virtual, s.active_virtual] += contract("iajb,iajc->bc", l2, x2)
        density[s.active_occupied, s.active_occupied] -= contract("iakb,iajb->kj", x2, l2)


def _overlap(s: Space, left: Amplitudes, right: Amplitudes) -> float:
    doubles = sum(_dot(left.rows(i), right.rows(i)) for i in row_batches(s.o, s.v))
    return _dot(left.singles, right.singles) + 0.5 * doubles


def _dot(first: Array, second: Array) -> float:
    return float(np.sum(first * second, dtype=np.float64))
