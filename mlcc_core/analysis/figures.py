"""The figures of each system and method, as PNG and PDF at the width of a journal's page."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlcc_core.analysis import PHASES, layout
from mlcc_core.analysis.naming import PHASE_NAMES, figure_stem, short_name
from mlcc_core.records import Array
from mlcc_core.store import CONVERGED

WIDTH = 7.0  # inches
COLUMNS = 3
MOST_PANELS = 12
TICK_STEPS = (1, 2, 5, 10)
# Okabe and Ito's colours, and line styles that tell the phases apart in grey too.
PHASE_COLOURS = {"solution": "#0072B2", "vacuum": "#D55E00", "gas": "#555555"}
PHASE_LINES = {"solution": "-", "vacuum": "--", "gas": ":"}
BAND_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BAND_MARKERS = "os^Dv"
ABSORPTIVITY = "ε (L mol⁻¹ cm⁻¹)"
STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "figure.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 300,
    "text.parse_math": False,
}


def write_figures(store: Path, directory: Path) -> None:
    ensemble = layout.load(store)
    directory.mkdir(parents=True, exist_ok=True)
    drawings: dict[str, Callable[[xr.Dataset], Figure | None]] = {
        "spectrum": _spectrum,
        "bands": _band_spectra,
        "distributions": _distributions,
        "convergence": _convergence,
        "roots": _roots,
    }
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE)  # type: ignore[arg-type]
        for number, part in enumerate(layout.parts(ensemble), start=1):
            for kind, draw in drawings.items():
                stem = figure_stem(number, part.system.item(), part.method.item(), kind)
                png, pdf = directory / f"{stem}.png", directory / f"{stem}.pdf"
                if figure := draw(part):
                    figure.savefig(png)
                    figure.set_layout_engine("none")  # the layout is the slow part, and is done
                    figure.savefig(pdf, metadata={"CreationDate": None})
                else:
                    png.unlink(missing_ok=True)
                    pdf.unlink(missing_ok=True)


def _spectrum(part: xr.Dataset) -> Figure | None:
    known = np.isfinite(part.molar_absorptivity).any("phase").values
    if not known.any():
        return None
    part = part.isel(photon_energy_ev=known)
    figure = Figure((WIDTH, 2.8), layout="constrained")
    energy, wavelength = figure.subplots(1, 2, sharey=True)
    limit, top = float(part.complete_below_ev.min()), float(part.photon_energy_ev.max())
    for axes, x, incomplete in (
        (energy, part.photon_energy_ev.values, (limit, top)),
        (wavelength, part.wavelength_nm.values, (layout.EV_NM / top, layout.EV_NM / limit)),
    ):
        _curves(axes, x, part.molar_absorptivity, part.molar_absorptivity_error)
        axes.axvspan(*incomplete, color="0.93", linewidth=0, zorder=0, label="too few states")
        axes.set_xlim(x.min(), x.max())
    energy.set(xlabel="Photon energy (eV)", ylabel=ABSORPTIVITY)
    energy.set_ylim(bottom=0)
    wavelength.set_xlabel("Wavelength (nm)")
    return _with_legend(figure)


def _band_spectra(part: xr.Dataset) -> Figure | None:
    bands = [band for band in _shown_bands(part) if np.isfinite(band.maximum_ev).any()]
    if not bands:
        return None
    figure, panels = _panels(bands, "Photon energy (eV)", ABSORPTIVITY)
    for axes, band in panels:
        relative = band.band_absorptivity / band.maximum_absorptivity
        seen = np.flatnonzero((relative > 0.003).any("phase"))
        band = band.isel(photon_energy_ev=slice(seen[0], seen[-1] + 1))
        _curves(axes, band.photon_energy_ev.values, band.band_absorptivity, band.band_absorptivity_error)
        axes.margins(x=0)
        axes.set_ylim(bottom=0)
    return _with_legend(figure)


def _distributions(part: xr.Dataset) -> Figure | None:
    if not (bands := _shown_bands(part)):
        return None
    figure, panels = _panels(bands, "Excitation energy (eV)", "Share of frames")
    for axes, band in panels:
        energies = band.band_energy_ev.values
        count = np.isfinite(energies).sum(axis=1).max()
        low, high = np.nanmin(energies) - 0.01, np.nanmax(energies) + 0.01
        edges = np.linspace(low, high, int(np.clip(2.5 * np.sqrt(count), 6, 40)) + 1)
        for phase, values in zip(PHASES, energies, strict=True):
            values, colour = values[np.isfinite(values)], PHASE_COLOURS[phase]
            if not len(values):
                continue
            axes.axvline(values.mean(), color=colour, linestyle=PHASE_LINES[phase], label=PHASE_NAMES[phase])
            if np.ptp(values) > 1e-3:  # a rigid solute or a single geometry is its line alone
                shares = np.histogram(values, edges)[0] / len(values)
                axes.stairs(shares, edges, fill=True, color=colour, alpha=0.3, linewidth=0)
        axes.set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        axes.set_ylim(bottom=0)
    return _with_legend(figure)


def _convergence(part: xr.Dataset) -> Figure | None:
    bands = [band for band in _shown_bands(part) if band.n_frames > 1]
    if not bands:
        return None
    figure, panels = _panels(bands, "Frames averaged", "Solution − bare solute (eV)")
    colour = PHASE_COLOURS["solution"]
    for axes, band in panels:
        shifts = (band.band_energy_ev.sel(phase="solution") - band.band_energy_ev.sel(phase="vacuum")).values
        paired = np.isfinite(shifts)
        counts = np.cumsum(paired)
        known = np.isfinite(band.running_shift_ev.values)
        mean, error = band.running_shift_ev.values[known], band.running_shift_error_ev.values[known]
        size = _marker_size(counts[-1])
        axes.plot(counts[paired], shifts[paired], "o", color="0.65", ms=size, mew=0, label="single frames")
        axes.plot(counts[known], mean, color=colour, label="running mean")
        axes.fill_between(
            counts[known], mean - error, mean + error, color=colour, alpha=0.25, lw=0, label="standard error"
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=TICK_STEPS))
    return _with_legend(figure)


def _roots(part: xr.Dataset) -> Figure | None:
    """Every root of every frame, to check the bands by eye."""
    if not np.isfinite(part.energy_ev).any():
        return None
    phases = [phase for phase in PHASES if (part.status.sel(phase=phase) != "").any()]
    figure = Figure((WIDTH, 3.2), layout="constrained")
    for axes, phase in zip(
        figure.subplots(1, len(phases), sharey=True, squeeze=False)[0], phases, strict=True
    ):
        roots = part.sel(phase=phase)
        energies, bands, status = roots.energy_ev.values, roots.state_band.values, roots.status.values
        frames = np.broadcast_to(part.frame.values[:, None], energies.shape)
        size = _marker_size((status != "").sum())
        for band in np.unique(bands[np.isfinite(energies)]):
            chosen = (bands == band) & np.isfinite(energies)
            marker = BAND_MARKERS[(band - 1) % len(BAND_MARKERS)] if band else "x"
            colour = BAND_COLOURS[(band - 1) % len(BAND_COLOURS)] if band else "0.55"
            label = f"band {band}" if band else "no band"
            axes.plot(frames[chosen], energies[chosen], marker, color=colour, ms=size, mew=0.6, label=label)
        for frame in part.frame.values[(status != "") & (status != CONVERGED)]:
            axes.axvline(frame, color="#B2182B", linewidth=0.8, linestyle=":", label="failed")
        axes.set(title=PHASE_NAMES[phase].capitalize(), xlabel="Frame")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=TICK_STEPS, min_n_ticks=1))
    figure.axes[0].set_ylabel("Excitation energy (eV)")
    return _with_legend(figure)


def _shown_bands(part: xr.Dataset) -> list[xr.Dataset]:
    return [band for band in layout.bands_of(part) if band.n_frames][:MOST_PANELS]


def _panels(bands: list[xr.Dataset], x: str, y: str) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    columns = 2 if len(bands) == 4 else min(len(bands), COLUMNS)
    rows = math.ceil(len(bands) / columns)
    figure = Figure((WIDTH if columns > 1 else WIDTH / 2, 0.6 + 1.9 * rows), layout="constrained")
    panels = []
    for index, band in enumerate(bands):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(f"Band {band.band.item()}: {short_name(band.description.item())}")
        axes.locator_params(nbins=5)
        axes.set(xlabel=x if index + columns >= len(bands) else "", ylabel="" if index % columns else y)
        panels.append((axes, band))
    return figure, panels


def _curves(axes: Axes, x: Array, means: xr.DataArray, errors: xr.DataArray) -> None:
    for phase, mean, error in zip(PHASES, means.values, errors.values, strict=True):
        if np.isfinite(mean).any():
            colour = PHASE_COLOURS[phase]
            axes.plot(x, mean, PHASE_LINES[phase], color=colour, label=PHASE_NAMES[phase])
            axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)


def _marker_size(n_points: int) -> float:
    return float(np.clip(16 / np.sqrt(n_points), 1.2, 4))


def _with_legend(figure: Figure) -> Figure:
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    labels = list(handles)
    if numbered := [label for label in labels if re.fullmatch(r"band \d+", label)]:
        numbered.sort(key=lambda label: int(label.split()[1]))
        labels = numbered + [label for label in labels if label not in numbered]
    legend = figure.legend(
        [handles[label] for label in labels],
        labels,
        loc="outside upper center",
        ncols=min(len(labels), 7),
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
    )
    for line in legend.get_lines():
        line.set_markersize(4)
    return figure
