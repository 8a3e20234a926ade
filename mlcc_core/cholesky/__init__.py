"""The two-step Cholesky decomposition of the electron repulsion integrals: (pq|rs) ≈ Σ_J L^J_pq L^J_rs.

Folkestad, Kjønstad and Koch, J. Chem. Phys. 150, 194112 (2019).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcc_core.cholesky.costs import (
    STEP,
    count_operations,
    estimate_vectors,
    minimum_memory,
    screening_memory,
    stored_bytes,
    stored_precision,
)
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.runtime.memory import remaining

if TYPE_CHECKING:
    from pyscf.gto import Mole

__all__ = [
    "Summary",
    "count_operations",
    "decompose",
    "estimate_vectors",
    "minimum_memory",
    "stored_bytes",
    "stored_precision",
]


@dataclass(frozen=True)
class Summary:
    """`largest_error` bounds the error of every AO integral, weighted as in MO screening when that is on."""

    n_vectors: int
    largest_error: float


def decompose(
    mol: "Mole",
    coefficients: Array,
    threshold: float,
    mo_screening: bool,
    partitions: int,
    memory: int,
    create: Callable[[tuple[int, int], tuple[int, int]], Any],
) -> Summary:
    """Write the Cholesky vectors in the basis of the orbitals `coefficients`, of shape (n_ao, n).

    `create(shape, chunks)` returns the array to fill, zarr or NumPy, which must also be readable.
    Its shape is (n_vectors, n(n+1)/2): each vector's lower triangle, row by row. `memory` limits the
    resident size of the process, in bytes, and has no effect on the pivots.
    """
    # Numba and PySCF take most of a second to load, which those who only want the sizes are spared.
    from mlcc_core.cholesky.integrals import PairIntegrals
    from mlcc_core.cholesky.pivots import find_basis
    from mlcc_core.cholesky.vectors import write_vectors

    remaining(memory, screening_memory(len(coefficients)), STEP)
    coefficients = np.ascontiguousarray(coefficients, dtype=float)
    integrals = PairIntegrals(mol, np.abs(coefficients).max(axis=1), threshold, mo_screening)
    if not integrals.size:
        raise InputError(
            f"No integral reaches the Cholesky threshold {threshold:g}. Lower thresholds.cholesky."
        )
    basis = find_basis(integrals, threshold, partitions, memory)
    write_vectors(integrals, basis, coefficients, create, memory)
    return Summary(len(basis.pivots), basis.largest_error)
