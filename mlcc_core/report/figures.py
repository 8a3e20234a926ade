"""The figures of a study as PNG and PDF, at the width of a journal's page or column."""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlcc_core.analysis import PHASES, layout
from mlcc_core.analysis.comparisons import reported_methods, solvent_shifts
from mlcc_core.analysis.naming import PHASE_NAMES, figure_stem
from mlcc_core.analysis.structures import structures_of, varying_descriptors
from mlcc_core.report import plots
from mlcc_core.report.abscissa import Abscissa
from mlcc_core.report.comparison_plots import is_main
from mlcc_core.report.photophysics_section import photophysics_figures
from mlcc_core.report.residues import residue_figure
from mlcc_core.report.selection import analysis_of, has_phase, has_shift, main_bands, part_of, settings_of
from mlcc_core.report.solute import flattened
from mlcc_core.report.style import (
    COLUMNS,
    WIDTH,
    band_panels,
    band_title,
    house_style,
    save,
    shown_bands,
    with_legend,
)

OVERVIEW = "0_spectra"
HIDDEN = 0.03  # of the summed heights of all bands


def write_figures(store: Path, directory: Path) -> None:
    ensemble = layout.load(store)
    directory.mkdir(parents=True, exist_ok=True)
    with house_style():
        for stem, figure in _of_the_study(ensemble):
            save(figure, directory, stem)
        for number, part in enumerate(layout.parts(ensemble), start=1):
            for kind, draw in DRAWINGS.items():
                save(draw(part), directory, figure_stem(number, part.system.item(), part.method.item(), kind))


def series_stem(method: str, kind: str) -> str:
    return figure_stem(0, "series", method, kind)


def solute_stems(ensemble: xr.Dataset) -> dict[str, str]:
    """By system. Those whose solutes have the same numbers and names share a drawing."""
    first: dict[tuple, str] = {}
    stems = {}
    for number, (system, solute) in enumerate(structures_of(ensemble).items(), start=1):
        key = *solute.elements, *solute.numbers, *solute.names
        stems[system] = first.setdefault(key, figure_stem(0, str(number), system, "solute"))
    return stems


def _of_the_study(ensemble: xr.Dataset) -> Iterator[tuple[str, Figure | None]]:
    methods = reported_methods(settings_of(ensemble))
    yield OVERVIEW, _overview(ensemble, methods)
    yield from photophysics_figures(ensemble)
    for stem, system in {stem: system for system, stem in reversed(solute_stems(ensemble).items())}.items():
        yield stem, _solute(ensemble, system)
    for method in methods if ensemble.sizes["system"] > 1 else []:
        yield series_stem(method, "spectra"), _overlay(ensemble, method)
        yield series_stem(method, "bands"), _overlaid_bands(ensemble, method)
        yield series_stem(method, "shifts"), _solvent_shifts(ensemble, method)


def _absorbs(ensemble: xr.Dataset, method: str) -> bool:
    return bool(ensemble.molar_absorptivity.sel({"method": method, "phase": "solution"}).notnull().any())


def _overview(ensemble: xr.Dataset, methods: list[str]) -> Figure | None:
    """For the top of the report: the systems, or else the methods, or else the phases."""
    if not (methods := [method for method in methods if _absorbs(ensemble, method)]):
        return None
    figure = Figure((0.62 * WIDTH, 2.3), layout="constrained")
    ranges = [*_hidden_band(ensemble, methods), None]
    for axes, limits in zip(figure.subplots(1, len(ranges), squeeze=False)[0], ranges, strict=True):
        if ensemble.sizes["system"] > 1:
            plots.plot_overlay(ensemble, None, methods[0], axes, limits=limits)
        elif len(methods) > 1:
            plots.plot_overlay(ensemble, None, methods, axes, limits=limits)
        else:
            plots.plot_spectrum(ensemble, None, methods[0], axes, limits=limits)
    for axes in figure.axes[1:]:
        axes.set_ylabel("")
    return with_legend(figure)


def _hidden_band(ensemble: xr.Dataset, methods: list[str]) -> list[list[float]]:
    """The range of the lowest band, if it is too weak to show beside the others and no limits are set."""
    drawn = ensemble.sel({"method": methods[:1] if ensemble.sizes["system"] > 1 else methods})
    heights = drawn.maximum_absorptivity.fillna(0)
    if analysis_of(ensemble).figures.limits or not 0 < heights[..., :1].sum() < HIDDEN * heights.sum():
        return []
    energies, margin = drawn.band_energy_ev.sel(band=1), 1.5 * ensemble.attrs["broadening_ev"]
    ends = [max(float(energies.min()) - margin, 0.1), float(energies.max()) + margin]
    return [sorted(Abscissa.of(ensemble)(ends).tolist())]


def _solute(ensemble: xr.Dataset, system: str) -> Figure:
    extent = np.ptp(flattened(structures_of(ensemble)[system])[2], axis=0) + 1
    figure = Figure(tuple(extent * min(0.6, WIDTH / extent[0])))
    plots.plot_solute(ensemble, system, figure.add_axes((0, 0, 1, 1)))
    return figure


