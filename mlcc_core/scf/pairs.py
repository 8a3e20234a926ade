"""The AO pairs of the fitted integrals, and their three-centre integrals slab by slab."""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from mlcc_core.basis import repulsion
from mlcc_core.basis.families import families_of
from mlcc_core.basis.libcint import schwarz_bounds
from mlcc_core.basis.products import Products, function_charges, in_slabs, products_of
from mlcc_core.model.records import Array

PRIMITIVE_SHARE = 1e-3  # of the pairs' threshold, below which a product of primitives is left out
HARMLESS_MAGNIFICATION = 100  # of a pair


class Slab(NamedTuple):
    rows: slice
    is_weak: bool
    products: Products
    batches: Array


class SignificantPairs:
    """Those whose √(μν|μν) exceeds `threshold`. `pair_of` numbers each (μ, ν), with −1 for the others.

    A pair that is left out keeps the attraction of the nuclei without the repulsion of the electrons. Nearly
    dependent AOs magnify that error until it binds spurious orbitals, so their threshold falls with their
    `magnification`. The first `n_strong` pairs are those whose magnified bound reaches `weak_below`.
    """

    def __init__(
        self,
        mol: gto.Mole,
        auxiliary: gto.Mole,
        threshold: float,
        magnification: Array,
        weak_below: float,
        slab: int,
    ) -> None:
        self._families = families_of(mol)
        self._functions = function_charges(families_of(auxiliary), np.arange(auxiliary.nao))
        if auxiliary.omega:  # erf(ωr)/r is the repulsion of a Gaussian that is so much wider
            self._functions.gaussians[:, 3] += auxiliary.omega**-2
        shell = np.repeat(np.arange(mol.nbas), np.diff(mol.ao_loc_nr()))
        bounds = schwarz_bounds(mol)[shell][:, shell]
        of_shells = np.maximum.reduceat(magnification, mol.ao_loc_nr()[:-1])[shell]
        weights = np.maximum(1, np.outer(of_shells, of_shells) / HARMLESS_MAGNIFICATION)
        mu, nu = np.nonzero(np.tril(bounds * weights > threshold))
        is_weak = self._largest(mu, nu, bounds[mu, nu] * magnification[mu] * magnification[nu]) < weak_below
        self.size, self.n_strong = len(mu), int(np.count_nonzero(~is_weak))
        self.pair_of = np.full((mol.nao, mol.nao), -1, dtype=np.int32)
        self.slabs: list[Slab] = []
        for weak in np.unique(is_weak).tolist():
            first, second = mu[is_weak == weak], nu[is_weak == weak]
            products = products_of(
                self._families, first, second, PRIMITIVE_SHARE * threshold, weights[first, second]
            )
            order, slabs = in_slabs(products, slab)
            first, second = first[order], second[order]
            start = weak * self.n_strong
            self.pair_of[first, second] = self.pair_of[second, first] = start + np.arange(len(order))
            for rows, batches in slabs:
                self.slabs.append(Slab(slice(start + rows.start, start + rows.stop), weak, products, batches))

    def _largest(self, mu: Array, nu: Array, bounds: Array) -> Array:
        """Among the pairs of the same two families, which are computed together."""
        family = self._families.family_of
        largest = np.zeros((len(self._families.kinds),) * 2)
        np.maximum.at(largest, (family[mu], family[nu]), bounds)
        return np.maximum(largest, largest.T)[family[mu], family[nu]]

    def integrals(self, slab: Slab) -> Array:
        """(μν|P). The metric would magnify an error that differs between the P, so none is screened."""
        out = np.empty((slab.rows.stop - slab.rows.start, len(self._functions.places)))
        repulsion.fill(self._families, slab.products, self._functions, 0.0, out, slab.batches)
        return out
