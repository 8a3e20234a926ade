"""The solute's charges, rest values and torsions, against models whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.forcefields import AMINE, AMINE_CLASSES, AMINE_POSITIONS
from pyscf import gto

from mlcc_core.model.arrays import BOHR_ANGSTROM
from mlcc_core.model.errors import InputError
from mlcc_core.sampling import charges, quantum
from mlcc_core.sampling.fitting import impropers, lifted, twist_constants, twisted, with_rest_geometry
from mlcc_core.sampling.forcefield import evaluate

WATER = ["O", "H", "H"], np.array([[0, 0, 0.12], [0, 0.76, -0.47], [0.05, -0.76, -0.47]])
FIELD = quantum.PointCharges(np.array([[0.3, 0.4, 2.0], [0.2, 1.9, -1.9]]), np.array([0.4, -0.8]))


def test_resp_recovers_point_charges_and_keeps_the_total():
    elements, positions = WATER
    potential = charges.coulomb(charges.resp_points(*WATER), positions) @ [-1.2, 0.1, 0.1]
    fitted = charges.resp_charges(elements, positions, potential, np.array([0, 1, 1]), -1)
    assert fitted == pytest.approx([-1.2, 0.1, 0.1], abs=0.004) and fitted[0] > -1.2  # the restraint
    assert fitted.sum() == pytest.approx(-1, abs=1e-12)


def test_polarized_charges_follow_a_flow_of_charge_but_hardly_a_flat_lone_pair():
    isolated, polarized = np.array([[-0.7, 0.35, 0.35], [-0.9, 0.45, 0.45]])
    to_points, change = charges.coulomb(charges.resp_points(*WATER), WATER[1]), polarized - isolated
    fitted = charges.polarized_charges(*WATER, to_points @ polarized, np.array([0, 1, 1]), isolated)
    misfit = np.mean((to_points @ change) ** 2)  # with one free charge, the minimum has a closed form
    kept = misfit / (misfit + 0.005**2 * change @ change)
    assert fitted == pytest.approx(isolated + kept * change, abs=1e-10) and kept > 0.9

    # Charge on a flat amine's nitrogen, from its three neighbours, gives no dipole
    turns = np.radians([0, 120, 240])
    amine = list("NHHH"), np.vstack([[0, 0, 0], np.column_stack([np.cos(turns), np.sin(turns), np.zeros(3)])])
    isolated, polarized = np.array([[-0.9, *[0.3] * 3], [-1.2, *[0.4] * 3]])
    potential = charges.coulomb(charges.resp_points(*amine), amine[1]) @ polarized
    fitted = charges.polarized_charges(*amine, potential, np.array([0, 1, 1, 1]), isolated)
    assert 0 < (fitted - isolated)[0] / (polarized - isolated)[0] < 0.7


def test_the_equivalent_charges_have_the_field_of_the_solvent():
    potential = charges.coulomb(charges.probe_points(*WATER), FIELD.positions) @ FIELD.values
    field, values, step = charges.equivalent_charges(*WATER, potential), np.array([-0.8, 0.4, 0.4]), 1e-4

    def energy(positions):
        return values @ (BOHR_ANGSTROM / np.linalg.norm(positions[:, None] - FIELD[0], axis=-1)) @ FIELD[1]

    slopes = [
        (energy(WATER[1] + move) - energy(WATER[1] - move)) for move in step * np.eye(9).reshape(9, 3, 3)
    ]
    expected = np.reshape(slopes, (3, 3)) * BOHR_ANGSTROM / (2 * step)
    assert charges.field_gradient(WATER[1], values, field) == pytest.approx(
        expected, abs=0.02 * abs(expected).max()
    )


def test_an_ion_in_a_conductor_has_born_s_energy():
    response = quantum.conductor_response(gto.M(atom="F", charge=-1))
    assert response.item() == pytest.approx(-BOHR_ANGSTROM / (1.2 * 1.47), rel=0.005)


@pytest.mark.parametrize(
    ("functional", "basis"),
    [("pbe1x", "6-31g"), ("pbe0-d3bj", "6-31g"), ("wb97x-v", "6-31g"), ("pbe0", "6-32g")],
)
def test_an_unknown_theory_is_refused(functional, basis):
    with pytest.raises(InputError, match="sampling.(functional|basis)"):
        quantum.Theory(WATER[0], 0, functional, basis).check()


def test_rest_values_come_back_from_a_gradient():
    """The geometry is no minimum, and the start has other rest values."""
    start = replace(
        AMINE,
        bonds=[[i, j, rest + 0.01, k] for i, j, rest, k in AMINE.bonds],
        angles=[[*row[:3], row[3] - 0.1, row[4]] for row in AMINE.angles],
    )
    fitted = with_rest_geometry(start, AMINE_POSITIONS, evaluate(AMINE, AMINE_POSITIONS)[1], AMINE_CLASSES)
    assert np.array(fitted.bonds) == pytest.approx(np.array(AMINE.bonds), abs=2e-5)
    assert np.array(fitted.angles) == pytest.approx(np.array(AMINE.angles), abs=0.003)


def test_a_twist_is_refitted_to_its_scan():
    """The reference has ordinary torsions, on all four paths."""
    atoms, paths = [2, 3, 0, 1, 4, 5], [[a, 0, 1, d] for a in (2, 3) for d in (4, 5)]
    stiffer = replace(AMINE, torsions=AMINE.torsions + [[*path, 2, np.pi, 3.0] for path in paths])
    geometries = np.array([AMINE_POSITIONS, *twisted(AMINE, AMINE_POSITIONS, atoms, AMINE_CLASSES)])

    def energies(terms):
        values = np.array([evaluate(terms, geometry)[0] for geometry in geometries])
        return values - values[0]

    errors = energies(stiffer) - energies(AMINE)
    constants = twist_constants(geometries, errors, atoms, AMINE_CLASSES)
    assert errors.max() > 10 and len(geometries) >= 3
    assert energies(replace(AMINE, twists=[[*atoms, *constants]])) == pytest.approx(
        energies(stiffer), abs=0.05
    )


def test_an_improper_gives_a_planar_atom_the_stiffness_of_its_scan():
    """The reference is harmonic in the height, and is met at another height too."""
    flat, atoms = AMINE_POSITIONS * [1, 1, 0], [0, 1, 2, 3]
    geometries = np.array([flat, lifted(flat, atoms)])
    added = impropers([atoms], geometries, 5e4 * geometries[1, 0, 2] ** 2)
    flat[0, 2] = -0.004
    stiffer = replace(AMINE, torsions=added)
    assert evaluate(stiffer, flat)[0] - evaluate(AMINE, flat)[0] == pytest.approx(5e4 * 0.004**2, rel=0.02)
