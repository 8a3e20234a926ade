"""The element of each atom, from the user's map, the file, masses, names and bonding, in that order."""

import re
from collections.abc import Mapping

import numpy as np

from mlcc_core.errors import InputError
from mlcc_core.records import Array
from mlcc_core.snapshots.frame import Topology
from mlcc_core.snapshots.geometry import close_pairs, nearest_partners
from mlcc_core.snapshots.periodic_table import ATOMIC_NUMBERS, COVALENT_RADII, SYMBOLS, VIRTUAL_SITE

UNKNOWN = "?"
ION_NAMES = {"SOD": "Na", "POT": "K", "LIT": "Li", "RUB": "Rb", "CES": "Cs", "BAR": "Ba", "IOD": "I"}
VIRTUAL_NAMES = re.compile(r"M|MW|OM|EPW?|LP[A-Z]?|MCH|MNH|DUM|VS")
# Symbols that are also names of the element of their first letter, as is any in H, C, N or O.
AMBIGUOUS_NAMES = (
    "Ba",
    "Bi",
    "Fe",
    "Fr",
    "Pa",
    "Pb",
    "Pd",
    "Pm",
    "Po",
    "Pr",
    "Pt",
    "Sb",
    "Sc",
    "Sm",
    "Sn",
    "Sr",
)
# How far a bond may exceed the light element's, in ångström: less where the heavy one's are short.
BOND_MARGINS = dict.fromkeys(("Cl", "Sb", "Sc", "Sn"), 0.13) | dict.fromkeys(("Pd", "Pt"), -0.1)


def find_elements(
    topology: Topology, positions: Array, cell: Array | None, given: Mapping[str, str], place: str
) -> tuple[Array, list[str]]:
    """Each atom's symbol, or VIRTUAL_SITE, and warnings."""
    n_atoms = len(positions)
    blank = np.full(n_atoms, "")
    labels = [topology.names, topology.types, topology.elements, topology.residue_names]
    columns = [blank if column is None else column for column in labels]
    masses = (
        topology.masses if topology.masses is not None and topology.masses.any() else np.full(n_atoms, -1)
    )
    residues = topology.residues
    alone = np.zeros(n_atoms, bool) if residues is None else np.bincount(residues)[residues] == 1
    kinds: dict[tuple, int] = {}
    keys = zip(*(column.tolist() for column in (*columns, masses, alone)), strict=True)
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])

    chosen = {label.upper(): _given_element(label, symbol) for label, symbol in given.items()}
    options = []
    for name, atom_type, stated, residue, mass, lone in kinds:
        mapped = [
            chosen[key] for key in map(str.upper, (f"{residue}:{name}", name, atom_type)) if key in chosen
        ]
        options.append(mapped[:1] or _candidates(name, stated.capitalize(), mass, lone))
    elements = np.array([option[0] for option in options], "U2")[kind]
    if any(len(option) > 1 and option[0] == VIRTUAL_SITE for option in options):
        _decide_sites(elements, np.array([option[-1] for option in options])[kind], positions, cell)
        options = [option[:1] if option[0] == VIRTUAL_SITE else option for option in options]
    if any(len(option) > 1 for option in options):
        _decide_by_bonding(elements, kind, options, positions, cell)

    unknown = np.flatnonzero(elements == UNKNOWN)
    if not len(unknown):
        return elements, []
    names = list(dict.fromkeys(topology.names[unknown].tolist()))
    listed = ", ".join(f"`{name}`" for name in names[:8])
    if (water := _as_water(positions[unknown], cell)) is None:
        raise InputError(
            f"{place}: which element is atom {unknown[0] + 1}? The file calls it `{names[0]}`. Map {listed} "
            f"to elements, as in `elements: {{{names[0]}: C}}`; `none` marks a virtual site."
        )
    elements[unknown] = water
    return elements, [
        f"{place}: the atoms labelled {listed} name no element. They have the shape of water molecules "
        "and are taken as water; set `elements` if they are not."
    ]


def _given_element(label: str, symbol: str) -> str:
    symbol = symbol.strip().capitalize()
    if symbol in ("None", VIRTUAL_SITE):
        return VIRTUAL_SITE
    if symbol not in ATOMIC_NUMBERS:
        raise InputError(
            f"elements.{label}: `{symbol}` is no element. Give a symbol, or `none` for a virtual site."
        )
    return symbol


