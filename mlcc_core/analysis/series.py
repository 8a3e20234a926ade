"""All calculations of one method on one system, gathered one by one and then sorted into bands."""

import pickle
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mlcc_core.analysis import ON_SOLVENT, PHASES, Calculation
from mlcc_core.analysis.alignment import align, is_linear
from mlcc_core.analysis.bands import MAJORITY, NO_BAND, Bands, find_bands_by_spin, match
from mlcc_core.analysis.chirality import hand_caveats, relation
from mlcc_core.analysis.densities import Densities, Probe, solute_geometry
from mlcc_core.analysis.description import describe
from mlcc_core.basis.periodic_table import formula
from mlcc_core.model.embedding import SolventResponse
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import CORRELATED_REGIONS, Array, Cluster, Reference
from mlcc_core.model.result import SINGLET, STATE_PROPERTIES, TRIPLET, Result

ANCHOR_PHASES = ("vacuum", "solution", "gas")  # the anchor is the earliest frame of the first with roots
NOTABLE_MIXING = 0.1  # mean squared overlap of a band's members with another band


@dataclass
class Entry:
    """What is kept in memory of one calculation. `values` and `roots` are named as in the ensemble."""

    phase: str
    frame: int
    values: dict[str, Any]
    roots: dict[str, Array] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    input_warnings: list[str] = field(default_factory=list)
    band_shares: Array | None = None  # (root, band): the share of each band's transition density


@dataclass(frozen=True)
class Band:
    description: str
    mixes_with: list[int]
    multiplicity: int


class Spool:
    """A list of densities on disk, so that thousands of frames need the memory of one."""

    def __init__(self, files: list[Path]) -> None:
        self.files = files

    def __getitem__(self, index: int) -> Densities:
        return pickle.loads(self.files[index].read_bytes())

    def __setitem__(self, index: int, densities: Densities) -> None:
        self.files[index].write_bytes(pickle.dumps(densities))


