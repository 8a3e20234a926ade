"""A study's main shifts in a few lines of text. Nothing here loads pandas."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from tabulate import tabulate

from mlcc_core.settings.solvents import GAS
from mlcc_core.settings.study import low_level_methods

MOST_BANDS = 3  # of each system and method, or comparison
Row = Mapping[str, Any]  # of shifts.csv or solvent_shifts.csv, as text or as numbers


def read_rows(file: Path) -> list[Row]:
    if not file.is_file():
        return []
    with file.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def summary_of(results: Path) -> str:
    tables = (read_rows(results / f"{name}.csv") for name in ("shifts", "solvent_shifts"))
    try:
        settings = json.loads((results / "ensemble.zarr" / "zarr.json").read_bytes())["attributes"][
            "settings"
        ]
    except (OSError, ValueError, KeyError):
        return summary(*tables)
    return summary_with(json.loads(settings), *tables)


def summary_with(settings: Mapping[str, Any], shifts: Iterable[Row], comparisons: Iterable[Row]) -> str:
    """Of a study with these `settings`."""
    gases = [system["name"] for system in settings["systems"] if system.get("solvent") == GAS]
    return summary(shifts, comparisons, low_level=low_level_methods(settings).values(), gases=gases)


def summary(
    shifts: Iterable[Row],
    comparisons: Iterable[Row] = (),
    *,
    low_level: Collection[str] = (),
    gases: Collection[str] = (),
) -> str:
    """The methods that are `low_level` in a correction are shown only for want of any other.

    So are the systems that are `gases`, which have no shift of their own.
    """
    found = [row for row in shifts if _has(row, "shift_ev", "solution_ev")]
    compared = [row for row in comparisons if _has(row, "shift_ev")]
    if not found:
        return "No band has a shift."
    in_solvent = [row for row in found if row["system"] not in gases]
    shown = _main_bands(in_solvent or found, ["system"], "solution_mean_strength", low_level)
    compared = _main_bands(compared, ["from", "to"], "oscillator_strength", low_level)
    lines = [_table(list(map(_shift_cells, shown)))]
    if more := len(found) - len(shown):
        lines.append(f"shifts.csv has {more} more band{'s' * (more > 1)}.")
    if compared:
        lines += ["", _table(list(map(_comparison_cells, compared)))]
    if any(row["caveats"] for row in (*shown, *compared)):
        lines.append("(!) has caveats: read them in the report or the table before you use the number.")
    return "\n".join(lines)


def _main_bands(
    rows: Sequence[Row], names: Sequence[str], strength: str, low_level: Collection[str]
) -> list[Row]:
    """The lowest, and the strongest of the others. Bands that most frames lack come last."""
    groups = defaultdict(list)
    has_better = {tuple(row[name] for name in names) for row in rows if row["method"] not in low_level}
    for row in rows:
        place = tuple(row[name] for name in names)
        if row["method"] not in low_level or place not in has_better:
            groups[place, row["method"], _is_triplet(row)].append(row)
    chosen = []
    for group in groups.values():
        usual = [row for row in group if not _number(row, "n_absent") > _number(row, "n_frames")] or group
        others = sorted(usual[1:], key=lambda row: -_number(row, strength, 0.0))[: MOST_BANDS - 1]
        chosen += [row for row in usual if row is usual[0] or row in others]
    return chosen


def _shift_cells(row: Row) -> dict[str, str]:
    corrected = "corrected_" if _has(row, "corrected_shift_ev", "corrected_solution_ev") else ""
    frames = f"{row['n_frames']}, corrected by {row['n_low_level_frames']}" if corrected else row["n_frames"]
    return {
        "system": row["system"],
        "method": row["method"],
        "band": _band(row),
        "frames": str(frames),
        "in solution (eV)": _energy(row, f"{corrected}solution", ""),
        "shift from bare (eV)": _energy(row, f"{corrected}shift"),
        "from gas (eV)": _energy(row, f"{corrected}total_shift"),
        "": "(!)" if row["caveats"] else "",
    }


def _comparison_cells(row: Row) -> dict[str, str]:
    names = {name: row[name] for name in ("from", "to", "method")}
    return names | {
        "band": _band(row),
        "solvent shift (eV)": _energy(row, "shift"),
        "": "(!)" if row["caveats"] else "",
    }


def _band(row: Row) -> str:
    name = row.get("band_name") or row["description"].partition(",")[0].partition(";")[0]
    return f"{row['band']} {'triplet ' * (_is_triplet(row) and 'triplet' not in name)}{name}"


def _is_triplet(row: Row) -> bool:
    return _number(row, "multiplicity") == 3


def _has(row: Row, *columns: str) -> bool:
    """A number in any of them."""
    return any(math.isfinite(_number(row, column)) for column in columns)


def _number(row: Row, column: str, unknown: float = math.nan) -> float:
    value = row.get(column, "")
    return unknown if value in ("", None) or math.isnan(float(value)) else float(value)


def _energy(row: Row, name: str, sign: str = "+") -> str:
    value, error = _number(row, f"{name}_ev"), _number(row, f"{name}_error_ev")
    if math.isnan(value):
        return ""
    return f"{value:{sign}z.3f}" + (f" ± {error:.3f}" if math.isfinite(error) else "")


def _table(rows: Sequence[Mapping[str, str]]) -> str:
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    return tabulate(
        [[row[name] for name in columns] for row in rows], columns, "plain", disable_numparse=True
    )
