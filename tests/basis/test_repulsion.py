"""The compiled repulsion integrals, against libcint's."""

import numpy as np
import pytest
from pyscf import df, gto

from mlcc_core.basis import repulsion
from mlcc_core.basis.families import families_of
from mlcc_core.basis.products import charges_of, function_charges, products_of

BENT = "O 0 0 0; H 0.1 0.76 0.59; F 0 -1.76 4.59"
FAR = "C 0 0 0; O 0.3 0.2 1.1; Ne 9 -14 11"
UNSORTED = {"He": [[1, [0.9, 0.7], [0.3, 0.4]], [0, [0.9, -0.2], [0.3, 1.0]], [5, [1.1, 1.0]]]}
MOLECULES = {
    "shared exponents": {"atom": BENT, "basis": "6-31+g*"},
    "cartesian": {"atom": BENT, "basis": "6-31g**", "cart": True},
    "cartesian f": {"atom": "N 0 0 0; H 0.2 0.5 0.8", "basis": "cc-pvtz", "cart": True},
    "general contraction": {"atom": FAR, "basis": "aug-cc-pvdz"},
    "h shells": {"atom": "He 0 0 0; He 0.4 0.9 0.7", "basis": UNSORTED},
    "tight core": {"atom": "Br 0 0 0; H 0.3 0.5 1.3", "basis": "def2-svp"},
}


def block(families, bras, kets, cutoff=0.0):
    out = np.full((len(bras.places), len(kets.places)), np.nan)
    repulsion.fill(families, bras, kets, cutoff, out, np.arange(len(bras.batches)))
    return out


@pytest.fixture(params=MOLECULES)
def mol(request):
    return gto.M(**MOLECULES[request.param], verbose=0)


def test_four_centre_integrals(mol):
    families = families_of(mol)
    products = products_of(families, *np.tril_indices(mol.nao), 0.0)
    found = block(families, products, charges_of(families, products))
    np.testing.assert_allclose(found, mol.intor("int2e", aosym="s4"), atol=2e-11, rtol=1e-11)


def test_three_centre_integrals(mol):
    families, auxiliary = families_of(mol), df.make_auxmol(mol, "def2-universal-jkfit")
    kets = function_charges(families_of(auxiliary), np.arange(auxiliary.nao))
    found = block(families, products_of(families, *np.tril_indices(mol.nao), 0.0), kets)
    np.testing.assert_allclose(found, df.incore.aux_e2(mol, auxiliary, aosym="s2ij"), atol=1e-11, rtol=1e-11)


@pytest.mark.parametrize("cutoff", [1e-5, 1e-9])
def test_any_pairs_in_any_order_with_screening(mol, cutoff):
    families, generator = families_of(mol), np.random.default_rng(3)
    (a, b), (c, d) = generator.integers(mol.nao, size=(2, 400)), generator.integers(mol.nao, size=(2, 60))
    bras = products_of(families, a, b, cutoff / 10)
    found = block(families, bras, charges_of(families, products_of(families, c, d, cutoff / 10)), cutoff)
    assert np.abs(found - mol.intor("int2e")[a, b][:, c, d]).max() < 5 * cutoff
    fewer = charges_of(families, products_of(families, c[::7], d[::7], cutoff / 10))
    np.testing.assert_array_equal(block(families, bras, fewer, cutoff), found[:, ::7])
