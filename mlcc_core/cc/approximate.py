"""CC2 or ADC(2) in few natural auxiliary functions, which spares the true model most of the buffer roots."""

from typing import Any

import numpy as np

from mlcc_core.cc.adc import mp2_ground_state
from mlcc_core.cc.auxiliary import in_auxiliary_basis, leading_functions
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.preconditioner import ApproximateCCS
from mlcc_core.cc.space import Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array
from mlcc_core.storage.scratch import Scratch

AUXILIARY_WEIGHT = 1e-2  # hartree


class Approximation:
    """The arguments are those that the true vectors are loaded with. Each `terms` follows a `ccs`."""

    def __init__(
        self, source: Any, rotations: tuple[Array, Array] | None, space: Space, scratch: Scratch
    ) -> None:
        self._source, self._loading = source, (rotations, space, scratch)
        self._functions = leading_functions(source, space.n_occupied, AUXILIARY_WEIGHT)

    def ccs(self, fock: Array, triplet: bool) -> ApproximateCCS:
        few = in_auxiliary_basis(self._source, self._functions)
        self._vectors = Vectors(few, *self._loading, np.float32)
        return ApproximateCCS(few, self._loading[0], self._vectors, fock, triplet)

    def terms(self, exact: SharedTerms, adc: bool) -> SharedTerms:
        """With the t₁ of `exact`. Φ is made anew, since its doubles largely cancel an excitation's."""
        vectors, fock, spin = vars(self).pop("_vectors"), exact.fock, exact.spin
        if adc:
            return SharedTerms(vectors, fock, mp2_ground_state(vectors, fock, spin), spin)
        residual = Residual(vectors, fock, spin)
        residual(exact.ground.t1.ravel(), np.float32)
        ground = residual.state()
        del residual
        return SharedTerms(vectors, fock, ground, spin)