class Series:
    def __init__(self, label: str, scratch: Path) -> None:
        self.label = label
        self.entries: dict[tuple[str, int], Entry] = {}
        self.bands: list[Band] = []  # band k is item k - 1
        self.notes: list[str] = []
        self.dichroism_caveats: list[str] = []
        self.truncation_error_ev = np.nan
        self.responses: dict[int, Path] = {}  # by frame
        self._scratch = scratch
        self._probe: Probe | None = None
        self._formula = ""
        self._numbers: dict[str, Array] = {}  # the solute's atom numbers in each phase
        self._core = False
        self._templates: Densities | None = None  # of the bands, in their order

    def add(self, calculation: Calculation) -> None:
        outcome, key = calculation.outcome, (calculation.phase, calculation.frame)
        if key in self.entries or calculation.phase not in PHASES:
            raise ValueError(f"{self.label}: {key} is given twice or has an unknown phase")
        entry = self.entries[key] = Entry(*key, {"status": outcome.status, "weight": calculation.weight})
        entry.input_warnings = _lines(calculation.warnings).splitlines()
        if not isinstance(outcome, Result):
            entry.values["warnings"] = _lines([outcome.reason])
            return
        entry.seconds = outcome.seconds
        entry.values |= {
            "warnings": _lines([*calculation.warnings, *outcome.warnings]),
            "reference_energy_hartree": outcome.reference_energy_hartree,
            "correlation_energy_hartree": outcome.correlation_energy_hartree,
            "n_atoms": outcome.n_atoms,
            "n_ao": outcome.n_ao,
        }
        if highest := next(
            (outcome.orbitals[level] for level in CORRELATED_REGIONS if level in outcome.orbitals), None
        ):
            entry.values["n_active_occupied"], entry.values["n_active_virtual"] = highest
        if outcome.truncation_error_ev is not None:
            self.truncation_error_ev = np.fmax(self.truncation_error_ev, outcome.truncation_error_ev)
        if outcome.dipoles:
            entry.values["ground_dipole_au"] = outcome.solute_dipole_au
        if not (results := outcome.by_multiplicity()):
            return
        roots = [_roots(result, multiplicity) for multiplicity, result in results.items()]
        entry.roots = {name: np.concatenate([values[name] for values in roots]) for name in roots[0]}
        cluster = outcome.cluster
        self._check_formula(formula(np.array(cluster.elements)[cluster.solute_nuclei].tolist()), entry)
        self._probe = self._probe or Probe(cluster)
        self._numbers[entry.phase] = cluster.atom_numbers[cluster.solute_nuclei]
        self._core |= bool(cluster.core.any())
        characters = (result.character for result in results.values() if result.character)
        self._spool([entry])[0] = Densities.joined(
            [self._probe.project(cluster, item) for item in characters]
        )
        responses = [result.solvent_response for result in results.values() if result.solvent_response]
        if responses and entry.phase == "solution":
            self.responses[entry.frame] = file = self._scratch / f"response{entry.frame}"
            shares = np.concatenate([response.shares for response in responses])
            file.write_bytes(pickle.dumps(replace(responses[0], shares=shares)))

    def response(self, frame: int) -> SolventResponse | None:
        return pickle.loads(self.responses[frame].read_bytes()) if frame in self.responses else None

    def sort_into_bands(self, core: bool) -> None:
        """Give every root its `state_band` and `band_confidence`. `core`: the holes are 1s orbitals."""
        if self._probe is None:
            return
        entries = [entry for entry in self.entries.values() if entry.roots]
        entries.sort(key=lambda entry: (ANCHOR_PHASES.index(entry.phase), entry.frame))
        spool = self._spool(entries)
        anchor = spool[0].geometry
        if np.isfinite(entries[0].roots["rotatory_strength_velocity_au"]).any():
            self._check_hands(entries)
        rebonded = []
        for index, entry in enumerate(entries):
            densities = spool[index]
            alignment = align(densities.geometry, anchor)
            spool[index] = self._probe.turn(densities, alignment, anchor)
            if not alignment.same_bonds:
                rebonded.append(entry)
        if rebonded:
            self.notes.append(
                f"In {len(rebonded)} of {len(entries)} calculations, first in {rebonded[0].phase} frame "
                f"{rebonded[0].frame}, the solute is bonded otherwise than in {entries[0].phase} frame "
                f"{entries[0].frame}. Check that it is the same molecule."
            )

        self._pair_phases(entries)

        eligible = [entry.roots["hole_on_solute"] >= ON_SOLVENT for entry in entries]
        energies, spins = ([entry.roots[name] for entry in entries] for name in ("energy_ev", "multiplicity"))
        assignment = find_bands_by_spin(spool, [entry.phase for entry in entries], eligible, energies, spins)
        order = _by_energy(assignment, entries)
        numbers = np.zeros(len(assignment.templates) + 1, dtype=int)  # NO_BAND indexes the last, always 0
        numbers[order] = np.arange(1, len(order) + 1)
        for index, entry in enumerate(entries):
            entry.roots["state_band"] = numbers[assignment.members[index]]
            entry.roots["band_confidence"] = assignment.confidences[index]
            entry.band_shares = assignment.shares[index][:, order]

        templates = assignment.templates[order]
        identity = np.broadcast_to(np.eye(templates.shape[1]), templates.shape)
        self._templates = Densities(anchor, identity, templates)
        members, shares = np.concatenate(assignment.members), np.concatenate(assignment.shares)
        probe, atoms = self._probe.mole(anchor), self._numbers[entries[0].phase]
        for band in order:
            partners = numbers[:-1][shares[members == band].mean(axis=0) > NOTABLE_MIXING]
            description = describe(assignment.templates[band], probe, anchor, atoms, core or self._core)
            multiplicity = int(np.concatenate(spins)[members == band][0])
            description = "triplet " * (multiplicity == TRIPLET) + description
            self.bands.append(
                Band(description, sorted(set(partners.tolist()) - {0, numbers[band]}), multiplicity)
            )

    @property
    def multiplicities(self) -> Array:
        return np.array([band.multiplicity for band in self.bands], dtype=int)

    def singlet_bands(self) -> Array:
        """For each triplet band, the number of the singlet band of the same transition; otherwise 0."""
        if self._templates is None or TRIPLET not in self.multiplicities:
            return np.zeros(len(self.bands), dtype=int)
        overlaps = self._templates.overlaps(self._templates.particles) * (self.multiplicities == SINGLET)
        return match(overlaps, self.multiplicities == TRIPLET, MAJORITY) + 1

    def counterparts(self, other: "Series") -> Array:
        """For each band, the number of the same transition among `other`'s bands, or 0."""
        if not (self.bands and other.bands):
            return np.zeros(len(self.bands), dtype=int)
        assert self._probe and other._probe and self._templates and other._templates
        own, theirs = self._templates, other._templates
        if self._formula != other._formula:
            own, theirs = self._probe.without_hydrogens(own), other._probe.without_hydrogens(theirs)
            # Heavy atoms on a line do not tell how the solute is turned about it.
            if sorted(own.geometry.elements) != sorted(theirs.geometry.elements) or is_linear(own.geometry):
                return np.zeros(len(self.bands), dtype=int)
        anchor = theirs.geometry
        turned = self._probe.turn(own, align(own.geometry, anchor), anchor)
        overlaps = other._probe.adopt(turned, self._probe).overlaps(theirs.holes.mT @ theirs.particles)
        overlaps *= np.equal.outer(self.multiplicities, other.multiplicities)
        return match(overlaps, np.ones(len(overlaps), dtype=bool), MAJORITY) + 1

    def singles_of(self, band: int, cluster: Cluster, reference: Reference) -> Array:
        """The transition density of a `band`, from 1, in the orbitals of another frame."""
        assert self._probe and self._templates
        geometry, anchor = solute_geometry(cluster), self._templates.geometry
        orbitals = (reference.coefficients.T @ self._probe.projector(cluster))[None]
        turned = self._probe.turn(Densities(geometry, orbitals, orbitals), align(geometry, anchor), anchor)
        occupied, virtual = np.split(turned.holes[0].astype(float), [reference.n_occupied])
        return occupied @ self._templates.matrix(band - 1) @ virtual.T

    def _pair_phases(self, entries: list[Entry]) -> None:
        """Give each root of a frame with both phases its `paired_share`."""
        for solution in (entry for entry in entries if entry.phase == "solution"):
            vacuum = self.entries.get(("vacuum", solution.frame))
            if vacuum and vacuum.roots:
                spool = self._spool([solution, vacuum])
                squares = spool[0].cosines(spool[1]) ** 2
                squares *= np.equal.outer(solution.roots["multiplicity"], vacuum.roots["multiplicity"])
                solution.roots["paired_share"] = squares.sum(axis=1).clip(max=1)
                vacuum.roots["paired_share"] = squares.sum(axis=0).clip(max=1)

    def _check_hands(self, entries: list[Entry]) -> None:
        """Before the densities are turned, while each has its own geometry. The first is the anchor."""
        spool, first = self._spool(entries), entries[0]
        anchor, relations = spool[0].geometry, defaultdict(list)
        for index, entry in enumerate(entries):
            if entry.phase != "vacuum":
                relations[entry.phase].append(relation(spool[index].geometry, anchor))
        name = f"{'gas-phase ' * (first.phase == 'gas')}frame {first.frame}"
        self.dichroism_caveats = hand_caveats(relations, anchor, name)

    def _spool(self, entries: list[Entry]) -> Spool:
        self._scratch.mkdir(exist_ok=True)
        return Spool([self._scratch / f"{entry.phase}{entry.frame}" for entry in entries])

    def _check_formula(self, actual: str, entry: Entry) -> None:
        self._formula = known = self._formula or actual
        if actual != known:
            raise InputError(
                f"{self.label}: the solute is {actual} in {entry.phase} frame {entry.frame}, but {known} in "
                "other frames. `solute` and `gas_phase` must give the same molecule throughout."
            )


