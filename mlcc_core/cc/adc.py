"""ADC(2), the algebraic diagrammatic construction through second order.

Its matrix is the symmetric part of the CC2 Jacobian at t₁ = 0, where the doubles are those of MP2.
Only two terms are not symmetric already: [Φ, R] and u G[R].
"""

import numpy as np

from mlcc_core.cc.ground import GroundState, Residual
from mlcc_core.cc.jacobian import EffectiveJacobian
from mlcc_core.cc.spin import Spin
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array
from mlcc_core.runtime.stopwatch import part


def mp2_ground_state(vectors: Vectors, fock: Array, spin: Spin) -> GroundState:
    """In the precision of the `vectors`. Φ[A,I] is the singles residual, which does not vanish."""
    s, residual = vectors.space, Residual(vectors, fock, spin)
    residual(np.zeros(residual.packing.size), vectors.dtype)
    ground = residual.state()
    effective = ground.effective_fock
    for block in (s.occupied, s.virtual):
        effective[block, block] = (effective[block, block] + effective[block, block].T) / 2
    return ground


class ADCMatrix(EffectiveJacobian):
    """The effective singles matrix, which is its own transpose."""

    @part("effective product")
    def right(self, singles: Array, frequencies: Array) -> tuple[Array, Array]:
        shared, s = self.shared, self.shared.space
        fock_bar, L_bar = shared.build_intermediates(singles)
        y, weights = self._through_doubles(L_bar, shared.L_vo, shared.L_ov, frequencies)
        sigma = shared.sigma_singles(fock_bar, y, with_u=False)
        both = np.concatenate([fock_bar[:, s.active_occupied, s.active_virtual], singles[:, : s.o, : s.v]])
        u_G, u_R = np.split(shared.times_u(both), 2)
        sigma[:, : s.o, : s.v] += 0.5 * u_G
        sigma += 0.5 * shared.vectors.respond_ov(u_R, shared.spin.triplet)
        return sigma, weights

    def left(self, singles: Array, frequencies: Array, energy: bool = False) -> tuple[Array, Array]:
        return self.right(singles, frequencies)
