"""From finished calculations to bands, shifts, spectra, tables, figures and the report.

Four steps, each in a module of its own so that a job imports only what it uses. All paths are `Path`s.

    ensemble.write_ensemble(calculations, store, settings, broadening_ev)
    tables.write_tables(store, excitations_csv, shifts_csv, spectra_csv)
    figures.write_figures(store, directory)
    report.write_report(store, directory, html)

`calculations` is an iterable of `Calculation`, failed ones included, in any order. It is read once and
no item is kept, so pass a generator that loads them one by one. `settings` is the study as JSON values,
defaults filled in: {"systems": [{"name": ...}], "methods": [{"name": ...}], "analysis": {...}}.
`store` is the ensemble's zarr store, which is all that the later steps read. `directory` receives every
figure as PNG and PDF; their number depends on the results. The report embeds the PNG files.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mlcc_core.records import Character, Cluster, Solution

PHASES = ("solution", "vacuum", "gas")
CONVERGED = "converged"


@dataclass(frozen=True)
class Calculation:
    """One method on one frame in one phase.

    A `solution` frame is paired with the `vacuum` frame of the same number. `gas` frames come from
    another file, so their numbers are unrelated to those.
    """

    system: str
    method: str
    frame: int
    phase: str  # one of PHASES
    status: str  # CONVERGED, or a word for the failure
    cluster: Cluster | None = None  # needed when converged
    solution: Solution | None = None  # needed when converged; its `singles` are never read and may be empty
    character: Character | None = None  # needed when converged with at least one state
    reference_energy: float = float("nan")
    seconds: Mapping[str, float] = field(default_factory=dict)  # by stage
    warnings: Sequence[str] = ()  # of all stages; for a failure, its message