def _in_each_unit(ensemble: xr.Dataset, draw: Callable[[Axes, str], Axes]) -> Figure:
    units = analysis_of(ensemble).figures.units
    figure = Figure((WIDTH if len(units) > 1 else WIDTH / 2, 2.8), layout="constrained")
    for axes, unit in zip(figure.subplots(1, len(units), squeeze=False)[0], units, strict=True):
        draw(axes, unit).label_outer()
    return with_legend(figure)


def _overlay(ensemble: xr.Dataset, method: str) -> Figure | None:
    if not _absorbs(ensemble, method):
        return None
    return _in_each_unit(
        ensemble, lambda axes, unit: plots.plot_overlay(ensemble, None, method, axes, unit=unit)
    )


def _overlaid_bands(ensemble: xr.Dataset, method: str) -> Figure | None:
    """The main bands of the system that the first comparison starts from."""
    items = [item for item in solvent_shifts(ensemble) if item.method == method]
    if not items:
        return None
    start = items[0].systems[0]
    part, ends = (
        part_of(ensemble, start, method),
        [item.systems[1] for item in items if item.systems[0] == start],
    )
    bands = [part.sel(band=band) for band in main_bands(part)]
    if not (bands := [band for band in bands if band.maximum_ev.sel(phase="solution").notnull()]):
        return None
    systems = list(dict.fromkeys([start, *ends]))
    return _by_band(bands, lambda axes, band: plots.plot_overlay(ensemble, systems, method, axes, band=band))


def _solvent_shifts(ensemble: xr.Dataset, method: str) -> Figure | None:
    items = [item for item in solvent_shifts(ensemble) if item.method == method]
    if not any(item.end and is_main(ensemble, item) for item in items):
        return None
    figure = Figure((0.62 * WIDTH, 1.1 + 0.35 * len({item.systems for item in items})), layout="constrained")
    plots.plot_solvent_shifts(ensemble, method, figure.subplots())
    return with_legend(figure)


def _by_band(bands: list[xr.Dataset], draw: Callable[[Axes, int], Axes]) -> Figure | None:
    """A panel for each band. Only the outer ones keep the titles of their axes."""
    if not bands:
        return None
    figure, panels = band_panels(bands)
    for index, (axes, band) in enumerate(panels):
        columns = draw(axes, band.band.item()).get_gridspec().ncols  # type: ignore[union-attr]
        if index + columns < len(panels):
            axes.set_xlabel("")
        if index % columns:
            axes.set_ylabel("")
    return with_legend(figure)


def _spectrum(part: xr.Dataset) -> Figure | None:
    if part.molar_absorptivity.isnull().all():
        return None
    return _in_each_unit(part, lambda axes, unit: plots.plot_spectrum(part, ax=axes, unit=unit))


def _band_spectra(part: xr.Dataset) -> Figure | None:
    bands = [band for band in shown_bands(part) if np.isfinite(band.maximum_ev).any()]
    return _by_band(bands, lambda axes, band: plots.plot_band(part, ax=axes, band=band))


def _distributions(part: xr.Dataset) -> Figure | None:
    return _by_band(shown_bands(part), lambda axes, band: plots.plot_distribution(part, ax=axes, band=band))


def _running_means(part: xr.Dataset) -> Figure | None:
    bands = [band for band in shown_bands(part) if band.n_frames > 1 and has_shift(part)]
    return _by_band(bands, lambda axes, band: plots.plot_running_mean(part, ax=axes, band=band))


def _roots(part: xr.Dataset) -> Figure | None:
    if not np.isfinite(part.energy_ev).any():
        return None
    phases = [phase for phase in PHASES if has_phase(part, phase)]
    figure = Figure((WIDTH, 3.2), layout="constrained")
    for axes, phase in zip(
        figure.subplots(1, len(phases), sharey=True, squeeze=False)[0], phases, strict=True
    ):
        plots.plot_roots(part, ax=axes, phase=phase).label_outer()
        axes.set_title(PHASE_NAMES[phase].capitalize())
    return with_legend(figure)


def _correlations(part: xr.Dataset) -> Figure | None:
    """A panel for each main band and descriptor. Where there is no shift, the energy is shown."""
    bands = [band for band in main_bands(part) if part.n_frames.sel(band=band) > 1]
    if not (panels := list(product(bands, descriptors := varying_descriptors(part)))):
        return None
    columns = min(len(descriptors) if len(descriptors) > 1 else len(panels), COLUMNS + 1)
    rows, quantity = -(-len(panels) // columns), "shift" if has_shift(part) else "energy"
    figure = Figure((WIDTH if columns > 1 else WIDTH / 2, 0.4 + 2.1 * rows), layout="constrained")
    for index, (band, descriptor) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        plots.plot_correlation(part, ax=axes, band=band, descriptor=descriptor, quantity=quantity)
        axes.set(title=band_title(part.sel(band=band)), ylabel="" if index % columns else axes.get_ylabel())
    return with_legend(figure)


# The figures of one system and method, by the last word of their files' names.
DRAWINGS: dict[str, Callable[[xr.Dataset], Figure | None]] = {
    "spectrum": _spectrum,
    "bands": _band_spectra,
    "distributions": _distributions,
    "convergence": _running_means,
    "roots": _roots,
    "descriptors": _correlations,
    "residues": residue_figure,
}
