"""CC2 or ADC(2) in few natural auxiliary functions, which spares the true model most of the buffer roots."""

from typing import Any

import numpy as np

from mlcc_core.cc.adc import mp2_ground_state
from mlcc_core.cc.auxiliary import few_vectors
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.preconditioner import ApproximateCCS
from mlcc_core.cc.space import Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array
from mlcc_core.storage.scratch import Scratch


class Approximation:
    """The arguments are those that the true vectors are loaded with. `vectors` last from `ccs` to `terms`."""

    def __init__(
        self, source: Any, rotations: tuple[Array, Array] | None, space: Space, scratch: Scratch
    ) -> None:
        self._few, self._loading = few_vectors(source, space.n_occupied), (rotations, space, scratch)
        self.share = len(self._few) / len(source)

    def ccs(self, fock: Array, triplet: bool) -> ApproximateCCS:
        self.vectors = Vectors(self._few, *self._loading, np.float32)
        return ApproximateCCS(self._few, self._loading[0], self.vectors, fock, triplet)

    def terms(self, exact: SharedTerms, adc: bool) -> SharedTerms:
        """With the t₁ of `exact`. Φ is made anew, since its doubles largely cancel an excitation's."""
        vectors, fock, spin = vars(self).pop("vectors"), exact.fock, exact.spin
        if adc:
            return SharedTerms(vectors, fock, mp2_ground_state(vectors, fock, spin), spin)
        residual = Residual(vectors, fock, spin)
        residual(exact.ground.t1.ravel(), np.float32, last=True)
        ground = residual.state()
        del residual
        return SharedTerms(vectors, fock, ground, spin)
