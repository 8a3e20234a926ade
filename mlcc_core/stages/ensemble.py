"""All the calculations of a study, gathered into one labelled dataset."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcc_core.analysis import Calculation
from mlcc_core.analysis.ensemble import Measured, write_ensemble
from mlcc_core.analysis.tables import write_csv
from mlcc_core.result import Failure, read_outcome


def run(
    calculations: Sequence[Mapping[str, Any]],
    settings: dict[str, Any],
    measured: Measured,
    output: Path,
    index: Path,
) -> None:
    """Each of `calculations` has the fields of a Calculation, but a store. `index` lists them as CSV."""
    rows: list[dict[str, Any]] = []
    write_ensemble(
        outcomes(calculations, rows), output, settings, settings["analysis"]["broadening_ev"], measured
    )
    write_csv(index, list(rows[0]), rows)


def outcomes(calculations: Sequence[Mapping[str, Any]], rows: list[dict[str, Any]]) -> Iterator[Calculation]:
    """Read the stores one by one, and add a row with each one's status to `rows`."""
    for entry in calculations:
        outcome = read_outcome(Path(entry["store"]))
        reason = outcome.reason if isinstance(outcome, Failure) else ""
        rows.append({**entry, "status": outcome.status, "reason": reason})
        yield Calculation(outcome=outcome, **{key: value for key, value in entry.items() if key != "store"})
