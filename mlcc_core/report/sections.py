"""The sections below the report's summary. To add one, list its function at the end of this file.

A function returns None if it has nothing to show. The figures of a part are listed in figures.DRAWINGS.
"""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from mlcc_core.analysis import PHASES, layout
from mlcc_core.analysis.comparisons import reported_methods
from mlcc_core.analysis.naming import PHASE_NAMES, figure_stem
from mlcc_core.analysis.structures import UNITS, structures_of, varying_descriptors
from mlcc_core.model.result import EV_NM, STATE_PROPERTIES
from mlcc_core.model.status import CONVERGED
from mlcc_core.report import tables
from mlcc_core.report.blocks import UNKNOWN, Picture, Section, Table, measured, number
from mlcc_core.report.explanations import line_of, title_of
from mlcc_core.report.figures import series_stem, solute_stems
from mlcc_core.report.photophysics_section import photophysics_section
from mlcc_core.report.selection import has_phase, has_shift, main_bands, part_number, settings_of, values_of
from mlcc_core.report.style import band_title
from mlcc_core.sampling.summary import read_summary
from mlcc_core.snapshots.descriptors import LONGEST_BOND_ANGSTROM, WIDEST_ANGLE_DEGREES

TARGET_ERRORS_EV = (0.05, 0.02, 0.01)
VERDICTS = {True: "passed", False: "failed", None: ""}


def picture(part: xr.Dataset, kind: str, caption: str) -> Picture:
    """The part's figure of that `kind`."""
    return Picture(figure_stem(part_number(part), part.system.item(), part.method.item(), kind), caption)


def shifted_bands(part: xr.Dataset) -> list[xr.Dataset]:
    return [band for band in layout.bands_of(part) if band.n_frames]


def energy_of(values: dict, name: str, signed: bool = False) -> str:
    return measured(values[f"{name}_ev"], values[f"{name}_error_ev"], signed)


def _series(ensemble: xr.Dataset) -> Section | None:
    if ensemble.sizes["system"] < 2:
        return None
    captions = {
        "shifts": "The main bands' shifts with {}, ± one standard error.",
        "spectra": "The spectrum of each system with {}, shaded by ± one standard error.",
        "bands": "Each main band with {}, on its own scale.",
    }
    methods = reported_methods(settings_of(ensemble))
    pictures = [
        Picture(series_stem(name, kind), text.format(name))
        for name in methods
        for kind, text in captions.items()
    ]
    return Section("The systems side by side", pictures)


def _sampling(ensemble: xr.Dataset) -> Section | None:
    files = [
        system[key] for system in settings_of(ensemble)["systems"] for key in ("trajectory", "gas_phase")
    ]
    summaries = list(filter(None, map(read_summary, dict.fromkeys(files))))
    blocks = []
    for summary in summaries:
        rows = [[check.name, check.value, VERDICTS[check.passed]] for check in summary.checks]
        blocks.append(Table([summary.label, "Found", "Check"], rows, (0, 1, 2)))
    alerts = [warning for summary in summaries for warning in summary.warnings]
    return Section("The sampling", blocks, alerts) if blocks else None


def _atoms(ensemble: xr.Dataset) -> Section | None:
    """The first solute's drawing is at the top of the page."""
    systems: dict[str, list[str]] = {}
    for system, stem in solute_stems(ensemble).items():
        systems.setdefault(stem, []).append(system)
    blocks: list[Table | Picture] = []
    for index, (stem, names) in enumerate(systems.items()):
        solute, where = structures_of(ensemble)[names[0]], ", ".join(names)
        atoms = zip(solute.elements, solute.numbers, solute.names, strict=True)
        rows = [[f"{element}{n}", name] for element, n, name in atoms]
        blocks += [Picture(stem, f"The solute in {where}.")] * bool(index)
        blocks.append(
            Table(["Element and number", "Name in the topology"], rows, (0, 1), f"All atoms in {where}")
        )
    return Section("The solute's atoms", blocks) if blocks else None


