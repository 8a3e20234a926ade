"""The top of the report: the main bands' shifts, with solvents and methods side by side."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mlcc_core.analysis import layout
from mlcc_core.analysis.comparisons import SolventShift, reported_methods, sides_of, solvent_shifts
from mlcc_core.model.result import EV_NM
from mlcc_core.report.blocks import UNKNOWN, measured, number
from mlcc_core.report.selection import has_phase, is_bare, main_bands, settings_of, values_of
from mlcc_core.report.solvent_shifts import row as shift_row
from mlcc_core.settings.comparisons import compared_systems
from mlcc_core.settings.study import low_level_methods

COUNT = re.compile(r"\b(\d+)(?= (?:of \d|frames|gas-phase|low-level|independent|calculations))")
MIXING = ("Mixes with band", "Mixes with other bands, which shifts.csv names.")


class Notes:
    """Numbered caveats. Those that differ only in their counts of frames are one, with their ranges."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, ...], list[list[int]]] = {}  # by the words between them
        self._listed = 0

    def marks(self, caveats: Iterable[str]) -> list[int]:
        marks = set()
        for caveat in caveats:
            pieces = COUNT.split(MIXING[1] if caveat.startswith(MIXING[0]) else caveat)
            self._counts.setdefault(words := tuple(pieces[::2]), []).append(list(map(int, pieces[1::2])))
            marks.add(list(self._counts).index(words) + 1)
        return sorted(marks)

    def new(self) -> range:
        """The numbers of the notes since the last call."""
        first, self._listed = self._listed + 1, len(self._counts)
        return range(first, self._listed + 1)

    def __getitem__(self, mark: int) -> str:
        words, counts = list(self._counts.items())[mark - 1]
        spans = ["–".join(map(str, sorted({min(seen), max(seen)}))) for seen in zip(*counts, strict=True)]
        return "".join(word + span for word, span in zip(words, [*spans, ""], strict=True))


@dataclass(frozen=True)
class Cell:
    text: str = ""
    detail: str = ""
    marks: list[int] = field(default_factory=list)
    is_answer: bool = False


@dataclass(frozen=True)
class Answers:
    """A table in which each of `methods` has the same `columns`. A row of one cell heads those below it."""

    corner: str
    methods: list[str]
    columns: list[str]
    rows: list[list[Cell]]
    notes: range  # that first appear here


Bands = dict[str, int]  # one transition's number in each method that has it


