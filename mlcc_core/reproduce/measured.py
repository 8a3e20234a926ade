"""Measured solvent shifts, and the study that computes them."""

import csv
import re
from pathlib import Path
from typing import Any

from mlcc_core.model.errors import InputError
from mlcc_core.settings.schema import as_list, suggestion

Case = dict[str, str]


def measured_shifts() -> list[Case]:
    with Path(__file__).with_name("measured_shifts.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def system_name(case: Case, end: str) -> str:
    """Of the solute in the medium that the shift goes `from` or `to`."""
    return f"{case['solute']}_{case[end]}"


def experiment_study(solutes: Any = None) -> dict[str, Any]:
    """The keys of the study, for all solutes or for those named."""
    cases = measured_shifts()
    known = list(dict.fromkeys(case["solute"] for case in cases))
    wanted = [word for item in as_list(solutes or known) for word in re.findall(r"[^,\s]+", str(item))]
    for solute in wanted:
        if solute not in known:
            raise InputError(
                f"solutes: there is no measured shift of `{solute}`. {suggestion(solute, known)}"
            )
    cases = [case for case in cases if case["solute"] in wanted]
    systems = {
        system_name(case, end): {"smiles": case["smiles"], "solvent": case[end]}
        for case in cases
        for end in ("from", "to")
    }
    return {  # a shift from the gas phase has that as a system of its own
        "systems": [
            {"name": name, **keys, "sampling": {"gas_phase": False}} for name, keys in systems.items()
        ],
        "methods": [{"preset": "standard"}],
        "comparisons": [{end: system_name(case, end) for end in ("from", "to")} for case in cases],
    }
