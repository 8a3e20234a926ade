"""The methods: what was computed, in paragraphs that can go into a paper. They name no file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from mlcc_core.analysis.membership import CENTRE_WIDTH_EV
from mlcc_core.analysis.structures import Structure, structures_of
from mlcc_core.basis.periodic_table import formula
from mlcc_core.report.blocks import listed
from mlcc_core.report.method_text import MethodText
from mlcc_core.report.references import Citations
from mlcc_core.report.selection import analysis_of, has_phase, is_bare, settings_of
from mlcc_core.sampling.summary import read_summary
from mlcc_core.settings.comparisons import compared_systems
from mlcc_core.settings.method import Method, load_method
from mlcc_core.settings.solvents import GAS
from mlcc_core.settings.study import low_level_methods
from mlcc_core.settings.system import System

MOST_SPECIES = 5
CHARGE_SOURCES = {"topology": "the force field's", "given": "[source]", "default": "the formal charge"}


@dataclass(frozen=True)
class Methods:
    paragraphs: list[str]
    references: list[str]
    bibtex: str

    def write(self, text: Path, bibliography: Path) -> None:
        numbered = "\n".join(f"[{n}] {reference}" for n, reference in enumerate(self.references, start=1))
        text.write_text("\n\n".join([*self.paragraphs, numbered]) + "\n", encoding="utf-8")
        bibliography.write_text(self.bibtex, encoding="ascii")


def describe(ensemble: xr.Dataset) -> Methods:
    """A paragraph for each system and for each method, and one for the analysis."""
    settings, cite = settings_of(ensemble), Citations()
    methods = [load_method(keys) for keys in settings["methods"]]
    paragraphs = []
    for keys in settings["systems"]:
        sentences = _system(ensemble, System.model_construct(**keys), methods, cite)
        paragraphs.append(f"System {keys['name']}. " * (len(settings["systems"]) > 1) + " ".join(sentences))
    files = {
        key: dict.fromkeys(keys[key] for keys in settings["systems"]) for key in ("trajectory", "gas_phase")
    }
    in_gas = (read_summary(file) for file in files["gas_phase"] if file not in files["trajectory"])
    paragraphs += [f"The gas phase. {cite.names_in(summary.methods)}" for summary in in_gas if summary]
    for method in methods:
        sentences = MethodText(method, ensemble.sel({"method": method.name}), cite).sentences()
        paragraphs.append(f"Method {method.name}. " * (len(methods) > 1) + " ".join(sentences))
    paragraphs.append(" ".join(_analysis(ensemble, cite)))
    return Methods(paragraphs, cite.as_list(), cite.as_bibtex())


def _system(ensemble: xr.Dataset, system: System, methods: list[Method], cite: Citations) -> Iterator[str]:
    results, structure = ensemble.sel(system=system.name), structures_of(ensemble).get(system.name)
    simulation = analysis_of(ensemble).simulation_of(system.name)
    if structure:
        yield f"The solute, {formula(structure.elements)}, was {_surroundings(structure, system)}."
    if structure and structure.is_capped:
        yield "It was part of a larger molecule, and the bonds that were cut were capped with hydrogen."
    if sampled := read_summary(system.trajectory):
        yield cite.names_in(sampled.methods)
    else:
        # A gap in square brackets is the user's to fill, or to give under `analysis.simulations`.
        state = " of the excited state" * (system.process == "emission")
        yield f"The frames came from a simulation{state} with {simulation.force_field or '[force field]'}."
    spacing = sampled.settings["sampling"]["spacing_ps"] if sampled else simulation.spacing_ps
    yield from _frames(results, system, spacing or (structure.spacing_ps if structure else None))
    if structure and any(method.regions.charges for method in methods):
        yield from _charges(structure, cite)
    if system.point_charges:
        yield "Further point charges, from [source], surrounded the solute in solution."
    if system.potential:
        yield f"A polarizable embedding potential{cite('Olsen2010')}, from [source], surrounded the solute."


def _surroundings(structure: Structure, system: System) -> str:
    if not structure.solvent:
        return "in the gas phase" if system.solvent == GAS else "without any other molecule"
    species = [f"{n} {name}" for name, n in structure.solvent.items()]
    others = sum(list(structure.solvent.values())[MOST_SPECIES:])
    molecules = f"among {listed(species[:MOST_SPECIES] + [f'{others} other'] * bool(others))} molecules"
    if isinstance(system.solvent, dict):
        fractions = [f"{name} ({share:g})" for name, share in system.solvent.items()]
        return f"in a mixture of {listed(fractions)} by mole fraction, {molecules}"
    solvent = system.solvent or "water" * (next(iter(structure.solvent)) == "H2O")
    return f"in {solvent}, {molecules}" if solvent else molecules


def _frames(results: xr.Dataset, system: System, spacing_ps: float | None) -> Iterator[str]:
    attempted = results.status != ""
    frames = results.frame.values[attempted.sel(phase="solution").any("method").values]
    counts = attempted.sel(phase="solution").sum("frame").to_series()
    fewer = [f"{n} of them with {method}" for method, n in counts.items() if n < len(frames)]
    text = (
        "One frame was" if len(frames) == 1 else f"{len(frames)} frames, {_spacing(frames, spacing_ps)}, were"
    )
    text += " computed"
    if not is_bare(first := results.isel(method=0)):
        text += " with the surroundings"
        text += " and as the bare solute in the same geometry" * has_phase(first, "vacuum")
    yield text + f" ({'; '.join(fewer)})" * bool(fewer) + "."
    if failed := [f"{n} with {method}" for method, n in results.n_failed.to_series().items() if n]:
        yield f"Frames that failed were left out: {listed(failed)}."
    if system.weights:
        yield "Each frame had its own statistical weight."
    if n_gas := int(attempted.sel(phase="gas").any("method").sum()):
        yield f"The gas phase was {'one geometry' if n_gas == 1 else f'{n_gas} frames'} of the solute alone."


def _spacing(frames: np.ndarray, spacing_ps: float | None) -> str:
    steps = np.diff(frames)
    if not spacing_ps or not len(steps):
        return "[spacing] apart"
    return "at least " * bool(np.ptp(steps)) + f"{steps.min() * spacing_ps:.4g} ps apart"


def _charges(structure: Structure, cite: Citations) -> Iterator[str]:
    species: dict[str, list[str]] = {}
    for name, source in list(structure.charge_sources.items())[:MOST_SPECIES]:
        is_tip3p = (name, source) == ("H2O", "default")
        species.setdefault(
            f"those of TIP3P{cite('Jorgensen1983')}" if is_tip3p else CHARGE_SOURCES[source], []
        ).append(name)
    if species:
        sources = [f"{source} for {listed(names)}" for source, names in species.items()]
        yield f"The point charges were {'; '.join(sources)}."


def _analysis(ensemble: xr.Dataset, cite: Citations) -> Iterator[str]:
    settings, versions = settings_of(ensemble), json.loads(ensemble.attrs["versions"])
    if ensemble.energy_ev.notnull().any():
        paired = "Shifts from the bare solute are means of paired differences. " * has_phase(
            ensemble, "vacuum"
        )
        yield (
            "States were sorted into bands by the overlap of their transition densities on the aligned "
            f"solute, and are shown as natural transition orbitals{cite('Martin2003')}. {paired}Errors are "
            f"one standard error, corrected for the autocorrelation between frames{cite('Geyer1992')}."
        )
        if settings["analysis"].get("mixed_roots") == "shared":
            yield (
                "A band's energy in a frame was the mean over the roots that share its transition density, "
                f"weighted by their shares and by a Gaussian window (σ = {CENTRE_WIDTH_EV:g} eV)."
            )
    for high, low in low_level_methods(settings).items():
        yield f"The means of {high} were corrected with all frames of the method {low} as a control variate."
    if compared_systems(settings):
        yield "A shift between two systems is the difference of the band's mean vertical energies in them."
    if ensemble.molar_absorptivity.notnull().any():
        yield (
            "Spectra are means over the frames of Gaussian lines with a full width at half maximum of "
            f"{ensemble.attrs['broadening_ev']:g} eV."
        )
    yield (
        f"The programs were mlcc-core {versions['mlcc-core']}, PySCF {versions['pyscf']}{cite('Sun2026')}, "
        f"MDAnalysis {versions['MDAnalysis']}{cite('MichaudAgrawal2011', 'Gowers2016')} and Snakemake "
        f"{versions['snakemake']}{cite('Molder2021')}."
    )
