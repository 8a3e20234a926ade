"""From the layout of a frame to the Cluster that the other stages compute."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mlcc_core.basis.periodic_table import ATOMIC_NUMBERS, VIRTUAL_SITE, formula
from mlcc_core.model.embedding import Potential, is_residue, residue_of
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import CORRELATED_REGIONS, Array, Cluster
from mlcc_core.settings.method import ClusterOptions
from mlcc_core.settings.system import System
from mlcc_core.snapshots import checks
from mlcc_core.snapshots.basis import named_basis
from mlcc_core.snapshots.charges import KNOWN_CHARGES, check_given_names, molecule_charge, solute_charge
from mlcc_core.snapshots.classical import listed_charges, region_charges
from mlcc_core.snapshots.continuum import continuum_of
from mlcc_core.snapshots.cuts import peptide_ends, with_caps
from mlcc_core.snapshots.formats.point_charges import NO_CHARGES
from mlcc_core.snapshots.ghosts import with_ghosts
from mlcc_core.snapshots.molecules import Molecules
from mlcc_core.snapshots.polarizable import (
    check_cavity,
    check_solvent,
    placed_potential,
    responding_fragments,
)
from mlcc_core.snapshots.regions import Layout
from mlcc_core.snapshots.residue_charges import FormalCharges
from mlcc_core.snapshots.selection import atom_ranges, select
from mlcc_core.snapshots.surroundings import check_contacts
from mlcc_core.snapshots.valence import check_valences

MAX_QUANTUM_ATOMS = 100_000


def build_cluster(
    found: Molecules,
    layout: Layout,
    options: ClusterOptions,
    system: System,
    extra_charges: Array = NO_CHARGES,
    own_basis: Callable[[int], tuple[str, str]] | None = None,
    potential: Potential | None = None,
) -> Cluster:
    """`own_basis` gives the basis and potential of an atom for which the method names none."""
    if (count := layout.quantum.sum()) > MAX_QUANTUM_ATOMS:
        raise InputError(f"{found.place}: {count} quantum atoms are too many. Cut a cluster with `regions`.")
    capped, with_links = _capped(found, layout)
    atoms = np.flatnonzero(with_links.quantum)
    elements, regions, solute = capped.elements[atoms], with_links.regions[atoms], with_links.solute[atoms]
    positions, is_link = capped.positions[atoms], ~layout.quantum[atoms]
    warnings = [*found.warnings, *layout.warnings, *_check_distances(found, layout)]
    formal = FormalCharges(layout.polymers, system)
    warnings += _check_names(found, layout, formal)
    if layout.split.any():  # a missing hydrogen would be taken for a charge
        check_valences(capped, with_links.quantum, capped.positions, 1)
    charge, remarks = _solute_charge(found, layout, formal)
    warnings += check_valences(capped, with_links.quantum, capped.positions, charge)

    molecule, charges, firsts = _quantum_molecules(found, layout, formal, atoms, charge)
    _check_closed_shells(found, elements, molecule, charges, found.molecule[firsts])
    warnings += remarks + (_radical_pair(found, layout.solute & ~layout.split) if charge == 0 else [])

    basis_of = _basis_chooser(options, own_basis)
    bases = list(map(basis_of, atoms, regions.tolist(), elements.tolist()))
    site_charges, site_elements, site_labels, remarks = region_charges(found, layout, formal)
    warnings += remarks
    extra_charges, remarks = listed_charges(extra_charges, found, layout)
    held = np.flatnonzero((layout.regions != "") & found.real)
    warnings += remarks + checks.check_point_charges(
        extra_charges[:, :3],
        found.elements[held],
        layout.positions[held],
        held + 1,
        system.point_charges or found.place,
    )
    if site_elements and found.topology.unread_charges and not system.partial_charges:
        warnings.append(
            f"{found.place}: the fifth column looks like charges, but is not used. To use it, make the "
            "comment line `Properties=species:S:1:pos:R:3:charge:R:1`."
        )
    point_charges = np.vstack([site_charges, extra_charges])
    origin = np.zeros(3) if found.cell is None else positions[solute & ~is_link].mean(axis=0)
    ecp = [name for _, name in bases]
    fragments, continuum = None, options.continuum
    if isinstance(continuum, str):
        continuum, remarks = continuum_of(found, layout.solute, system)
        warnings += remarks
    if potential:
        potential, remarks = placed_potential(potential, found, layout, origin, str(system.potential))
        warnings += remarks
    if potential or continuum or options.quantum_response or (layout.regions == "polarizable").any():
        fragments, remarks = responding_fragments(found, layout, options, formal, origin)
        warnings += remarks
    if continuum:
        warnings += check_cavity(positions[solute], point_charges[:, :3])
        warnings += check_solvent(fragments, continuum) if fragments else []
    site_labels = [label * is_residue(residue_of(label)) for label in site_labels] + [""] * len(extra_charges)
    cluster = Cluster(
        elements=elements.tolist(),
        coordinates_angstrom=positions - origin,
        regions=np.where(_ccs_ends(layout, options)[atoms], "ccs", regions).tolist(),
        basis=[name for name, _ in bases],
        ecp=ecp,
        cartesian=options.cartesian,
        atom_numbers=atoms + 1,
        solute=solute,
        core=_core_atoms(capped, with_links, options.core_atoms, ecp),
        molecule=molecule,
        molecule_charges=np.array(charges),
        charge_coordinates_angstrom=point_charges[:, :3] - origin,
        charge_values=point_charges[:, 3].copy(),
        charge_elements=site_elements + [VIRTUAL_SITE] * len(extra_charges),
        warnings=warnings + layout.open_side,
        fragments=fragments,
        potential=potential,
        continuum=[continuum.permittivity, continuum.refractive_index**2] if continuum else None,
        links=np.flatnonzero(is_link).tolist(),
        atom_labels=layout.polymers.labels(atoms) if layout.in_parts else [],
        charge_labels=site_labels if any(site_labels) and options.quantum_response is not False else [],
    )
    return with_ghosts(cluster, found, origin, lambda *atom: basis_of(*atom, ghost=True)[0])


def _capped(found: Molecules, layout: Layout) -> tuple[Molecules, Layout]:
    """With each link atom in the place of the atom that it replaces, and in the region of its partner."""
    regions, solute, (inner, outer) = layout.regions.copy(), layout.solute.copy(), layout.cuts.T
    regions[outer], solute[outer] = regions[inner], solute[inner]
    return with_caps(found, layout.positions, layout.cuts), replace(layout, regions=regions, solute=solute)


def _ccs_ends(layout: Layout, options: ClusterOptions) -> Array:
    """The mask of the atoms, link atoms too, that `peptide_ends` takes down to CCS."""
    if options.peptide_ends != "ccs" or not (layout.solute & layout.split).any():
        return np.zeros_like(layout.solute)
    ends = peptide_ends(layout.polymers, layout.solute) & np.isin(layout.regions, CORRELATED_REGIONS)
    ends[layout.cuts[:, 1]] = ends[layout.cuts[:, 0]]
    return ends


def _check_names(found: Molecules, layout: Layout, formal: FormalCharges) -> list[str]:
    """`molecule_charges` may name a polymer's residues, also for a bare solute that is no part of it."""
    is_bare = (
        not (layout.regions[~layout.solute] != "").any() and not layout.polymers.atoms[layout.solute].any()
    )
    residues = formal.residue_names if layout.in_parts or is_bare else set()
    others = {name: charge for name, charge in formal.system.molecule_charges.items() if name not in residues}
    return check_given_names(found, formal.system.model_copy(update={"molecule_charges": others}))


