"""From finished calculations to bands, shifts, spectra, tables, figures and the report.

Four steps, each in a module of its own so that a job imports only what it uses. All paths are `Path`s.

    ensemble.write_ensemble(calculations, store, settings, broadening_ev)
    tables.write_tables(store, excitations_csv, shifts_csv, spectra_csv)
    figures.write_figures(store, directory)
    report.write_report(store, directory, html)

`calculations` is an iterable of `Calculation`, failed ones included, in any order. It is read once and
no item is kept, so pass a generator that loads them one by one. `settings` is `Study.model_dump()`.
`store` is the ensemble's zarr store, which is all that the later steps read. `directory` receives every
figure as PNG and PDF; their number depends on the results. The report embeds the PNG files.
"""

from dataclasses import dataclass

from mlcc_core.result import Failure, Result

PHASES = ("solution", "vacuum", "gas")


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
    outcome: Result | Failure