def _spectrum(part: xr.Dataset) -> Section | None:
    if part.process == "emission" or part.energy_ev.where(part.multiplicity == 1).isnull().all():
        return None
    if part.oscillator_strength.where(part.multiplicity == 1).isnull().all():
        return Section("Spectrum", ["No oscillator strengths were computed, so there is no spectrum."])
    width = part.attrs["broadening_ev"]
    caption = f"Molar absorptivity, shaded by ± one standard error, from Gaussian lines {width:g} eV wide."
    if part.maximum_distance_ev.notnull().any():
        caption += " Each bar joins a measured maximum to the computed one."
    blocks: list[str | Table | Picture] = [picture(part, "spectrum", caption)]
    if math.isfinite(limit := np.fmin.reduce(part.complete_below_ev.values)):
        blocks.append(
            f"The spectrum is incomplete above {limit:.2f} eV, where some calculation has its last root."
        )
    blocks.append(picture(part, "bands", "Each band on its own scale, shaded by ± one standard error."))
    rows = []
    for band in layout.bands_of(part):
        for phase in PHASES:
            peak = values_of(band.sel(phase=phase), layout.PEAK)
            height, strength = peak["maximum_absorptivity"], peak["mean_strength"]
            position = [energy_of(peak, "maximum"), number(EV_NM / peak["maximum_ev"], ".1f")]
            shape = [number(height, ",.0f" if height > 100 else ".3g"), number(peak["fwhm_ev"], ".2f")]
            if math.isfinite(strength):
                rows.append(
                    [band_title(band), PHASE_NAMES[phase], *position, *shape, number(strength, ".3g")]
                )
    header = [
        "Band",
        "Phase",
        "Maximum (eV)",
        "Maximum (nm)",
        "ε (L mol⁻¹ cm⁻¹)",
        "Full width (eV)",
        "Mean strength",
    ]
    return Section("Spectrum", [*blocks, Table(header, rows, (0, 1))])


def _energies(part: xr.Dataset) -> Section | None:
    columns = {
        "solution": "Solution",
        "vacuum": "Bare solute",
        "shift": "Electronic part (bare solute to solution)",
    }
    if has_phase(part, "gas"):
        columns |= {
            "gas": "Gas phase",
            "geometric_shift": "Geometric part (gas to bare solute)",
            "total_shift": "Total",
        }
    if not has_phase(part, "vacuum"):
        columns = {name: columns[name] for name in ("solution", "gas", "total_shift") if name in columns}
    rows = []
    for band in shifted_bands(part):
        values = values_of(band, layout.BAND)
        rows.append([band_title(band), *(energy_of(values, name, "shift" in name) for name in columns)])
    blocks: list[str | Table] = [Table(["Band", *columns.values()], rows)]
    if part.n_cheap_frames.any():
        blocks.append("These come from this method's own frames alone, without the low-level correction.")
    return Section("Mean energies and the parts of the shift", blocks) if rows else None


def _properties(part: xr.Dataset) -> Section | None:
    """The mean of each property of a state, over each band's roots in solution."""
    roots = part.sel(phase="solution")
    bands = roots.state_band.values
    weights = np.broadcast_to(roots.weight.values[:, None], bands.shape)
    items = [item for item in STATE_PROPERTIES if not item.optional or roots[item.name].notnull().any()]
    rows = []
    for band in np.unique(bands[bands > 0]).tolist():
        means = (
            np.average(roots[item.name].values[bands == band], weights=weights[bands == band])
            for item in items
        )
        rows.append([str(band), *(number(mean, ".3f") for mean in means)])
    titles = [f"Mean {item.long_name}" + f" ({item.units})" * (item.units != "1") for item in items]
    return Section("The bands' roots in solution", [Table(["Band", *titles], rows)]) if rows else None


def _contributions(part: xr.Dataset) -> Section | None:
    found: dict[int, dict[tuple[str, str], dict[str, tables.Row]]] = {}  # by band, source and part
    for row in tables.contributions(part):
        if row["kind"] != "residue":  # hundreds, which the figure shows
            found.setdefault(row["band"], {}).setdefault((row["kind"], row["source"]), {})[row["part"]] = row
    blocks: list[str | Table] = []
    for band in (band for band in shifted_bands(part) if band.band.item() in found):
        sources, rows = found[band.band.item()], []
        names = list(sources["all", "all"])
        for (kind, source), shares in sources.items():
            n = shares["total"]["n_molecules"]
            title = "All" if kind == "all" else f"{source} ({kind})" if n else source
            cells = [
                energy_of(shares[name], "shift", signed=True) if name in shares else "" for name in names
            ]
            rows.append([title, number(n, ".1f") if n else "", *cells])
        header = [band_title(band), "Molecules", *(name.replace("_", " ").capitalize() for name in names)]
        is_main = band.band.item() in main_bands(part)
        blocks.append(Table(header, rows, folded_as="" if is_main else band_title(band)))
    text = (
        "A shell holds the molecules whose nearest atom is that far from the solute. The shares are of first "
        "order in the state's density. The remainder is what they miss of the true shift: the solute's own "
        "relaxation, repulsion and correlated neighbours. Where it is large, read the shares only against "
        "one another."
    )
    residues = picture(
        part, "residues", "Each residue's share, ± one standard error. The numbers are in contributions.csv."
    )
    return Section("Where the shift comes from", [text, *blocks, residues]) if blocks else None