def _roots(result: Result, multiplicity: int) -> dict[str, Array]:
    return {item.name: item.values(result) for item in STATE_PROPERTIES} | {
        "multiplicity": np.full(len(result.excitation_energies_hartree), multiplicity),
        "dipole_change_au": result.solute_dipole_changes_au,
        "transition_dipole_au": result.transition_dipoles_au,
    }


def _by_energy(assignment: Bands, entries: list[Entry]) -> list[int]:
    """The singlets, then the triplets, by mean energy in the bare solute, or else in the other phases."""
    members = np.concatenate(assignment.members)
    energies = np.concatenate([entry.roots["energy_ev"] for entry in entries])
    bare = np.concatenate([[entry.phase == "vacuum"] * len(entry.roots["energy_ev"]) for entry in entries])

    multiplicities = np.concatenate([entry.roots["multiplicity"] for entry in entries])

    def rank(band: int) -> tuple[int, float]:
        in_band = members == band
        return multiplicities[in_band][0], energies[
            in_band & bare if (in_band & bare).any() else in_band
        ].mean()

    return sorted(set(members.tolist()) - {NO_BAND}, key=rank)


def _lines(messages: Iterable[str]) -> str:
    return "\n".join(" ".join(message.split()) for message in dict.fromkeys(messages))
