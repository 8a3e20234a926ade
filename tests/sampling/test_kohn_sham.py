"""The solute's DFT, against PySCF's and against finite differences."""

import numpy as np
import pytest
from pyscf import dft, qmmm

from mlcc_core.model.arrays import BOHR_ANGSTROM
from mlcc_core.model.errors import ConvergenceError
from mlcc_core.sampling import functional, kohn_sham, quantum

WATER = np.array([[0, 0, 0.12], [0, 0.76, -0.47], [0.05, -0.82, -0.47]])
FIELD = kohn_sham.PointCharges(np.array([[0.3, 0.4, 2.0], [0.2, 1.9, -1.9]]), np.array([0.4, -0.8]))


def theory(name):
    return quantum.Theory(["O", "H", "H"], 0, name, "6-31g*")


@pytest.mark.parametrize("name", ["hf", "svwn", "pbe0", "wb97x", "hse06", "tpssh"])
def test_each_kind_of_functional_agrees_with_pyscf(name):
    """PySCF gets exact integrals, so the tolerances are the error of the fit."""
    ours = theory(name).solve(WATER, 0.5, FIELD)
    theirs = dft.RKS(ours.mol, name)
    theirs.grids.atom_grid = {element: functional.GRIDS[element] for element in "OH"}
    theirs = qmmm.mm_charge(theirs, *FIELD).PCM()
    theirs.with_solvent.eps, theirs.with_solvent.lebedev_order = 2, kohn_sham.LEBEDEV_ORDER
    assert ours.energy == pytest.approx(theirs.kernel(ours.density), abs=3e-4)
    assert ours.gradient() == pytest.approx(theirs.nuc_grad_method().kernel(), abs=2e-4)

    far = np.array([[30.0, -40, 120]])
    dipole_potential = theirs.dip_moment(unit="AU", verbose=0) @ far[0] / 130**3 * BOHR_ANGSTROM**2
    assert quantum.potential(ours, far) == pytest.approx([dipole_potential], rel=0.01)


def test_the_gradient_is_that_of_the_fitted_energy(monkeypatch):
    """Hartree-Fock has no grid, whose motion the gradient leaves out."""
    monkeypatch.setattr(kohn_sham, "THRESHOLD", 1e-8)
    hf, move = theory("hf"), 1e-3 * np.random.default_rng(0).normal(size=(3, 3))
    up, down = (hf.solve(WATER + sign * move, 0.98, FIELD).energy for sign in (1, -1))
    slope = np.vdot(hf.solve(WATER, 0.98, FIELD).gradient(), move) / BOHR_ANGSTROM
    assert slope == pytest.approx((up - down) / 2, abs=1e-8) and abs(slope) > 2e-5


def test_memory_changes_no_result(monkeypatch):
    ample = theory("pbe0").solve(WATER, 0)
    for name in ("INTEGRAL_BYTES", "GRID_BYTES"):
        monkeypatch.setattr(kohn_sham, name, 0)
    assert theory("pbe0").solve(WATER, 0).energy == ample.energy


def test_an_unconverged_calculation_is_refused(monkeypatch):
    monkeypatch.setattr(kohn_sham, "MOST_ITERATIONS", 2)
    with pytest.raises(ConvergenceError, match="sampling.functional"):
        theory("hf").solve(WATER, 0)
