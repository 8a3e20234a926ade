"""The tables of McMurchie and Davidson's Hermite functions, J. Comput. Phys. 26, 218 (1978).

A Hermite function is ∂ᵗ_x ∂ᵘ_y ∂ᵛ_z of a unit Gaussian charge, differentiated with respect to its centre.
They are numbered by degree, so the first ten are a charge, a dipole and a Cartesian quadrupole.
"""

import numpy as np
from scipy.special import gamma, gammainc

from mlcc_core.model.records import Array


def powers(degree: int) -> Array:
    """The rows (t, u, v) up to `degree`. Those of one degree are in the order of PySCF's Cartesian AOs."""
    return np.array(
        [(t, u, n - t - u) for n in range(degree + 1) for t in range(n, -1, -1) for u in range(n - t, -1, -1)]
    )


def index_of(rows: Array) -> Array:
    """The numbers of the functions whose (t, u, v) are along the last axis."""
    degree, rest = rows.sum(axis=-1), rows[..., 1:].sum(axis=-1)
    return degree * (degree + 1) * (degree + 2) // 6 + rest * (rest + 1) // 2 + rows[..., 2]


def recursion(degree: int) -> Array:
    """For each function: an axis, its power less one, and the functions one and two lower on that axis."""
    rows = powers(degree)
    axis = rows.argmax(axis=1)
    lower = [index_of(np.maximum(rows - steps * np.eye(3, dtype=int)[axis], 0)) for steps in (1, 2)]
    return np.column_stack([axis, rows.max(axis=1) - 1, *lower])


def boys_function(orders: int, arguments: Array) -> Array:
    """F_n(x) as [x, n], for n below `orders`."""
    half, x = np.arange(orders) + 0.5, arguments[:, None]
    with np.errstate(invalid="ignore"):
        return np.where(x > 0, gamma(half) * gammainc(half, x) / (2 * x**half), 0.5 / half)
