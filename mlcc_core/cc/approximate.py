"""CC2 or ADC(2) in few natural auxiliary functions, which spares the true model most of the buffer roots."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from mlcc_core.cc.adc import mp2_ground_state
from mlcc_core.cc.auxiliary import in_auxiliary_basis, natural_auxiliary_functions
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Array

AUXILIARY_WEIGHT = 1e-2  # hartree


def approximate_terms(
    source: Any, rotations: tuple[Array, Array] | None, exact: SharedTerms, adc: bool
) -> SharedTerms:
    """`source` and `rotations` are those of `exact`, whose singles t₁ are kept."""
    s, scratch, t1 = exact.space, exact.vectors.scratch, exact.ground.t1
    weights, functions = natural_auxiliary_functions(source, s.n_occupied)
    functions = functions[:, weights >= min(AUXILIARY_WEIGHT, weights[0])]
    with tempfile.TemporaryDirectory(prefix="mlcc-") as folder:
        vectors = Vectors.load(
            in_auxiliary_basis(source, functions, Path(folder)), rotations, s, scratch, np.float32
        )
    if adc:
        return SharedTerms(vectors, exact.fock, mp2_ground_state(vectors, exact.fock, exact.spin), exact.spin)
    # Φ is made anew, since its doubles largely cancel those of an excitation.
    residual = Residual(vectors, exact.fock, exact.spin)
    residual(t1.ravel(), np.float32)
    ground = residual.state
    del residual
    vectors.dress(t1)
    return SharedTerms(vectors, exact.fock, ground, exact.spin)
