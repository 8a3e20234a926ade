"""A solute's force field as OpenMM XML: GAFF 1.81 constants around our own geometry and charges.

The tables are the entries of gaff-1.81.dat, in its units (kcal/mol, Å, radians) and for its energy
k (x - x0)². README.md gives the sources.
"""

import io
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import openmm
from MDAnalysis.lib.distances import calc_angles, calc_bonds
from openmm import app, unit
from solutes import Solute

KJ_PER_KCAL = 4.184

# fmt: off
BONDS = {
    "c-c3": 313.0, "c-o": 637.7, "c3-hc": 330.6, "ca-ca": 461.1, "ca-ha": 345.8, "ca-nh": 417.9,
    "ca-no": 321.7, "hn-nh": 404.6, "no-o": 741.8,
}
ANGLES = {
    "c3-c-c3": 62.0, "c3-c-o": 67.4, "c-c3-hc": 46.9, "hc-c3-hc": 39.4, "ca-ca-ca": 66.6, "ca-ca-ha": 48.2,
    "ca-ca-nh": 68.3, "ca-ca-no": 66.8, "ca-nh-hn": 48.4, "hn-nh-hn": 40.1, "ca-no-o": 68.7, "o-no-o": 76.7,
}
# Half the distance of the minimum, and the depth.
LENNARD_JONES = {
    "c": (1.908, 0.086), "c3": (1.908, 0.1094), "ca": (1.908, 0.086), "ha": (1.459, 0.015),
    "hc": (1.487, 0.0157), "hn": (0.6, 0.0157), "nh": (1.824, 0.17), "no": (1.824, 0.17), "o": (1.6612, 0.21),
}
# fmt: on
# Terms (k, n, phase in degrees) of k (1 + cos(n φ - phase)) for each path; an empty type matches any.
TORSIONS = {
    "hc-c3-c-o": [(0.8, 1, 0), (0.08, 3, 180)],
    "-ca-ca-": [(14.5 / 4, 2, 180)],
    "-ca-nh-": [(4.2 / 4, 2, 180)],
    "-ca-no-": [(1.48, 2, 180)],  # from fit_nitro_torsion.py; GAFF's 0.6 lets the group twist too far
}
# By central atom. GAFF lists none for nh, no or a ca that bears them: these take the value of ca with ha.
IMPROPERS = {"c": 10.5, "ca": 1.1, "nh": 1.1, "no": 1.1}


def topology(solute: Solute) -> app.Topology:
    result = app.Topology()
    residue = result.addResidue(solute.residue, result.addChain())
    atoms = [result.addAtom(name, app.Element.getBySymbol(name[0]), residue) for name in solute.atoms]
    for i, j in solute.bonds:
        result.addBond(atoms[i], atoms[j])
    return result


def gas_context(solute: Solute, field: app.ForceField, positions: np.ndarray) -> openmm.Context:
    """The bare, unconstrained molecule at `positions`, in ångström."""
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(field.createSystem(topology(solute)), openmm.VerletIntegrator(0.001), platform)
    context.setPositions(positions * unit.angstrom)
    return context


def force_field(solute: Solute) -> app.ForceField:
    """The force field, with TIP3P, whose gas-phase minimum has the bond lengths of NAME.xyz.

    Non-bonded forces within the molecule stretch its bonds, so the rest lengths are corrected for them.
    """
    positions = solute.minimum()
    target = _bond_lengths(solute, positions)
    rest = dict(target)
    for _ in range(20):
        field = app.ForceField("tip3p.xml", io.StringIO(_xml(solute, rest)))
        context = gas_context(solute, field, positions)
        openmm.LocalEnergyMinimizer.minimize(context, tolerance=0.01)
        relaxed = context.getState(getPositions=True).getPositions(asNumpy=True) / unit.angstrom
        errors = {key: value - target[key] for key, value in _bond_lengths(solute, relaxed).items()}
        if max(map(abs, errors.values())) < 1e-4:
            return field
        rest = {key: rest[key] - errors[key] for key in rest}
    raise RuntimeError(f"The rest lengths of {solute.name} did not converge.")


