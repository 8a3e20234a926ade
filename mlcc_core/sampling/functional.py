"""A density functional's exchange-correlation energy on a grid, with its derivatives.

With φ₀ the occupied orbitals, φₓ their gradients, and w the weighted derivatives of the functional:

    ρ = 2 Σ φ₀²,    ∂ₓρ = 4 Σ φ₀ φₓ,    τ = Σ φₓ²
    δE = 4 Σ (δφ₀ ψ₀ + δφₓ ψₓ),    ψ₀ = w_ρ φ₀ + Σ wₓ φₓ,    ψₓ = wₓ φ₀ + ½ w_τ φₓ

The AOs' values are kept, in single precision. PySCF computes them again in each iteration, and takes three
times as long.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyscf import dft, gto, lib

from mlcc_core.basis.molecule import ao_atoms, element_of
from mlcc_core.model.records import Array
from mlcc_core.runtime.threads import each_on_one_thread

GRIDS = {"H": (35, 110)} | dict.fromkeys("CNOF", (50, 194))  # radial and angular points
HEAVY_GRID = (80, 302)
POINTS = 512  # of a block
LEAST_VALUE = 1e-6  # below which an AO is left out of a block
NEGLIGIBLE = 1e-12  # smaller factors would give denormal products, which are slow
VARIABLES = {"HF": 0, "LDA": 1, "GGA": 4, "MGGA": 5}  # how many of ρ, its gradient and τ
# In PySCF's order of an AO's derivatives, those of its value and of its gradient along each axis
DERIVATIVES = np.array([[1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


class Functional:
    """It keeps at most `available` bytes of the AOs' values."""

    def __init__(self, mol: gto.Mole, name: str, available: float) -> None:
        self.mol, self.name, self.kind = mol, name, dft.libxc.xc_type(name)
        self.blocks: list[tuple[Array, Array]] = []
        if VARIABLES[self.kind]:
            grid, elements = dft.Grids(mol), {element_of(mol, atom) for atom in range(mol.natm)}
            grid.atom_grid = {element: GRIDS.get(element, HEAVY_GRID) for element in elements}
            grid.build()
            cuts = range(POINTS, len(grid.weights), POINTS)
            self.blocks = list(zip(np.split(grid.coords, cuts), np.split(grid.weights, cuts), strict=True))
        self._kept: list[tuple[Array, Array]] = []
        for points, _ in self.blocks:
            if available > 0:
                self._kept.append(self._values(points, 1))
                available -= self._kept[-1][1].nbytes

    def __call__(self, orbitals: Array) -> tuple[float, Array]:
        """The energy, and its matrix over the AOs."""

        def part(block: int) -> tuple[float, Array, Array]:
            aos, chi = (
                self._kept[block] if block < len(self._kept) else self._values(self.blocks[block][0], 1)
            )
            energy, w = self._derivatives(block, orbitals[aos].T.astype(chi.dtype) @ chi)
            w[0] /= 2
            half = chi[0] @ np.einsum("kg,kpg->pg", w[:4], chi).T
            if self.kind == "MGGA":
                half += ((w[4] / 4 * chi[1:]) @ chi[1:].mT).sum(axis=0)
            return energy, aos, half

        energy, matrix = 0.0, np.zeros((self.mol.nao,) * 2)
        for block_energy, aos, half in self._each(part):
            energy += block_energy
            matrix[np.ix_(aos, aos)] += half
        return energy, matrix + matrix.T

    def gradient(self, orbitals: Array) -> Array:
        """By atom, as the AOs move and the grid stays."""

        def part(block: int) -> tuple[Array, Array]:
            aos, chi = self._values(self.blocks[block][0], 2)
            C = orbitals[aos].astype(chi.dtype)
            phi = C.T @ chi[:4]
            w = self._derivatives(block, phi)[1]
            psi = [np.einsum("kg,kig->ig", w[:4], phi), *(w[1:4, None] * phi[0] + w[4] / 2 * phi[1:])]
            weights = C @ np.array(psi)
            return aos, np.array([np.einsum("kpg,kpg->p", chi[axis], weights) for axis in DERIVATIVES]).T

        gradient, atoms = np.zeros((self.mol.natm, 3)), ao_atoms(self.mol)
        for aos, by_ao in self._each(part):
            np.subtract.at(gradient, atoms[aos], 4 * by_ao)
        return gradient

    def _each(self, part: Callable[[int], Any]) -> Iterator[Any]:
        return each_on_one_thread(part, range(len(self.blocks)), lib.num_threads())

    def _values(self, points: Array, order: int) -> tuple[Array, Array]:
        """The AOs that reach these points, and their derivatives up to `order` as [derivative, AO, point]."""
        values = dft.numint.eval_ao(self.mol, points, deriv=order).mT.astype(np.float32)
        aos = np.flatnonzero(np.abs(values[0]).max(axis=1) > LEAST_VALUE)
        values = values[:, aos].copy()
        values[np.abs(values) < NEGLIGIBLE] = 0
        return aos, values

    def _derivatives(self, block: int, phi: Array) -> tuple[float, Array]:
        """The block's energy, and w."""
        weights, count = self.blocks[block][1], VARIABLES[self.kind]
        variables = np.vstack(
            [4 * np.einsum("ig,kig->kg", phi[0], phi), np.einsum("kig,kig->g", phi[1:], phi[1:])]
        )
        variables[0] /= 2
        per_electron, slopes = dft.numint.NumInt().eval_xc_eff(
            self.name, variables[:count].astype(float), deriv=1, xctype=self.kind, spin=0
        )[:2]
        w = np.zeros_like(variables)
        w[:count] = weights * slopes
        w[np.abs(w) < NEGLIGIBLE] = 0
        return float(weights * variables[0] @ per_electron), w