def _solute_charge(found: Molecules, layout: Layout, formal: FormalCharges) -> tuple[int, list[str]]:
    """A part of a molecule has the charge of its chemistry, to which a force field's need not sum."""
    system, whole, part = formal.system, layout.solute & ~layout.split, layout.solute & layout.split
    if not part.any():
        return solute_charge(found, whole, system)
    if system.charge is not None:
        return system.charge, _against_chemistry(layout, formal) if not whole.any() else []
    charge, warnings = solute_charge(found, whole, system) if whole.any() else (0, [])
    return charge + int(formal.of(part).sum()), warnings


def _against_chemistry(layout: Layout, formal: FormalCharges) -> list[str]:
    if (
        formal.doubtful[layout.solute].any()
        or (charge := formal.of(layout.solute).sum()) == formal.system.charge
    ):
        return []
    return [
        f"{layout.polymers.found.place}: the solute's charge is set to {formal.system.charge}, but its bonds "
        f"and hydrogens make it {charge}."
    ]


def _quantum_molecules(
    found: Molecules, layout: Layout, formal: FormalCharges, atoms: Array, charge: int
) -> tuple[Array, list[int], Array]:
    """The molecule of each of `atoms`, each molecule's charge, and the first atom of each but the solute's.

    Molecule 0 is the solute, of that `charge`, and the quantum atoms that are bonded to it.
    """
    is_first = np.isin(layout.molecule[atoms], layout.molecule[layout.solute])
    _, firsts, index = np.unique(layout.molecule[atoms[~is_first]], return_index=True, return_inverse=True)
    molecule, firsts = np.zeros(len(atoms), int), atoms[~is_first][firsts]
    molecule[~is_first] = 1 + index
    whole = [
        0 if layout.split[atom] else molecule_charge(found, found.molecule[atom], formal.system)
        for atom in firsts
    ]
    charges = np.array([charge, *whole])
    if (parts := (layout.split & layout.quantum & ~layout.solute)[atoms]).any():
        np.add.at(charges, molecule[parts], formal.of(atoms[parts]))
    return molecule, charges.tolist(), firsts


