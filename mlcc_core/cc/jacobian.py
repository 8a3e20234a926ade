"""The terms of the Jacobian that all models share, and from them the CCS and MLCC2 Jacobians.

All integrals here are X₁-transformed. A bar marks the derivative along the singles R of a trial
vector, r are its doubles, and Y[r] is to r what Y is to the ground-state doubles:

    Φ̄ = [Φ, R] + G[R] + E[Y[r]]
    L̄[J,a,i] = Σ L[J,a,C] R[i,C] - Σ R[K,a] L[J,K,i]
    σ[I,A] = Φ̄[A,I] + Σ u[i,a,k,c] Φ̄[k,c] + Σ (2r - r')[i,a,k,c] Φ[k,c]

These are the α rows. For triplets and with spin scaling, `Spin` says what takes the places of u and 2r - r'.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlcc_core.cc.doubles import CachedDoubles, Doubles, PerturbativeDoubles, StoredDoubles
from mlcc_core.cc.ground import GroundState
from mlcc_core.cc.spin import SINGLET, Spin
from mlcc_core.cc.tensors import commutator
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part


class SharedTerms:
    """The singles rows, and the quantities Φ̄ and L̄ that the doubles rows are made of.

    A product calls `build_intermediates`, forms its doubles and Y[r], and calls `sigma_singles`. A transposed
    product calls their transposes in the other order. `L_ov` and every Y carry one vector more than the
    others, for Φ[k,c]. Of the virtual-virtual block of Φ̄, only CCSD needs a part.
    """

    def __init__(self, vectors: Vectors, fock: Array, ground: GroundState, spin: Spin = SINGLET) -> None:
        s = self.space = vectors.space
        self.vectors, self.spin = vectors.dressed(ground.t1), spin
        self._particles = s.v * s.has_ccsd_level
        dtype = self.dtype = vectors.dtype
        self.fock, self.gaps = fock.astype(dtype), s.gaps(fock)
        self.effective_fock = ground.effective_fock.astype(dtype)
        self.L_oo = self.vectors.gather(s.occupied, s.active_occupied, transposed=True)  # [i,K,J]
        self.L_vo = self.vectors.gather(s.active_virtual, s.active_occupied, transposed=True)  # [i,a,J]
        self.L_ov = self.vectors.gather(s.active_occupied, s.active_virtual, extra=1)
        self.L_ov[..., -1] = self.effective_fock[s.active_occupied, s.active_virtual]
        self.ground = ground

    @cached_property
    def ground_doubles(self) -> Doubles:
        if self.ground.x2 is not None:
            x2 = self.ground.x2.astype(self.dtype, copy=False)
            return StoredDoubles(x2, self.spin, self.vectors.scratch.keep)
        doubles = PerturbativeDoubles(None, self.L_vo, self.gaps, spin=self.spin)
        return doubles if doubles.quadrature else CachedDoubles(doubles, self.vectors.scratch)

    def with_spin(self, spin: Spin) -> "SharedTerms":
        twin = copy.copy(self)
        twin.spin = spin
        vars(twin).pop("ground_doubles", None)
        return twin

    def build_intermediates(self, singles: Array) -> tuple[Array, Array]:
        """Φ̄ without its doubles term, and L̄ as [m,i,a,J]."""
        s = self.space
        fock_bar, half = self.vectors.respond(singles, self._particles, self.spin.triplet)
        fock_bar += commutator(self.effective_fock, singles)
        L_bar = -singles[:, None, :, : s.v].mT @ self.L_oo
        L_bar += half[:, :, s.active_virtual]
        return fock_bar, L_bar

    def sigma_singles(self, fock_bar: Array, y: Array, with_u: bool = True) -> Array:
        """The singles rows σ[m,I,A], or all but their term in u. Completes `fock_bar` in place."""
        s = self.space
        fock_bar += self.vectors.doubles_field(y)
        sigma = fock_bar[:, s.virtual, s.occupied].mT.copy()
        sigma[:, : s.o, : s.v] += y[..., -1]
        if with_u:
            sigma[:, : s.o, : s.v] += self.times_u(fock_bar[:, s.active_occupied, s.active_virtual])
        return sigma

    def sigma_singles_transposed(self, singles: Array, density: Array | None = None) -> tuple[Array, Array]:
        """The weights of Φ̄ and of Y[r], from left `singles` and the weights of Φ̄ in the doubles rows."""
        s = self.space
        if density is None:
            density = np.zeros((len(singles), s.n, s.n), self.dtype)
        density[:, s.virtual, s.occupied] = singles.mT
        density[:, s.active_occupied, s.active_virtual] = self.times_u(singles[:, : s.o, : s.v])
        z = self.vectors.doubles_field_transposed(density, extra=1)
        z[..., -1] = singles[:, : s.o, : s.v]
        return density, z

    def build_intermediates_transposed(self, density: Array, weights: Array) -> Array:
        """The singles of the transposed product, from the weights of Φ̄ and of L̄."""
        s, fock = self.space, self.effective_fock
        sigma = self.vectors.respond_transposed(density, weights, self._particles, self.spin.triplet)
        sigma += density[:, :, s.occupied].mT @ fock[:, s.virtual]
        sigma -= fock[s.occupied] @ density[:, s.virtual].mT
        sigma[:, :, : s.v] -= (self.L_oo @ weights.mT).sum(axis=1)
        return sigma

    def times_u(self, matrices: Array) -> Array:
        """Σ u[i,a,k,c] M[m,k,c]."""
        return self.ground_doubles.times(matrices.transpose(1, 2, 0).copy()).transpose(2, 0, 1)


class EffectiveJacobian:
    """The effective, or partitioned, MLCC2 Jacobian: a matrix A(ω) on the singles alone.

    Its doubles rows are 𝒫 Σ L̄[J,a,i] L[J,b,j] + (ε_a + ε_b - ε_i - ε_j) r, so at an eigenvalue
    ω the doubles follow from the singles and need not be stored. Both products also return the
    weight of those doubles, which is close to -dA/dω.
    """

    def __init__(self, shared: SharedTerms, core: Sequence[int] = ()) -> None:
        self.shared, self.core = shared, core

    @part("effective product")
    def right(self, singles: Array, frequencies: Array) -> tuple[Array, Array]:
        shared = self.shared
        fock_bar, L_bar = shared.build_intermediates(singles)
        y, weights = self._through_doubles(L_bar, shared.L_vo, shared.L_ov, frequencies)
        return shared.sigma_singles(fock_bar, y), weights

    def left(self, singles: Array, frequencies: Array, energy: bool = False) -> tuple[Array, Array]:
        """The transposed product. With `energy`, plus the energy's derivative η, partitioned likewise."""
        shared, s = self.shared, self.shared.space
        density, z = self._left_factors(singles, energy)
        L_weights, weights = self._through_doubles(z, shared.L_ov, shared.L_vo, frequencies)
        sigma = shared.build_intermediates_transposed(density, L_weights)
        if energy:
            sigma += 2 * shared.effective_fock[s.occupied, s.virtual]
        return sigma, weights

    def right_doubles(self, singles: Array, frequency: float) -> PerturbativeDoubles:
        """The doubles r of one right vector."""
        shared = self.shared
        return self._doubles(shared.build_intermediates(singles[None])[1][0], shared.L_vo, frequency)

    def left_doubles(self, singles: Array, frequency: float, energy: bool = False) -> PerturbativeDoubles:
        """x, whose `Spin.dual` are the doubles of one left vector, or with `energy` of the multipliers."""
        _, z = self._left_factors(singles[None], energy)
        return self._doubles(z[0], self.shared.L_ov, frequency)

    def _doubles(self, left: Array, right: Array, frequency: float) -> PerturbativeDoubles:
        return PerturbativeDoubles(left, right, self.shared.gaps, frequency, self.core, self.shared.spin)

    def _left_factors(self, singles: Array, energy: bool) -> tuple[Array, Array]:
        density, z = self.shared.sigma_singles_transposed(singles)
        if energy:
            z[..., :-1] += self.shared.L_ov[..., :-1]
        return density, z

    def _through_doubles(
        self, lefts: Array, right: Array, factor: Array, frequencies: Array
    ) -> tuple[Array, Array]:
        products, weights = np.empty((len(lefts), *factor.shape), factor.dtype), np.empty(len(lefts))
        for m, (left, frequency) in enumerate(zip(lefts, frequencies, strict=True)):
            products[m], weights[m] = self._doubles(left, right, frequency).times_with_norm(factor)
        return products, weights
