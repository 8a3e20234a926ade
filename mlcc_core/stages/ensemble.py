"""All the calculations of a study, gathered into one labelled dataset."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcc_core.analysis import Calculation
from mlcc_core.analysis.ensemble import write_ensemble
from mlcc_core.result import Failure, read_outcome


def run(
    calculations: Sequence[Mapping[str, Any]], settings: dict[str, Any], output: Path, index: Path
) -> None:
    """Each of `calculations` has a system, method, frame, phase and store. `index` lists them as CSV."""
    rows = []

    def outcomes() -> Iterator[Calculation]:
        for entry in calculations:
            outcome = read_outcome(Path(entry["store"]))
            reason = outcome.reason if isinstance(outcome, Failure) else ""
            rows.append({**entry, "status": outcome.status, "reason": reason})
            yield Calculation(entry["system"], entry["method"], entry["frame"], entry["phase"], outcome)

    write_ensemble(outcomes(), output, settings, settings["analysis"]["broadening_ev"])
    with index.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