class Summary:
    def __init__(self, ensemble: xr.Dataset) -> None:
        self._ensemble, self.notes = ensemble, Notes()
        settings = settings_of(ensemble)
        self._low_level = list(dict.fromkeys(low_level_methods(settings).values()))
        self._methods = [name for name in reported_methods(settings) if name not in self._low_level]
        self._pairs = compared_systems(settings)
        self._shifts = {
            (item.systems, item.method, item.start.band): item
            for item in solvent_shifts(ensemble)
            if item.start
        }
        self._parts = {(part.system.item(), part.method.item()): part for part in layout.parts(ensemble)}

    def tables(self) -> dict[str, Answers | None]:
        """In the order of the page, so that the notes are numbered in it."""
        return {
            "between_systems": self._between_systems(main=True),
            "from_bare": self._from_bare(self._methods, main=True),
            "weak_between_systems": self._between_systems(main=False),
            "weak_from_bare": self._from_bare(self._methods, main=False),
            "low_level": self._from_bare(self._low_level, main=None),
        }

    def _transitions(self, system: str, methods: list[str], main: bool | None) -> list[Bands]:
        """Each band once, matched among the methods. `main` keeps only the main ones, or only the others."""
        found: list[Bands] = []
        for place, method in enumerate(methods):
            part = self._parts[system, method]
            for band in part.band.values[part.description.values != ""].tolist():
                if any(bands.get(method) == band for bands in found):
                    continue
                matches = part.band_in_other_method.sel(band=band).to_series()
                later = {other: int(matches.get(other, 0)) for other in methods[place + 1 :]}
                free = {key: n for key, n in later.items() if n and all(old.get(key) != n for old in found)}
                found.append({method: band} | free)
        # A method without strengths cannot tell which bands are weak, and yields to those that can.
        judges = [key for key in methods if self._parts[system, key].mean_strength.notnull().any()] or methods
        leading = {key: main_bands(self._parts[system, key]) if key in judges else [1] for key in methods}
        return [
            bands for bands in found if main in (None, any(n in leading[key] for key, n in bands.items()))
        ]

    def _name(self, system: str, bands: Bands) -> Cell:
        method, band = next(iter(bands.items()))
        values = values_of(self._parts[system, method].sel(band=band), layout.BAND)
        name, description = values["band_name"], values["description"]
        prefix = f"{name}: " if name and not description.startswith(name) else ""
        others = [f"band {n} of {key}" for key, n in bands.items() if n != band]
        of_method = f" of {method}" * (method not in (self._methods[0], *self._low_level[:1]))
        return Cell(f"Band {band}{of_method}: {prefix}{description}", ", ".join(others))

    def _between_systems(self, main: bool) -> Answers | None:
        rows = []
        for start in dict.fromkeys(start for start, _ in self._pairs):
            pairs = [pair for pair in self._pairs if pair[0] == start]
            for bands in self._transitions(start, self._methods, main):
                items = [
                    [self._shifts.get((pair, key, bands.get(key, 0))) for key in self._methods]
                    for pair in pairs
                ]
                if any(items[0]):
                    rows.append([self._name(start, bands)])
                    rows.append(
                        [Cell(start), *(cell for item in items[0] for cell in self._start_cells(item))]
                    )
                    rows += [
                        [Cell(end), *(cell for item in of_pair for cell in self._end_cells(item))]
                        for (_, end), of_pair in zip(pairs, items, strict=True)
                    ]
        return self._answers("System", self._methods, ["Energy", "Shift"], rows)

    def _start_cells(self, item: SolventShift | None) -> list[Cell]:
        if not (item and item.start):
            return [Cell(UNKNOWN), Cell()]
        mean = item.start.mean()
        return [_energy(float(mean.mean), float(mean.error), self.notes.marks(item.start.caveats)), Cell()]

    def _end_cells(self, item: SolventShift | None) -> list[Cell]:
        if not (item and item.end):
            return [Cell(UNKNOWN), Cell(UNKNOWN, marks=self.notes.marks(item.caveats if item else []))]
        row = shift_row(item)
        shift = measured(row["shift_ev"], row["shift_error_ev"], signed=True)
        detail = f"{number(round(row['shift_per_cm'], -1), '+.0f')} cm⁻¹, {_verdict(row['direction'])}"
        marks = self.notes.marks(item.end.caveats)
        return [_energy(row["to_ev"], row["to_error_ev"]), Cell(shift, detail, marks, is_answer=True)]

    def _from_bare(self, methods: list[str], main: bool | None) -> Answers | None:
        compared = {system for pair in self._pairs for system in pair}
        has_gas, rows = has_phase(self._ensemble, "gas"), []
        for system in self._ensemble.system.values if methods else []:
            parts = [self._parts[system, method] for method in methods]
            if system in compared and not any(map(_has_own_shift, parts)):
                continue
            transitions = self._transitions(system, methods, main)
            moments = not main and any(np.isfinite(part.moment_solution_ev) for part in parts)
            caveats = [text for part in parts for text in part.input_caveats.item().splitlines()]
            if transitions or moments or (main and caveats):
                rows.append([Cell(system, marks=self.notes.marks(caveats))])
            for bands in transitions:
                cells = [self._band_cells(system, key, bands.get(key))[: 2 + has_gas] for key in methods]
                rows.append([self._name(system, bands), *(cell for group in cells for cell in group)])
            if moments:
                name = Cell("First moment of the computed spectrum, which needs no assignment")
                rows.append(
                    [name, *(cell for part in parts for cell in self._moment_cells(part)[: 2 + has_gas])]
                )
        columns = ["In solution", "Shift from the bare solute", "Shift from the gas phase"][: 2 + has_gas]
        return self._answers("Transition", methods, columns, rows)

    def _band_cells(self, system: str, method: str, band: int | None) -> list[Cell]:
        if band is None:
            return [Cell(UNKNOWN)] * 3
        values = values_of(self._parts[system, method].sel(band=band), layout.BAND)
        n, n_low_level = values["n_frames"], values["n_cheap_frames"]
        best, energy = "corrected_" * bool(n_low_level), (values["solution_ev"], values["solution_error_ev"])
        if n_low_level:
            mean = sides_of(self._ensemble, system, method)[band].mean()
            energy = float(mean.mean), float(mean.error)
        shift, total = (
            measured(values[f"{best}{name}_ev"], values[f"{best}{name}_error_ev"], signed=True)
            for name in ("shift", "total_shift")
        )
        frames = f"{n}{f' + {n_low_level} low-level' * bool(n_low_level)} frame{'s' * (n != 1)}"
        detail = ", ".join([frames] + [_verdict(values["direction"])] * (n > 1 and shift != UNKNOWN))
        marks = self.notes.marks(values["caveats"].splitlines())
        return [_energy(*energy), Cell(shift, detail, marks, is_answer=True), Cell(total, is_answer=True)]

    def _moment_cells(self, part: xr.Dataset) -> list[Cell]:
        whole = values_of(part, ())
        caveats = [text for text in whole["spectrum_caveats"].splitlines() if text not in whole["notes"]]
        shift, total = (
            measured(whole[f"moment_{name}_ev"], whole[f"moment_{name}_error_ev"], signed=True)
            for name in ("shift", "total_shift")
        )
        verdict = _verdict(whole["moment_direction"]) * math.isfinite(whole["moment_shift_error_ev"])
        energy = _energy(whole["moment_solution_ev"], math.nan)
        return [energy, Cell(shift, verdict, self.notes.marks(caveats), True), Cell(total, is_answer=True)]

    def _answers(
        self, corner: str, methods: list[str], columns: list[str], rows: list[list[Cell]]
    ) -> Answers | None:
        return Answers(corner, methods, columns, rows, self.notes.new()) if rows else None


def _has_own_shift(part: xr.Dataset) -> bool:
    return (has_phase(part, "vacuum") or has_phase(part, "gas")) and not is_bare(part)


def _energy(value: float, error: float, marks: Iterable[int] = ()) -> Cell:
    return Cell(measured(value, error), f"{EV_NM / value:.0f} nm" * math.isfinite(value), list(marks))


def _verdict(direction: str) -> str:
    return f"{direction} shift" if direction else "sign not established"
