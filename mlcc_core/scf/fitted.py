"""Coulomb and exchange by density fitting: (μν|κλ) ≈ Σ_P B_μν,P B_κλ,P.

The fit is in the Coulomb metric: Vahtras, Almlöf and Feyereisen, Chem. Phys. Lett. 213, 514 (1993).

B = (μν|Q) L⁻ᵀ, where L Lᵀ is the Coulomb metric of the fitting basis, is kept for the significant AO pairs
only, in blocks of P. The blocks do not depend on the memory or the threads, so neither does the result.
Any leading blocks are a fit in a smaller basis, and give an approximate G.
"""

import logging
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from pyscf import gto, lib
from scipy.linalg import solve_triangular

from mlcc_core.basis.molecule import count_pairs
from mlcc_core.basis.orthonormal import inverse_cholesky, magnification, orthonormal_basis
from mlcc_core.model.records import Array
from mlcc_core.runtime.threads import each_on_one_thread
from mlcc_core.scf.problem import Part
from mlcc_core.storage.blocks import Blocks

logger = logging.getLogger(__name__)

PAIR_THRESHOLD = 1e-7  # on √(μν|μν)
# Below this, after magnification, the rounding of single precision does less harm than that threshold.
WEAK_PAIR = 1e-1
METRIC_THRESHOLD = 1e-10
BLOCK = 128  # fitting functions
ORBITALS = 256  # that are transformed together
EXCHANGE_SHARE = 0.1  # of the blocks, in an approximate G; rounded to pairs of them
COULOMB_SHARE = 0.35  # likewise
LEAST_BLOCKS = 14  # below which the approximation saves nothing
LEAST_FOR_WEAK_PAIRS = 1500  # fitting functions
SLAB = 1000  # AO pairs whose integrals are computed together
REPORTS = 4
FITTED_TOGETHER = 3  # blocks


