"""The paragraph of the methods that describes one method of a study."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from mlcc_core.analysis.structures import structures_of
from mlcc_core.report.blocks import listed
from mlcc_core.report.references import Citations
from mlcc_core.settings.method import Continuum, Extent, Method, Region

LEVELS = {"ccs": ["Foresman1992"], "cc2": ["Christiansen1995"], "ccsd": ["Purvis1982", "Stanton1993"]}
SPIN_SCALINGS = {"none": [], "scs": ["Grimme2003", "Hellweg2008"], "sos": ["Jung2004", "Winter2011"]}
ORBITALS = {
    "cnto-approx": ("approximate correlated natural transition orbitals", "Baudin2017"),
    "cnto": ("correlated natural transition orbitals",),
    "nto": ("natural transition orbitals", "Martin2003"),
    "fragment": ("each region's own electron pairs and projected atomic orbitals",),
    "cholesky": ("Cholesky orbitals",),
    "cholesky-pao": ("occupied Cholesky orbitals and projected atomic orbitals",),
}
FROZEN_DENSITIES = {
    "atoms": ("a frozen density (multilevel Hartree-Fock)", "Saether2017"),
    "molecules": ("frozen, mutually polarised Hartree-Fock molecules (a Huzinaga potential)", "Huzinaga1971"),
}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class MethodText:
    def __init__(self, method: Method, results: xr.Dataset, cite: Citations) -> None:
        """`results` are those of `method`, for all systems."""
        self.method, self.results, self.cite = method, results, cite
        self.structures = structures_of(results)

    def sentences(self) -> Iterator[str]:
        for describe in (self._model, self._regions, self._solvent, self._chosen_space, self._numerics):
            yield from describe()
        yield from self._properties()

    def _cited(self, text: str, *keys: str) -> str:
        return text + self.cite(*keys)

    def _level(self, level: str) -> str:
        scaling = self.method.spin_scaling if level == "cc2" else "none"
        name, keys = (
            ("ADC(2)", ["Schirmer1982"]) if self.method.model == "adc2" else (level.upper(), LEVELS[level])
        )
        return self._cited(f"{scaling.upper()}-" * (scaling != "none") + name, *keys, *SPIN_SCALINGS[scaling])

    def _model(self) -> Iterator[str]:
        method, levels = self.method, self.method.resolved.model.levels
        counts = {"singlet": method.states, "triplet": method.triplets}
        kinds = [
            f"the {f'{n} ' * (n > 1)}lowest {kind} excitation{'s' * (n > 1)}"
            for kind, n in counts.items()
            if n
        ]
        subject = listed(kinds or ["the ground state"]).capitalize()
        text = f"{subject} {'were' if sum(counts.values()) > 1 else 'was'} computed with "
        if len(levels) > 1:
            text += self._cited(f"multilevel {levels[0].upper()}", "Folkestad2020")
            text += f", of the levels {listed([self._level(level) for level in reversed(levels)])}"
        else:
            text += self._level(levels[0]) if levels else "Hartree-Fock"
        if method.core_orbitals or method.core_atoms:
            text += self._cited(", with core-valence separation", "Coriani2015")
        yield f"{text}."
        if len(levels) > 1:
            sizes = [
                f"{level.upper()}: " + ", ".join(f"{key} {value:g}" for key, value in size.items())
                for level, size in method.orbitals.sizes().items()
            ]
            orbitals = self._cited(*ORBITALS[method.orbitals.type])
            yield f"The levels were split by {orbitals}" + f" ({'; '.join(sizes)})" * bool(sizes) + "."
        if method.peptide_ends == "ccs" and any(item.has_ccs_ends for item in self.structures.values()):
            model = self._cited("a multilevel calculation", "Folkestad2020")
            yield f"The peptide groups at the ends of the chromophore were at the CCS level, in {model}."

    def _regions(self) -> Iterator[str]:
        if not (regions := self.method.regions.given()):
            yield f"All atoms were included{self._basis(self.method.basis)}."
            return
        layers = []
        for name, region in regions.items():
            layers.append(f"{_extent(region)}{self._treatment(name)}")
            if isinstance(region, Region):
                layers[-1] += self._basis(region.basis or self.method.basis)
        yield f"From the inside out, the regions were: {'; '.join(layers)}."
        is_capped = any(item.is_capped for item in self.structures.values())
        outermost = list(regions.values())[-1]
        if is_capped and self.method.continuum and not isinstance(outermost, Region):
            yield "The last region also took the whole of each polymer that it touched."

    def _treatment(self, region: str) -> str:
        if region == "frozen":
            return ", as " + self._cited(*FROZEN_DENSITIES[self.method.reference.start])
        if region == "polarizable":
            return (
                f", as a polarizable embedding{self.cite('Olsen2010')} with atomic multipoles up to "
                "quadrupoles and atomic polarisabilities (B3LYP/def2-SVPD, Hirshfeld partitioning) and a "
                f"repulsive pseudopotential{self.cite('MarefatKhah2020')}"
            )
        if region in ("hf", "charges"):
            return ", by Hartree-Fock" if region == "hf" else ", as point charges"
        resolved = self.method.resolved
        by_regions = len(resolved.model.levels) > 1 and not resolved.partition.states
        return f", by {region.upper()}" if by_regions else ", correlated"

    def _basis(self, basis: str | Mapping[str, str] | None) -> str:
        """Of a basis by element, the entries that some atom of the study takes."""
        structures = self.structures.values()
        formulas = "".join(formula for item in structures for formula in (*item.elements, *item.solvent))
        present = {element.lower() for element in re.findall("[A-Z][a-z]?", formulas)}
        entries = basis.items() if isinstance(basis, Mapping) else [("default", basis)] if basis else []
        names = [
            _spelt(name) + self.cite.basis(name) + f" on {element}" * (element != "default")
            for element, name in entries
            if not structures or element.lower() in {"default", *present}
        ]
        return f" in the basis {listed(names)}" if names else ""

    def _solvent(self) -> Iterator[str]:
        continuum, structures = self.method.continuum, self.structures
        known = {f" in {system}": item.dielectric for system, item in structures.items() if continuum}
        if isinstance(continuum, Continuum):
            known = {"": [continuum.permittivity, continuum.refractive_index]}
        values = [
            f"a permittivity of {pair[0]:g} and a refractive index of {pair[1]:g}{where * (len(known) > 1)}"
            for where, pair in known.items()
            if pair
        ]
        if values:
            model = self._cited("a conductor-like continuum (COSMO)", "Klamt1993")
            yield f"Beyond the last molecule was {model} with {'; '.join(values)}."
        if self.results.linear_response_ev.notnull().any():
            dispersion = ", and non-resonant dispersion" * bool(self.results.dispersion_ev.fillna(0).any())
            yield (
                "Each excitation energy includes the linear-response and state-specific corrections for the "
                f"surroundings' electronic polarisation{self.cite('Scheurer2018')}{dispersion}."
            )

    def _chosen_space(self) -> Iterator[str]:
        method, results = self.method, self.results
        if method.follow:
            band = "The brightest band" if method.follow == "brightest" else f"Band {method.follow}"
            yield f"{band} of the pilot frames was then followed alone, by its transition density."
        if np.isnan(error := np.fmax.reduce(results.truncation_error_ev.values)):
            return
        if tolerance := method.resolved.partition.tolerance_ev:
            occupied, virtual = float(results.n_active_occupied.max()), float(results.n_active_virtual.max())
            yield (
                f"The highest level's orbitals, up to {occupied:.0f} occupied and {virtual:.0f} virtual, "
                f"were chosen on pilot frames for a tolerance of {tolerance:g} eV."
            )
        if method.truncation:
            yield (
                "The doubles and integrals were truncated to natural virtual orbitals and natural auxiliary "
                f"functions{self.cite('Mester2017')}, with a tolerance of {method.truncation.tolerance_ev:g} "
                "eV and a second-order correction."
            )
        yield f"The energies were an estimated {error:.3f} eV or less from those with all orbitals."

    def _numerics(self) -> Iterator[str]:
        method, limits = self.method, self.method.thresholds
        integrals = "exact" if method.reference.algorithm == "exact" else "three-index"
        yield (
            f"The restricted Hartree-Fock reference used {integrals} integrals and "
            f"{'Cartesian' if method.cartesian else 'spherical'} functions, and was converged to a gradient "
            f"of {_power(limits.scf)}."
        )
        if method.ecp:
            potentials = [f"{_spelt(name)} on {element}" for element, name in method.ecp.items()]
            yield f"The core potentials were {listed(potentials)}."
        if not (levels := method.resolved.model.levels):
            return
        core = "Core orbitals" + " other than the excited ones" * bool(method.core_atoms)
        yield (
            f"{f'{core} were frozen' if method.frozen_core else 'No core orbital was frozen'}, and the "
            f"two-electron integrals were Cholesky decomposed{self.cite('Folkestad2019')} to "
            f"{_power(limits.cholesky)} hartree."
        )
        iterates = levels != ("ccs",) and method.model != "adc2"
        residuals = [f"{_power(limits.ground_state)} for the ground state"] * iterates
        residuals += [f"{_power(limits.excited_state)} for the excited states"] * bool(
            method.states or method.triplets
        )
        if residuals:
            yield f"The residuals were converged to {listed(residuals)}."

    def _properties(self) -> Iterator[str]:
        method = self.method
        names = ["oscillator strengths (length gauge)"] * bool(method.states and method.oscillator_strengths)
        names += ["rotatory strengths"] * method.rotatory_strengths + ["dipole moments"] * method.dipoles
        if not names:
            return
        if method.model == "adc2":
            source = self._cited("densities in the intermediate state representation", "Schirmer2004")
        else:
            source = self._cited("equation-of-motion densities", "Stanton1993")
        yield f"The {listed(names)} came from unrelaxed {source}."


def _extent(region: Extent) -> str:
    if region.radius is not None:
        return f"molecules within {region.radius:g} Å of the solute"
    if region.up_to is not None:
        return f"molecules within {region.up_to:g} Å of the solute, or as far as the frame allows"
    if region.nearest is not None:
        return f"the solute and its {region.nearest} nearest molecule{'s' * (region.nearest != 1)}"
    return {"solute": "the solute", "all": "all atoms"}.get(str(region.atoms), f"the atoms “{region.atoms}”")


def _spelt(basis: str) -> str:
    """A name in lower case, as it is printed. Of a file's path only the name is left."""
    basis = re.split(r"[/\\]", basis)[-1]
    for pattern in (r"^sto-?\dg", r"(?<=[\d+])g", r"(?<=cc-p)c?v[dtq\d]z", r"(?<=def2-)\w+"):
        basis = re.sub(pattern, lambda found: found[0].upper(), basis)
    return basis


def _power(value: float) -> str:
    """Such as 10⁻⁴ or 5×10⁻⁴."""
    factor, exponent = f"{value:e}".split("e")
    return f"{float(factor):g}×" * (float(factor) != 1) + "10" + str(int(exponent)).translate(SUPERSCRIPTS)