def _descriptors(part: xr.Dataset) -> Section | None:
    rows = []
    for band in (part.sel(band=band) for band in main_bands(part)):
        for descriptor in varying_descriptors(part):
            shift, energy = (line_of(band, descriptor, quantity) for quantity in ("shift", "energy"))
            own = part.sel(descriptor=descriptor)
            values, kind = (
                own.descriptor_value.where(band.band_energy_ev.sel(phase="solution").notnull()),
                own.descriptor_kind.item(),
            )
            mean = values.weighted(band.weight.sel(phase="solution")).mean().item()
            cells = [UNKNOWN if kind == "dihedral" else number(mean, ".1f" if UNITS[kind] == "°" else ".2f")]
            for line in (shift, energy):
                cells += [measured(line.slope, line.error, signed=True), number(line.correlation, "+.2f")]
            rows.append([band_title(band), title_of(part, descriptor), *cells])
    text = (
        "A hydrogen bond joins N, O or F of the solute and of its surroundings, within "
        f"{LONGEST_BOND_ANGSTROM} Å and {WIDEST_ANGLE_DEGREES:g}° of the donor's bond to its hydrogen. "
        "Slopes are in eV for each unit, and r is the correlation coefficient. The solute's own coordinates "
        "show in its energy more than in its shift."
    )
    header = ["Band", "Against", "Mean", "Slope of the shift", "r", "Slope of the energy in solution", "r"]
    figure = picture(part, "descriptors", "Each frame of the main bands. The points are in descriptors.csv.")
    return Section("What the shift follows", [figure, Table(header, rows, (0, 1)), text]) if rows else None


def _statistics(part: xr.Dataset) -> Section | None:
    rows = []
    for band in shifted_bands(part) if has_shift(part) else []:
        values = values_of(band, layout.BAND)
        n, ends = values["n_frames"], [number(values[f"shift_{end}_ev"], "+.3f") for end in ("low", "high")]
        more = (np.ceil(n * (values["shift_error_ev"] / np.array(TARGET_ERRORS_EV)) ** 2) - n).clip(min=0)
        counts = [str(n), number(values["n_effective"], ".1f"), *(number(count, ",.0f") for count in more)]
        interval = " to ".join(ends) if n > 1 else UNKNOWN
        rows.append([band_title(band), interval, *counts, number(values["confidence"], ".2f")])
    targets = [f"More frames for ± {target}" for target in TARGET_ERRORS_EV]
    header = [
        "Band",
        "95% interval of the shift",
        "Frames",
        "Independent frames",
        *targets,
        "Confidence of the assignment",
    ]
    pictures = [
        picture(part, "convergence", "The shift of each frame, and the mean as frames are added."),
        picture(part, "distributions", "Excitation energies over the frames. Lines mark the means."),
        picture(part, "roots", "Every computed root, marked by its band."),
    ]
    return Section("Frames", [Table(header, rows), *pictures]) if part.energy_ev.notnull().any() else None


def _cost(part: xr.Dataset) -> Section | None:
    rows = []
    for phase in PHASES:
        done = part[["seconds", "n_atoms", "n_ao"]].sel(phase=phase)
        done = done.isel(frame=part.status.sel(phase=phase).values == CONVERGED)
        if n := done.sizes["frame"]:
            sizes = [number(float(done[name].mean()), ".0f") for name in ("n_atoms", "n_ao")]
            seconds = [number(total / n, ".1f") for total in np.nansum(done.seconds.values, axis=0)]
            rows.append([PHASE_NAMES[phase], str(n), *sizes, *seconds])
    stages = [stage.replace("_", " ").capitalize() for stage in part.stage.values]
    text = (
        f"The converged calculations add up to {np.nansum(part.seconds.values) / 60:,.1f} minutes. Means per "
        "calculation, with times in seconds:"
    )
    return (
        Section("Cost", [text, Table(["Phase", "Count", "Atoms", "Basis functions", *stages], rows)])
        if rows
        else None
    )


# Each takes the whole ensemble,
STUDY_SECTIONS: list[Callable[[xr.Dataset], Section | None]] = [
    _series,
    _sampling,
    photophysics_section,
    _atoms,
]
# and each of these one system with one method.
PART_SECTIONS: list[Callable[[xr.Dataset], Section | None]] = [
    _spectrum,
    _energies,
    _properties,
    _contributions,
    _descriptors,
    _statistics,
    _cost,
]
