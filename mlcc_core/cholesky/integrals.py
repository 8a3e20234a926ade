"""Screened blocks of the electron repulsion matrix (αβ|γδ).

A pair is one product αβ with α ≥ β. The significant pairs are numbered by α, then β.
"""

import numpy as np
from pyscf import gto, lib

from mlcc_core.basis import repulsion
from mlcc_core.basis.families import families_of
from mlcc_core.basis.libcint import FourCentre
from mlcc_core.basis.products import Charges, Products, charges_of, products_of
from mlcc_core.cholesky import kernels
from mlcc_core.model.records import Array
from mlcc_core.runtime.threads import in_parallel

# Shell pairs differ in cost a hundredfold, so the threads take their work in several helpings.
TASKS_PER_THREAD = 8
# Integrals are neglected below this fraction of the decomposition threshold.
NEGLIGIBLE = 1e-4
NEGLIGIBLE_PRIMITIVES = 0.3  # of that, since many of them add up
SINGLE_ROUNDING = 3e-7  # what a substitution in single precision does to an integral, over its Schwarz bound


def _diagonal(library: FourCentre, threads: int) -> Array:
    """(αβ|αβ) as a lower triangular matrix."""
    ao_loc = library.arguments[-1]
    out = np.zeros((ao_loc[-1], ao_loc[-1]))
    shells, tasks = np.arange(len(ao_loc) - 1), TASKS_PER_THREAD * threads
    in_parallel(
        lambda first: kernels.fill_diagonal(
            library.int2e, library.arguments, shells[first::tasks].copy(), out
        ),
        range(tasks),
        threads,
    )
    return out


class PairIntegrals:
    """The integrals between the pairs that matter to the pivots or to the orbitals.

    `amplitudes` is each AO's largest coefficient in the orbitals. A pair may be a pivot if its diagonal
    element times its `weight` reaches the threshold. The weight is min(1, v_α v_β) under MO screening,
    with v the squared amplitude, and otherwise 1.
    """

    def __init__(self, mol: gto.Mole, amplitudes: Array, threshold: float, mo_screening: bool) -> None:
        self.threads, self.threshold = lib.num_threads(), threshold
        ao_loc = mol.ao_loc_nr()
        shell_of = np.repeat(np.arange(mol.nbas), np.diff(ao_loc))
        diagonal = _diagonal(FourCentre(mol), self.threads)

        def by_shell_pair(matrix: Array) -> Array:
            return np.tril(np.maximum.reduceat(np.maximum.reduceat(matrix, ao_loc[:-1], 1), ao_loc[:-1]))

        v = amplitudes**2 if mo_screening else np.ones(len(amplitudes))
        largest = by_shell_pair(diagonal)
        screened = np.minimum(largest, by_shell_pair(v[:, None] * diagonal * v))
        # An error in (αβ|K) reaches the MO integrals times two coefficients, and the search as it is.
        shell_amplitudes = np.maximum.reduceat(amplitudes, ao_loc[:-1])
        reach = np.maximum(np.outer(shell_amplitudes, shell_amplitudes), screened >= threshold)
        schwarz = np.sqrt(np.abs(largest))
        cutoff = NEGLIGIBLE * threshold
        significant = schwarz * reach * schwarz[screened >= threshold].max(initial=0.0) >= cutoff

        self.alpha, self.beta = np.nonzero(np.tril(significant[shell_of][:, shell_of]))
        self.diagonal = diagonal[self.alpha, self.beta]
        self.weights = np.minimum(1.0, v[self.alpha] * v[self.beta])
        i, j = shell_of[self.alpha], shell_of[self.beta]
        self.size, self._reach = len(self.alpha), reach[i, j]
        self._families, self._cutoff = families_of(mol), NEGLIGIBLE_PRIMITIVES * cutoff
        # For these pairs that rounding is below what is neglected anyway.
        self.is_weak = SINGLE_ROUNDING * (schwarz * reach)[i, j] * schwarz.max() < self._cutoff
        self._least = self._cutoff / max(1.0, schwarz.max())
        i, j = np.sort(self._families.family_of[[self.alpha, self.beta]], axis=0)
        self.group = j * mol.nbas + i  # the pairs of one group share their primitives

    def bras(self, pairs: Array) -> Products:
        return products_of(
            self._families, self.alpha[pairs], self.beta[pairs], self._least, self._reach[pairs]
        )

    def kets(self, pairs: Array) -> Charges:
        products = products_of(self._families, self.alpha[pairs], self.beta[pairs], self._least)
        return charges_of(self._families, products)

    def slab(self, kets: Charges, bras: Products, rows: slice, batches: Array) -> Array:
        """As `block`, on one thread, for one of the `in_slabs` of the bras."""
        out = np.empty((rows.stop - rows.start, len(kets.places)))
        repulsion.fill(self._families, bras, kets, self._cutoff, out, batches)
        return out.T

    def block(self, kets: Charges, bras: Products) -> Array:
        """(bra|ket), with a row for each ket."""
        out = np.empty((len(bras.places), len(kets.places)))
        batches = np.arange(len(bras.batches))
        tasks = 1 if self.threads == 1 else min(len(batches), TASKS_PER_THREAD * self.threads)
        in_parallel(
            lambda first: repulsion.fill(
                self._families, bras, kets, self._cutoff, out, batches[first::tasks]
            ),
            range(tasks),
            self.threads,
        )
        return out.T
