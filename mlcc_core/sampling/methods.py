"""The paragraph that describes a run in a paper."""

from collections.abc import Mapping
from typing import Any

from mlcc_core.sampling.recipe import CUTOFF_NM, FORCE_FIELD, STEP_PS, Recipe


def describe(recipe: Recipe, facts: Mapping[str, Any]) -> str:
    sampling, dipole = recipe.sampling, facts["dipoles_debye"][-1]
    theory = f"{sampling.functional}/{sampling.basis}".upper().replace("WB97", "ωB97")
    frames = (
        f"{sampling.frames} frames were taken {sampling.spacing_ps:g} ps apart, after "
        f"{sampling.equilibration_ps:g} ps of equilibration."
    )
    torsions = ", and any conjugated torsions and the impropers at double bonds to rigid scans"
    dynamics = (
        f"Langevin dynamics at {sampling.temperature:g} K in OpenFF Sage {FORCE_FIELD} (OpenMM "
        f"{facts['openmm']}; constrained bonds to hydrogen, raised masses, steps of up to "
        f"{1000 * STEP_PS:g} fs)"
    )
    fitted = f"Its RESP charges (dipole {dipole:.1f} D), rest lengths and rest angles were"
    if not recipe.solvent:
        return (
            f"The isolated molecule was sampled by {dynamics}. {fitted} fitted to {theory} at its optimised "
            f"geometry{torsions}. {frames}"
        )
    molecules = " and ".join(f"{count} {name}" for name, count in facts["molecules"].items())
    state = f"a solvent density of {facts['held_density']:g} g/cm³" if facts["held_density"] else "1 atm"
    models = dict.fromkeys("TIP3P water" if name == "water" else "AM1-BCC charges" for name in recipe.solvent)
    return (
        f"The solute among {molecules} molecules ({', '.join(models)}) was sampled by {dynamics}. The cell "
        f"was held at {state}, with particle-mesh Ewald and a cutoff of {10 * CUTOFF_NM:g} Å. The solute was "
        f"optimised with {theory} in a continuum (C-PCM, ε = {facts['dielectric']['permittivity']:.3g}). "
        f"{fitted} then fitted in the solvent's mean field, iterated over {sampling.polarization_ps:g} "
        f"ps{torsions}. {frames}"
    )
