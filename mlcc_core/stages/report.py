"""The self-contained HTML page."""

from pathlib import Path

from mlcc_core.analysis.report import write_report


def run(ensemble: Path, figures: Path, orbitals: Path, output: Path) -> None:
    write_report(ensemble, [figures, orbitals], output)
