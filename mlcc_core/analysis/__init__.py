"""From finished calculations to bands, shifts, spectra, tables, figures and the report.

Each step has a module of its own, so that a job imports only what it uses. All paths are `Path`s.

    ensemble.write_ensemble(calculations, store, settings, broadening_ev, measured)
    tables.write_tables(store, excitations_csv, shifts_csv, spectra_csv)
    figures.write_figures(store, directory)
    pictures.write_pictures(store, read_result, orbitals)
    report.write_report(store, [directory, orbitals], html)

`calculations` is an iterable of `Calculation`, failed ones included, in any order. It is read once and
no item is kept, so pass a generator that loads them one by one. `settings` is `Study.model_dump()`.
`store` is the ensemble's zarr store. `directory` receives every figure as PNG and PDF; their number
depends on the results. The report embeds the PNG files.
"""

from dataclasses import dataclass

from mlcc_core.result import Failure, Result

PHASES = ("solution", "vacuum", "gas")
SOLUTION, VACUUM, GAS = range(len(PHASES))  # along the ensemble's `phase` axis
ON_SOLVENT = 0.5  # a hole or particle with less than this share on the solute is the solvent's
FEWEST_DEAR_FRAMES = 3  # of a correction: two are fitted exactly, and leave no error to measure

Curve = tuple[list[float], list[float]]  # rising photon energies in eV, and a measured value at each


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
    weight: float = 1.0
