"""All that we use of PySCF's internals: libcint's tables. pyproject.toml bounds its version for them."""

import ctypes

import numpy as np
from pyscf import gto, lib, scf
from pyscf.gto import moleintor

from mlcc_core.model.records import Array


def shell_atoms(mol: gto.Mole) -> Array:
    return mol._bas[:, gto.ATOM_OF]


def shell_shapes(mol: gto.Mole) -> Array:
    """The rows: each shell's angular momentum, contractions and primitives."""
    return mol._bas[:, [gto.ANG_OF, gto.NCTR_OF, gto.NPRIM_OF]].T.astype(int, order="C")


def contraction(mol: gto.Mole, shell: int) -> Array:
    """The coefficients (primitive, contraction) of unnormalised Gaussians."""
    return mol._libcint_ctr_coeff(shell)


def schwarz_bounds(mol: gto.Mole) -> Array:
    """The largest √(μν|μν) of each pair of shells."""
    return scf.hf.RHF(mol).init_direct_scf().q_cond


def foreign_core_potentials(mol: gto.Mole, other: gto.Mole) -> Array:
    """Those of the `other` atoms, over the AOs of `mol`."""
    bare = mol.copy()
    bare._ecpbas = bare._ecpbas[:0]
    return gto.conc_mol(bare, other).intor("ECPscalar", shls_slice=(0, mol.nbas, 0, mol.nbas))


def moved(mol: gto.Mole, positions: Array) -> gto.Mole:
    """A copy with its atoms at `positions`, in bohr. It is far quicker than building one."""
    copy = mol.copy(deep=False)
    copy._env = mol._env.copy()
    copy._env[mol._atm[:, gto.PTR_COORD, None] + np.arange(3)] = positions
    copy._atom = [(label, at) for (label, _), at in zip(mol._atom, positions.tolist(), strict=True)]
    copy.atom, copy.unit, copy.enuc = copy._atom, "bohr", None
    return copy


class ThreeCentre:
    """(μν|P) for many small ranges of shells, without PySCF's set-up for each.

    μ is an AO of `mol`, and ν one of `other` if that is given.
    """

    def __init__(self, mol: gto.Mole, auxiliary: gto.Mole, other: gto.Mole | None = None) -> None:
        tables = mol._atm, mol._bas, mol._env
        for more in filter(None, (other, auxiliary)):
            tables = gto.conc_env(*tables, more._atm, more._bas, more._env)
        atm, bas, env = self._tables = tables
        self._name = mol._add_suffix("int3c2e")
        self._offsets, self._first_nu = moleintor.make_loc(bas, self._name), mol.nbas if other else 0
        self._auxiliary = len(bas) - auxiliary.nbas, len(bas)
        # The optimiser's table of primitive pairs pays only where every pair is met.
        self._optimizer = (
            lib.c_null_ptr() if other else moleintor.make_cintopt(atm, bas[: mol.nbas], env, self._name)
        )

    def __call__(self, mu: tuple[int, int], nu: tuple[int, int]) -> Array:
        """[P, ν, μ] for these ranges of shells."""
        shells = (*mu, self._first_nu + nu[0], self._first_nu + nu[1], *self._auxiliary)
        return moleintor.getints3c(
            self._name, *self._tables, shells, ao_loc=self._offsets, cintopt=self._optimizer
        ).T


class FourCentre:
    """libcint's function for one shell quartet of a molecule, and the arguments that it needs."""

    def __init__(self, mol: gto.Mole) -> None:
        name = "int2e_cart" if mol.cart else "int2e_sph"
        address, count = ctypes.c_size_t, ctypes.c_int
        signature = ctypes.CFUNCTYPE(count, *[address] * 4, count, address, count, *[address] * 3)
        self.int2e = signature((name, moleintor.libcgto))
        atm, bas, env = (np.array(table) for table in (mol._atm, mol._bas, mol._env))
        self._optimizer = moleintor.make_cintopt(atm, bas, env, name)
        tables = (atm.ctypes.data, len(atm), bas.ctypes.data, len(bas), env.ctypes.data)
        # Without an output array, libcint answers with the scratch space that it needs.
        quartets = np.repeat(np.arange(len(bas), dtype=np.int32), 4).reshape(-1, 4)
        scratch_size = max(self.int2e(0, 0, quartet.ctypes.data, *tables, 0, 0) for quartet in quartets)
        optimizer = ctypes.cast(self._optimizer, ctypes.c_void_p).value
        self.arguments = (atm, bas, env, optimizer, scratch_size, mol.ao_loc_nr().astype(int))