def _candidates(name: str, stated: str, mass: float, lone: bool) -> list[str]:
    """The element, or a light and a heavy one between which the bonding decides. No mass is -1."""
    match = re.search("[A-Za-z]+", name)
    letters = match[0].upper() if match else ""
    if 0 <= mass < 0.9:
        # GROMACS can build hydrogens as massless sites.
        return ["H" if stated == "H" or letters.startswith("H") else VIRTUAL_SITE]
    if VIRTUAL_NAMES.fullmatch(letters) and mass < 0:
        # OM is CHARMM's site of TIP4P, but an oxygen elsewhere. A stated element may be a guess.
        atom = stated if stated in ATOMIC_NUMBERS else "O" if letters == "OM" else None
        return [VIRTUAL_SITE, atom] if atom else [VIRTUAL_SITE]
    if letters in ("MCH", "MNH"):
        return [VIRTUAL_SITE]
    named = _from_name(letters, lone)
    if mass > 0:
        if stated in ATOMIC_NUMBERS and _may_weigh(stated, mass):
            return [stated]
        # A hydrogen named HE that was given four times its mass weighs what helium does.
        return named if named == ["H", "He"] and mass < 5.1 else [_from_mass(mass, named)]
    if stated in ATOMIC_NUMBERS:
        # Programs that fill a PDB's element column from the names turn alpha carbons into calcium.
        return named if len(named) == 2 and stated == named[1] and name != stated else [stated]
    return named


def _from_name(letters: str, lone: bool) -> list[str]:
    one, two = letters[:1], letters[:2].capitalize()
    if letters in ("D", "T"):
        return ["H"]
    if letters in ION_NAMES and (lone or letters != "CES"):
        return [ION_NAMES[letters]]
    if two not in ATOMIC_NUMBERS:
        return [one if one and one in "HCNOSPFBI" else UNKNOWN]
    if one != two and not lone and (one in "HCNO" or two in AMBIGUOUS_NAMES):
        return [one, two]
    return [two]


def _standard_mass(symbol: str) -> float:
    from pyscf.data.elements import MASSES

    return MASSES[ATOMIC_NUMBERS[symbol]]


def _may_weigh(symbol: str, mass: float) -> bool:
    """Allows for isotopes, for mass lent to hydrogens, and for hydrogens merged into the atom."""
    return mass < 5.1 if symbol == "H" else -9.2 < mass - _standard_mass(symbol) < 4.2


def _from_mass(mass: float, named: list[str]) -> str:
    named = [symbol for symbol in named if symbol != UNKNOWN]
    exact = [symbol for symbol in SYMBOLS if abs(mass - _standard_mass(symbol)) < 0.06]
    for options in (
        [symbol for symbol in named if symbol in exact],
        [symbol for symbol in named if _may_weigh(symbol, mass)],
        exact if len(exact) == 1 else [],
        ["H"] if mass < 3.9 else [],
    ):
        if options:
            return options[0]
    return UNKNOWN


def _decide_sites(elements: Array, alternatives: Array, positions: Array, cell: Array | None) -> None:
    """Replaces a virtual site by its alternative, unless it is closer to an atom than a bond allows."""
    sites = elements == VIRTUAL_SITE
    pairs = close_pairs(positions, cell, 0.8)[0]
    sites[pairs[sites[pairs].sum(axis=1) == 1]] = False
    elements[sites] = alternatives[sites]


def _decide_by_bonding(
    elements: Array, kind: Array, options: list[list[str]], positions: Array, cell: Array | None
) -> None:
    """Replaces the light candidate by the heavy one where the nearest atom is too far for a bond to it."""
    real = np.flatnonzero(elements != VIRTUAL_SITE)
    partner, distance = nearest_partners(*close_pairs(positions[real], cell, 2.2), len(real))
    neighbour = elements[real][partner]
    slack = distance - np.array([COVALENT_RADII.get(symbol, 0.76) for symbol in neighbour])
    for index, option in enumerate(options):
        if len(option) == 2:
            light, heavy = option
            atoms = np.flatnonzero(kind[real] == index)
            limit = COVALENT_RADII[light] + BOND_MARGINS.get(heavy, 0.25)
            # Chlorine is as close to the oxygens of perchlorate as a carbon would be.
            oxyanion = (heavy == "Cl") & (neighbour[atoms] == "O") & (distance[atoms] > 1.36)
            elements[real[atoms[(slack[atoms] > limit) | oxyanion]]] = heavy


def _as_water(positions: Array, cell: Array | None) -> Array | None:
    """O and H for the atoms, if they all fall into bent triples with bonds of about 1 Å."""
    bonds, lengths = close_pairs(positions, cell, 1.15)
    degree = np.bincount(bonds.ravel(), minlength=len(positions))
    if not (degree.all() and (np.sort(degree[bonds], axis=1) == (1, 2)).all() and (lengths > 0.85).all()):
        return None
    hydrogens = np.flatnonzero(degree == 1)
    oxygen = nearest_partners(bonds, lengths, len(positions))[0][hydrogens]
    pairs, distances = close_pairs(positions[hydrogens], cell, 1.8)
    bent = (oxygen[pairs[:, 0]] == oxygen[pairs[:, 1]]) & (distances > 1.3)
    return np.where(degree == 2, "O", "H") if 2 * bent.sum() == len(hydrogens) else None