class FittedJK:
    """G = 2J − K from fitted integrals. Blocks that exceed `available` bytes go to a temporary file.

    The projections, `coefficients` and `potential_of` need `keep_metric`. An `auxiliary` with an `omega`
    gives the long-range part of the repulsion.
    """

    def __init__(
        self, mol: gto.Mole, auxiliary: gto.Mole, available: float, keep_metric: bool = False
    ) -> None:
        # Numba takes half a second to load, which planning and the smallest molecules are spared.
        from mlcc_core.scf.pairs import SignificantPairs, Slab

        kept, inverse = inverse_cholesky(
            auxiliary.intor("int2c2e", hermi=1), METRIC_THRESHOLD, _valence_priority(auxiliary)
        )
        self.auxiliary, self.kept, self._inverse = auxiliary, kept, inverse if keep_metric else None
        widths = np.diff([*range(0, len(kept), BLOCK), len(kept)]).tolist()
        self.has_approximation = len(widths) >= LEAST_BLOCKS
        self.exchange_blocks, self.coulomb_blocks = (
            2 * max(1, round(share * len(widths) / 2)) for share in (EXCHANGE_SHARE, COULOMB_SHARE)
        )
        magnified = magnification(orthonormal_basis(mol.intor_symmetric("int1e_ovlp")))
        weak_below = WEAK_PAIR * (len(kept) >= LEAST_FOR_WEAK_PAIRS)
        pairs = SignificantPairs(mol, auxiliary, PAIR_THRESHOLD, magnified, weak_below, SLAB)
        self.pair_of = pairs.pair_of
        self.shells = []  # each shell's AOs μ, their partners κ, and the pair of each (κ, μ)
        for first, end in pairwise(mol.ao_loc_nr()):
            partners = np.flatnonzero(self.pair_of[first] >= 0)
            self.shells.append((slice(first, end), partners, self.pair_of[partners, first:end]))
        per_thread = _thread_bytes(mol, auxiliary, pairs.size, pairs.n_strong)
        self.threads = int(min(lib.num_threads(), 1 + available // per_thread))
        available -= (self.threads - 1) * per_thread
        self.blocks = Blocks(pairs.size, pairs.n_strong, widths, available, "The Hartree-Fock reference")
        self.held_bytes = sum(block.nbytes for block in self.blocks.held)
        inverses = [inverse, inverse.astype(np.float32)] if pairs.n_strong < pairs.size else [inverse]

        def fill(slab: Slab) -> None:
            metric = inverses[slab.is_weak]
            raw = pairs.integrals(slab).astype(metric.dtype, copy=False).take(kept, axis=1)
            for first in range(0, len(widths), FITTED_TOGETHER):
                # L⁻¹ is triangular, so later fitting functions do not enter.
                start, stop = first * BLOCK, (first + FITTED_TOGETHER) * BLOCK
                fitted = raw[:, :stop] @ metric[start:stop, :stop].T
                for index, rows in enumerate(np.hsplit(fitted, range(BLOCK, fitted.shape[1], BLOCK)), first):
                    self.blocks.write(index, slab.rows.start, rows)

        count = len(pairs.slabs)
        for done, _ in enumerate(each_on_one_thread(fill, pairs.slabs, self.threads), 1):
            if count > 10 * REPORTS and done % (count // REPORTS) == 0:
                logger.info("Fitted integrals: %d%% computed", 100 * done // count)

    @staticmethod
    def working_bytes(mol: gto.Mole, auxiliary: gto.Mole) -> int:
        """The memory needed on one thread with every block on disk."""
        metric, n_pairs = 8 * int(auxiliary.nao) ** 2, count_pairs(mol, PAIR_THRESHOLD)
        return max(4 * metric, 3 * metric // 2 + _thread_bytes(mol, auxiliary, n_pairs, n_pairs))

    def __call__(self, orbitals: Array, single_precision: bool = False, part: Part = "whole") -> Array:
        density = self._packed(orbitals @ orbitals.T)
        orbitals = np.ascontiguousarray(orbitals, dtype=np.float32 if single_precision else np.float64)
        every = range(len(self.blocks.widths))
        in_coulomb, in_exchange = (
            {"whole": every, "approximate": every[:count], "remainder": every[count:]}[part]
            for count in (self.coulomb_blocks, self.exchange_blocks)
        )

        def contract(index: int) -> tuple[Array | float, Array | float]:
            block = self.blocks.read(index)
            # J nearly cancels the attraction of the nuclei, so it always has double precision.
            coulomb = block.times(block.transposed_times(density)) if index in in_coulomb else 0.0
            if index not in in_exchange:
                return coulomb, 0.0
            whole = block.whole(orbitals.dtype)
            del block
            return coulomb, self._exchange(whole, orbitals)

        coulomb, exchange = np.zeros(len(density)), np.zeros(self.pair_of.shape)
        indices = sorted({*in_coulomb, *in_exchange})
        for block_coulomb, block_exchange in each_on_one_thread(contract, indices, self.threads):
            coulomb += block_coulomb
            exchange += block_exchange
        return 2 * self._unpacked(coulomb) - exchange

    def projections(self, density: Array) -> Array:
        """(P|ρ) for the `kept` functions P, and zero for the others."""
        packed, indices = self._packed(density), range(len(self.blocks.widths))
        parts = each_on_one_thread(
            lambda index: self.blocks.read(index).transposed_times(packed), indices, self.threads
        )
        return self._over_functions(np.hstack(list(parts)))

    def orbital_projections(self, orbitals: Array) -> Array:
        """(P|ij), likewise."""
        n = orbitals.shape[1]
        return self._over_functions(np.vstack(list(self._factors(orbitals, lambda B: B)))).reshape(-1, n, n)

    def _over_functions(self, fitted: Array) -> Array:
        projections = np.zeros((self.auxiliary.nao, *fitted.shape[1:]))
        projections[self.kept] = solve_triangular(self._inverse, fitted, lower=True, check_finite=False)
        return projections

    def coefficients(self, projections: Array) -> Array:
        """Of the fit that has these `projections` along its first index."""
        assert self._inverse is not None
        coefficients = np.zeros_like(projections)
        fitted = np.tensordot(self._inverse, projections[self.kept], 1)
        coefficients[self.kept] = np.tensordot(self._inverse.T, fitted, 1)
        return coefficients

    def potential_of(self, coefficients: Array) -> Array:
        """The transpose of `projections`: Σ (μν|P) c_P."""
        weights = solve_triangular(
            self._inverse, coefficients[self.kept], trans="T", lower=True, check_finite=False
        )

        def part(index: int) -> Array:
            return self.blocks.read(index).times(weights[index * BLOCK : (index + 1) * BLOCK])

        return self._unpacked(
            np.sum(list(each_on_one_thread(part, range(len(self.blocks.widths)), self.threads)), axis=0)
        )

    def _packed(self, density: Array) -> Array:
        significant = self.pair_of >= 0
        return np.bincount(self.pair_of[significant], density[significant])

    def _unpacked(self, pairs: Array) -> Array:
        return pairs[self.pair_of] * (self.pair_of >= 0)

    def integrals(self, orbitals: Array) -> Array:
        parts = self._factors(orbitals.astype(np.float32), lambda B: B.T @ B)
        return np.reshape(sum(parts), (orbitals.shape[1],) * 4)

    def exchange(self, orbitals: Array) -> Array:
        def part(index: int) -> Array:
            return self._exchange(self.blocks.read(index).whole(orbitals.dtype), orbitals)

        return np.asarray(sum(each_on_one_thread(part, range(len(self.blocks.widths)), self.threads)))

    def _factors(self, orbitals: Array, use: Callable[[Array], Array]) -> Iterator[Array]:
        """What `use` makes of each block's B[P, (i,j)]."""
        orbitals, n = np.ascontiguousarray(orbitals), orbitals.shape[1]

        def part(index: int) -> Array:
            half = self._half_transform(self.blocks.read(index).whole(orbitals.dtype), orbitals)
            return use((orbitals.T @ half).reshape(n, -1, n).swapaxes(0, 1).reshape(-1, n * n))

        return each_on_one_thread(part, range(len(self.blocks.widths)), self.threads)

    def _exchange(self, block: Array, orbitals: Array) -> Array:
        """K_μν = Σ_Pi X_μPi X_νPi."""
        n_ao, n_orbitals = orbitals.shape
        exchange = np.zeros((n_ao, n_ao), dtype=orbitals.dtype)
        for first in range(0, n_orbitals, ORBITALS):
            half = self._half_transform(block, np.ascontiguousarray(orbitals[:, first : first + ORBITALS]))
            exchange += half @ half.T
        return exchange

    def _half_transform(self, block: Array, orbitals: Array) -> Array:
        """X_μPi = Σ_κ C_κi B_μκ,P, as the matrix [μ, (P,i)]."""
        n_ao, n_orbitals = orbitals.shape
        half = np.empty((n_ao, block.shape[1] * n_orbitals), dtype=orbitals.dtype)
        for aos, partners, pairs in self.shells:
            gathered = block.take(pairs, axis=0).reshape(len(partners), -1)
            np.matmul(gathered.T, orbitals.take(partners, axis=0), out=half[aos].reshape(-1, n_orbitals))
        return half


def _valence_priority(auxiliary: gto.Mole) -> Array:
    """From 1 to 100 for each function: high for those that fit the products of valence orbitals."""
    shells = range(auxiliary.nbas)
    exponents = np.array([auxiliary.bas_exp(shell).min() for shell in shells])
    lowered = [
        auxiliary.bas_angular(shell) + (auxiliary.atom_charge(auxiliary.bas_atom(shell)) <= 2)
        for shell in shells
    ]
    priority = 100 * np.exp(-(np.log(exponents / 1.3) ** 2) / 2) * 0.3 ** np.array(lowered)
    return np.repeat(np.maximum(priority, 1.0), np.diff(auxiliary.ao_loc_nr()))


def _thread_bytes(mol: gto.Mole, auxiliary: gto.Mole, n_pairs: int, n_strong: int) -> int:
    """What one thread holds: two copies of a slab; or a whole block, with its stored form or with X."""
    n_ao = int(mol.nao)
    per_function = n_pairs + max((n_pairs + n_strong) // 2, n_ao * min(n_ao, ORBITALS))
    return 8 * max(4 * SLAB * int(auxiliary.nao), BLOCK * per_function + 4 * n_ao**2)
