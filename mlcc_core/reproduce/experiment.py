"""The target `experiment`: solvent shifts from SMILES, against measured ones. See docs/presets.md."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlcc_core.report import style
from mlcc_core.reproduce.measured import measured_shifts, system_name

SHORT_NAMES = {"water": "H₂O", "acetonitrile": "MeCN", "dmso": "DMSO", "ethanol": "EtOH", "methanol": "MeOH"}


def compare(solvent_shifts: pd.DataFrame) -> pd.DataFrame:
    """A row for each measured shift and method that `solvent_shifts` has."""
    rows: list[dict[str, Any]] = []
    for case in measured_shifts():
        pair = solvent_shifts[
            (solvent_shifts["from"] == system_name(case, "from"))
            & (solvent_shifts["to"] == system_name(case, "to"))
        ]
        for method, bands in pair.groupby("method", sort=False):
            order = -bands.oscillator_strength if case["band"] == "brightest" else bands.from_ev
            band = bands.loc[order.fillna(np.inf).idxmin()]
            computed = band[["description", "from_ev", "to_ev", "shift_ev", "shift_error_ev"]].to_dict()
            measured = float(case["measured_ev"])
            rows.append(
                {key: case[key] for key in ("solute", "band", "from", "to")}
                | {"method": method, **computed, "measured_ev": measured}
                | {"deviation_ev": band.shift_ev - measured, "source": case["source"]}
            )
    return pd.DataFrame(rows)


def draw(axes: Axes, table: pd.DataFrame) -> None:
    ends = np.nanpercentile(table[["measured_ev", "shift_ev"]], [0, 100]) + [-0.15, 0.15]
    axes.plot(ends, ends, color="0.6", linewidth=0.6)
    for number, ((solute, method), rows) in enumerate(table.groupby(["solute", "method"], sort=False)):
        axes.errorbar(
            rows.measured_ev,
            rows.shift_ev,
            rows.shift_error_ev,
            fmt=style.BAND_MARKERS[number % len(style.BAND_MARKERS)],
            color=style.BAND_COLOURS[number % len(style.BAND_COLOURS)],
            markersize=4,
            label=solute if table.method.nunique() == 1 else f"{solute}, {method}",
        )
    for row in table.dropna(subset="shift_ev").itertuples():
        name, place = SHORT_NAMES.get(row.to, row.to), (row.measured_ev, row.shift_ev)
        offset, side = ((-4, 2), "right") if row.deviation_ev > 0 else ((4, -6), "left")  # off the diagonal
        axes.annotate(name, place, offset, textcoords="offset points", ha=side, fontsize=5)
    axes.set(xlabel="Measured shift / eV", ylabel="Computed shift / eV", xlim=ends, ylim=ends, aspect="equal")
    if table.method.nunique() == 1:
        errors = table.deviation_ev.abs().dropna()
        axes.set_title(f"Mean absolute error of {len(errors)}: {errors.mean():.3f} eV")
    axes.legend()


def write(table: pd.DataFrame, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    table.to_csv(output / "shifts.csv", index=False, float_format="%.4f")
    with style.house_style():
        figure = Figure((style.WIDTH / 2, style.WIDTH / 2), layout="constrained")
        if len(table):
            draw(figure.add_subplot(), table)
        style.save(figure, output, "shifts")


def run(solvent_shifts: Path, output: Path) -> None:
    write(compare(pd.read_csv(solvent_shifts)), output)
