"""Measured solvent shifts, and the study that computes them."""

import csv
import re
from pathlib import Path
from typing import Any

from mlcc_core.model.errors import InputError
from mlcc_core.settings.schema import as_list, suggestion
from mlcc_core.settings.solvents import GAS

Case = dict[str, str]


def measured_shifts() -> list[Case]:
    with Path(__file__).with_name("measured_shifts.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def system_name(case: Case, end: str) -> str:
    """Of the solute in the medium that the shift goes `from` or `to`."""
    return f"{case['solute']}_{case[end]}"


def _chosen(cases: list[Case], column: str, names: Any, refusal: str) -> list[Case]:
    """The cases that have one of the `names` in that column, or all."""
    known = list(dict.fromkeys(case[column] for case in cases))
    wanted = [word for item in as_list(names or known) for word in re.findall(r"[^,\s]+", str(item))]
    for name in wanted:
        if name not in known:
            raise InputError(f"{refusal} `{name}`. {suggestion(name, known)}")
    return [case for case in cases if case[column] in wanted]


def experiment_study(solutes: Any = None, solvents: Any = None) -> dict[str, Any]:
    """The keys of the study, for all shifts or for those of some solutes into some solvents."""
    cases = _chosen(measured_shifts(), "solute", solutes, "solutes: there is no measured shift of")
    cases = _chosen(cases, "to", solvents, "solvents: these solutes have no measured shift into")
    systems = {
        system_name(case, end): {"smiles": case["smiles"], "solvent": case[end]}
        | {"bare_solute": case["from"] == GAS}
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