def _check_distances(found: Molecules, layout: Layout) -> list[str]:
    """Among all atoms of the cluster, classical ones included."""
    atoms = np.flatnonzero((layout.regions != "") & found.real)
    checks.check_overlaps(found.elements[atoms], layout.positions[atoms], atoms + 1, found.place)
    return check_contacts(found, layout.regions != "", layout.solute)


def _check_closed_shells(
    found: Molecules, elements: Array, molecule: Array, charges: list[int], solvent: Array
) -> None:
    protons = np.bincount(molecule, [ATOMIC_NUMBERS[element] for element in elements]).astype(int)
    for index, electrons in enumerate(protons - charges):
        if electrons % 2 or electrons <= 0:
            name = (
                found.describe(solvent[index - 1])
                if index
                else f"the solute {formula(elements[molecule == 0])}"
            )
            key = "`molecule_charges`" if index else "`charge` (--charge)"
            count = f"an odd number of electrons ({electrons})" if electrons > 0 else "no electrons"
            raise InputError(
                f"{found.place}: {name} has {count} at charge {charges[index]}, and only closed shells "
                f"can be computed. Check {key}, and that no hydrogen is missing.{found.box_hint}"
            )


def _radical_pair(found: Molecules, solute: Array) -> list[str]:
    """A neutral solute can have an even number of electrons although its molecules do not."""
    protons = np.bincount(
        found.molecule[solute], [ATOMIC_NUMBERS[symbol] for symbol in found.elements[solute]]
    )
    odd = np.flatnonzero(protons % 2).tolist()
    if not odd or any(KNOWN_CHARGES.get(found.formula(index), 0) > 0 for index in odd):
        return []
    return [
        f"{found.place}: {found.describe(odd[0])} is a radical or an ion. Check that no hydrogen is missing "
        "and that no molecule is split over a periodic box."
    ]


def _basis_chooser(
    options: ClusterOptions, own_basis: Callable[[int], tuple[str, str]] | None
) -> Callable[..., tuple[str, str]]:
    named = cache(partial(named_basis, options))

    def basis_of(atom: int, region: str, element: str, ghost: bool = False) -> tuple[str, str]:
        basis = named(region, element, ghost) or (own_basis(atom) if own_basis else None)
        if basis is None:
            raise InputError(
                f"The method names no basis for {element} in the {region} region. "
                "Add one, such as `basis: cc-pvdz`."
            )
        return basis

    return basis_of


def _core_atoms(found: Molecules, layout: Layout, text: str | None, ecp: list[str]) -> Array:
    """The mask, over the quantum atoms, of those whose 1s electrons are excited."""
    quantum = layout.quantum
    if text is None:
        return np.zeros(quantum.sum(), bool)
    correlated = np.isin(layout.regions, CORRELATED_REGIONS)
    has_core = ~np.isin(found.elements, ("H", "He"))
    if text.capitalize() in ATOMIC_NUMBERS:
        core = (found.elements == text.capitalize()) & layout.solute & correlated
    elif atom_ranges(text):
        core = select(found, text, "core_atoms")
    else:
        core = (
            (layout.solute if text == "solute" else select(found, text, "core_atoms")) & correlated & has_core
        )
    if not core.any():
        raise InputError(f"{found.place}: core_atoms `{text}` names no correlated solute atom with a core.")
    has_core[quantum] &= np.array(ecp) == ""
    for faulty, problem in ((~correlated, "is not correlated"), (~has_core, "has no explicit 1s core")):
        for atom in np.flatnonzero(core & faulty)[:1]:
            raise InputError(
                f"{found.place}: core_atoms: atom {atom + 1} ({found.elements[atom]}) {problem}. Name "
                "correlated atoms beyond helium that have an all-electron basis."
            )
    return core[quantum]
