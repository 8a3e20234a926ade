"""A band in a chemist's words, read from its mean transition density. The words never enter a number."""

import numpy as np
from pyscf import gto

from mlcc_core.analysis.alignment import Geometry
from mlcc_core.analysis.densities import orthogonaliser
from mlcc_core.molecule import ao_atoms
from mlcc_core.records import Array

RYDBERG_KINETIC_ENERGY = 0.55  # hartree; a π* orbital has over 1 and a 3s or 3p orbital about 0.3
PI_SHARE = 0.5
LONE_PAIR_SHARE = 0.4
PYRAMIDAL = 0.68  # volume of three unit bond vectors: 0 if planar, 0.77 if tetrahedral
NAMED_ATOMS = 3


def describe(template: Array, probe: gto.Mole, geometry: Geometry, numbers: Array, core: bool) -> str:
    """Such as "n→π*, from O2 to C1 and O2", with the atoms numbered as in the user's file."""
    hole, particle = template @ template.T, template.T @ template
    atoms = ao_atoms(probe)
    hole_on, particle_on = (np.bincount(atoms, np.diag(density)) for density in (hole, particle))
    names = [f"{element}{number}" for element, number in zip(geometry.elements, numbers, strict=True)]

    planes = _pi_projectors(geometry)
    on_heteroatoms = hole_on[~np.isin(geometry.elements, ["C", "H"])].sum()
    if core:
        origin = "1s"
    elif _share_along(planes, hole, probe) > PI_SHARE:
        origin = "π"
    elif on_heteroatoms - _share_along(_terminal_bonds(geometry), hole, probe) > LONE_PAIR_SHARE:
        origin = "n"
    else:
        origin = "σ"

    lowdin = orthogonaliser(probe)
    kinetic = lowdin @ probe.intor_symmetric("int1e_kin") @ lowdin
    if np.vdot(kinetic, particle) < RYDBERG_KINETIC_ENERGY:
        return f"{origin}→Rydberg, from {_main_atoms(hole_on, names)}"
    target = "π*" if _share_along(planes, particle, probe) > PI_SHARE else "σ*"
    return f"{origin}→{target}, from {_main_atoms(hole_on, names)} to {_main_atoms(particle_on, names)}"


def _main_atoms(populations: Array, names: list[str]) -> str:
    """The atoms that hold at least 40% of what the leading atom does."""
    order = np.argsort(-populations.round(2), kind="stable")
    main = [names[atom] for atom in order if populations[atom] >= 0.4 * populations.max()]
    if len(main) > NAMED_ATOMS:
        return f"{', '.join(main[:NAMED_ATOMS])} and {len(main) - NAMED_ATOMS} more"
    return f"{', '.join(main[:-1])} and {main[-1]}" if len(main) > 1 else main[0]


def _share_along(directions: Array, density: Array, probe: gto.Mole) -> float:
    """The part of the s and p population that points along `directions`, a 3×3 projector per atom."""
    starts = probe.ao_loc_nr()
    along = total = 0.0
    for shell in range(probe.nbas):
        block = density[starts[shell] : starts[shell + 1], starts[shell] : starts[shell + 1]]
        if probe.bas_angular(shell) <= 1:
            total += np.trace(block)
        if probe.bas_angular(shell) == 1:
            projector = np.kron(np.eye(probe.bas_nctr(shell)), directions[probe.bas_atom(shell)])
            along += np.vdot(projector, block)
    return along / total


def _terminal_bonds(geometry: Geometry) -> Array:
    """(atom, 3, 3): the bond axis of a terminal O, S or halogen, whose lone pairs lie across it."""
    projectors = np.zeros((len(geometry.elements), 3, 3))
    for atom, element in enumerate(geometry.elements):
        bonds = geometry.positions[geometry.bonds[atom]] - geometry.positions[atom]
        if len(bonds) == 1 and element not in ("H", "C", "N"):
            projectors[atom] = bonds.T @ bonds / (bonds**2).sum()
    return projectors


def _pi_projectors(geometry: Geometry) -> Array:
    """(atom, 3, 3): the normal of a planar centre, both normals of a linear one, nothing if saturated."""
    neighbours = [np.flatnonzero(row) for row in geometry.bonds]
    heavy = np.array(geometry.elements) != "H"
    unsaturated = np.array(
        [len(near) < {"C": 4, "N": 3, "O": 2, "S": 2, "B": 4}.get(element, 0)
         for element, near in zip(geometry.elements, neighbours, strict=True)]
    )  # fmt: skip
    projectors = np.zeros((len(neighbours), 3, 3))
    for atom, near in enumerate(neighbours):
        if not (unsaturated[near].any() and heavy[atom]):
            continue
        # A terminal atom has no plane of its own and takes its neighbour's.
        centre = near[0] if len(near) == 1 else atom
        bonds = geometry.positions[neighbours[centre]] - geometry.positions[centre]
        bonds /= np.linalg.norm(bonds, axis=1, keepdims=True)
        if len(bonds) > 3 or (len(bonds) == 3 and abs(np.linalg.det(bonds)) > PYRAMIDAL):
            continue
        spread, axes = np.linalg.eigh(bonds.T @ bonds)
        normals = axes[:, :2] if spread[1] < 0.1 else axes[:, :1]
        projectors[atom] = normals @ normals.T
    return projectors
