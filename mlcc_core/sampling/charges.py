"""The solute's charges from its potential, and the solvent's mean field as a few charges.

Lengths are in Å, and potentials in atomic units.
"""

from collections.abc import Iterable

import numpy as np
from pyscf.data.radii import VDW
from scipy.spatial.distance import cdist

from mlcc_core.basis.periodic_table import ATOMIC_NUMBERS
from mlcc_core.model.arrays import BOHR_ANGSTROM
from mlcc_core.model.records import Array
from mlcc_core.sampling.kohn_sham import PointCharges

RESP_SHELLS = (1.4, 1.6, 1.8, 2.0)  # times the van der Waals radii, at one point per Å²
RESP_STRENGTH, RESP_WIDTH = 0.0005, 0.1
RESPONSE_RESTRAINT = 0.005  # the root-mean-square misfit that weighs as much as a change of 1 e


def coulomb(points: Array, sources: Array) -> Array:
    return BOHR_ANGSTROM / cdist(points, sources)


def _radii(elements: list[str]) -> Array:
    return VDW[[ATOMIC_NUMBERS[element] for element in elements]] * BOHR_ANGSTROM


def _surface(positions: Array, radii: Array, density: float) -> Array:
    """Points on the outside of the atoms' spheres, from a Fibonacci lattice on each."""
    spheres = []
    for centre, radius in zip(positions, radii, strict=True):
        n = np.arange(max(12, round(4 * np.pi * radius**2 * density)))
        z, angle = 1 - (2 * n + 1) / len(n), np.pi * (3 - 5**0.5) * n
        ring = np.sqrt(1 - z**2)
        spheres.append(centre + radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z]))
    points = np.vstack(spheres)
    return points[(cdist(points, positions) > radii - 1e-9).all(axis=1)]


def resp_points(elements: list[str], positions: Array) -> Array:
    return np.vstack([_surface(positions, scale * _radii(elements), 1) for scale in RESP_SHELLS])


def resp_charges(
    elements: list[str], positions: Array, potential: Array, classes: Array, charge: int
) -> Array:
    """A one-stage RESP fit to the `potential` at `resp_points`, with one charge for each class of atoms.

    The restraint is a Σ √(q² + b²) over all atoms but hydrogen.
    """
    members = np.eye(classes.max() + 1)[classes]
    design = coulomb(resp_points(elements, positions), positions) @ members
    sizes, restrained = members.sum(axis=0), (np.array(elements) != "H") @ members
    equations = np.block([[design.T @ design, sizes[:, None]], [sizes, 0]])
    values = np.zeros(len(sizes))
    for _ in range(100):
        restraint = np.diag([*(RESP_STRENGTH * restrained / np.hypot(values, RESP_WIDTH)), 0])
        values = np.linalg.solve(equations + restraint, [*(design.T @ potential), charge])[:-1]
    return values[classes]


def polarized_charges(
    elements: list[str], positions: Array, potential: Array, classes: Array, isolated: Array
) -> Array:
    """A fit to the `potential` at `resp_points`, restrained to the charges of the `isolated` molecule.

    It keeps the change of the dipole, but about half of a lone pair's response to one hydrogen bond.
    As a fixed charge all of that would bind twice too strongly, and each cycle would tighten the bond.
    """
    members, to_points = (
        np.eye(classes.max() + 1)[classes],
        coulomb(resp_points(elements, positions), positions),
    )
    design, sizes = to_points @ members, members.sum(axis=0)
    restraint = len(design) * RESPONSE_RESTRAINT**2 * np.diag(sizes)
    equations = np.block([[design.T @ design + restraint, sizes[:, None]], [sizes, 0]])
    changes = np.linalg.solve(equations, [*(design.T @ (potential - to_points @ isolated)), 0])[:-1]
    return isolated + changes[classes]


def probe_points(elements: list[str], positions: Array) -> Array:
    """Where the solute's electrons are. The nuclei come first."""
    return np.vstack([positions, *(_surface(positions, scale * _radii(elements), 2) for scale in (0.3, 0.6))])


def solvent_potentials(points: Array, surroundings: Iterable[Array], charges: Array) -> Array:
    """By frame and point."""
    return np.array([coulomb(points, positions) @ charges for positions in surroundings])


def equivalent_charges(elements: list[str], positions: Array, potential: Array) -> PointCharges:
    """Charges around the solute that give the `potential` at its `probe_points`, but for a constant.

    This is the averaged solvent electrostatic potential of ASEP/MD.
    """
    sites = _surface(positions, _radii(elements) + 1.0, 1)
    design = coulomb(probe_points(elements, positions), sites)
    values = np.linalg.lstsq(design - design.mean(axis=0), potential - potential.mean(), rcond=1e-3)[0]
    return PointCharges(sites, values)


def field_gradient(positions: Array, charges: Array, field: PointCharges) -> Array:
    """The gradient of the atoms' charges in the field, in hartree/bohr."""
    separations = (positions[:, None] - field.positions) / BOHR_ANGSTROM
    strengths = np.outer(charges, field.values) / np.linalg.norm(separations, axis=-1) ** 3
    return -np.einsum("as,asx->ax", strengths, separations)