def _class_means(solute: Solute, paths: np.ndarray, values: np.ndarray) -> dict[tuple[int, ...], float]:
    groups: dict[tuple[int, ...], list[float]] = {}
    for path, value in zip(paths, values, strict=True):
        key = tuple(solute.classes[atom] for atom in path)
        groups.setdefault(min(key, key[::-1]), []).append(value)
    return {key: float(np.mean(group)) for key, group in groups.items()}


def _bond_lengths(solute: Solute, positions: np.ndarray) -> dict[tuple[int, ...], float]:
    paths = np.array(solute.bonds)
    return _class_means(solute, paths, calc_bonds(*positions[paths.T]))


def _angles(solute: Solute, positions: np.ndarray) -> dict[tuple[int, ...], float]:
    centres = range(len(solute.atoms))
    paths = np.array([(i, j, k) for j in centres for i, k in combinations(solute.neighbours(j), 2)])
    return _class_means(solute, paths, calc_angles(*positions[paths.T]))


def _add(parent: ElementTree.Element, tag: str, attributes: dict | None = None) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {key: str(value) for key, value in (attributes or {}).items()})


def _numbered(prefix: str, values: list | tuple) -> dict:
    return {f"{prefix}{number}": value for number, value in enumerate(values, 1)}


def _xml(solute: Solute, rest_lengths: dict[tuple[int, ...], float]) -> str:
    """Each class of equivalent atoms is an OpenMM type, and its GAFF type is the OpenMM class."""
    gaff = dict(zip(solute.classes, solute.types, strict=True))
    charges = dict(zip(solute.classes, np.loadtxt(solute.path("_charges.txt")), strict=True))

    def constant(table: dict[str, float], key: tuple[int, ...]) -> float:
        names = [gaff[kind] for kind in key]
        return 2 * KJ_PER_KCAL * table["-".join(min(names, names[::-1]))]

    root = ElementTree.Element("ForceField")
    types = _add(root, "AtomTypes")
    for kind, symbol in dict(zip(solute.classes, solute.elements, strict=True)).items():
        mass = app.Element.getBySymbol(symbol).mass / unit.dalton
        _add(types, "Type", {"name": kind, "class": gaff[kind], "element": symbol, "mass": mass})
    residue = _add(_add(root, "Residues"), "Residue", {"name": solute.residue})
    for name, kind in zip(solute.atoms, solute.classes, strict=True):
        _add(residue, "Atom", {"name": name, "type": kind})
    for i, j in solute.bonds:
        _add(residue, "Bond", {"from": i, "to": j})

    bonds = _add(root, "HarmonicBondForce")
    for key, length in rest_lengths.items():
        _add(bonds, "Bond", _numbered("type", key) | {"length": length / 10, "k": 100 * constant(BONDS, key)})
    angles = _add(root, "HarmonicAngleForce")
    for key, angle in _angles(solute, solute.minimum()).items():
        _add(angles, "Angle", _numbered("type", key) | {"angle": angle, "k": constant(ANGLES, key)})

    torsions = _add(root, "PeriodicTorsionForce")
    entries = [("Proper", path, terms) for path, terms in TORSIONS.items()]
    entries += [("Improper", f"{centre}---", [(k, 2, 180)]) for centre, k in IMPROPERS.items()]
    for tag, path, terms in entries:
        heights, periods, phases = np.array(terms).T
        attributes = _numbered("class", path.split("-")) | _numbered("k", heights * KJ_PER_KCAL)
        attributes |= _numbered("periodicity", periods.astype(int)) | _numbered("phase", np.radians(phases))
        _add(torsions, tag, attributes)

    nonbonded = _add(root, "NonbondedForce", {"coulomb14scale": 0.833333, "lj14scale": 0.5})
    for kind, charge in charges.items():
        radius, depth = LENNARD_JONES[gaff[kind]]
        sigma, epsilon = 0.2 * radius / 2 ** (1 / 6), depth * KJ_PER_KCAL
        _add(nonbonded, "Atom", {"type": kind, "charge": charge, "sigma": sigma, "epsilon": epsilon})
    return ElementTree.tostring(root, encoding="unicode")
