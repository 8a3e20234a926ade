"""The systems of a study that are sampled: their runs, and the ordinary systems that they become."""

import hashlib
import math
import tempfile
from importlib.util import find_spec
from pathlib import Path

from mlcc_core.model.errors import ConvergenceError, InputError
from mlcc_core.sampling import toolkit
from mlcc_core.sampling.recipe import SOLUTE_RESIDUE, Recipe
from mlcc_core.sampling.summary import read_summary
from mlcc_core.settings.method import Extent, Method, load_method
from mlcc_core.settings.solvents import mole_fractions
from mlcc_core.settings.study import Study
from mlcc_core.settings.system import Dielectric, Sampling, System
from mlcc_core.settings.textfiles import existing_file

BOX_MARGIN = 0.96  # of its planned edge, to which a box may shrink


def recipes_of(system: System) -> list[Recipe]:
    """The run in the system's medium, and then any run for its gas phase."""
    if not system.is_sampled or system.solvent is None:
        return []
    content = existing_file(system.structure).read_bytes() if system.structure else None
    gas = Recipe(
        smiles=(system.smiles or "").strip(),
        structure=system.structure or "",
        structure_digest="" if content is None else hashlib.sha256(content).hexdigest(),
        charge=system.charge,
        sampling=system.sampling or Sampling(),
    )
    if not (solvent := mole_fractions(system.solvent)):
        return [gas]
    run = gas.model_copy(update={"solvent": solvent, "dielectric": system.dielectric})
    return [run, gas] if gas.sampling.gas_phase else [run]


def pending(study: Study) -> list[Recipe]:
    """The runs that have not ended, each once."""
    recipes = {recipe.summary: recipe for system in study.systems for recipe in recipes_of(system)}
    return [recipe for recipe in recipes.values() if not recipe.is_done()]


def with_trajectory(system: System) -> System:
    """The system with the files that its sampling writes, whether or not they exist yet."""
    if not (recipes := recipes_of(system)):
        return system
    run, *gas = recipes
    summary = read_summary(run.trajectory) if run.solvent and not system.continuum else None
    return system.model_copy(
        update={
            "trajectory": str(run.trajectory),
            "topology": str(run.topology),
            "solute": f"resname {SOLUTE_RESIDUE}",
            "gas_phase": str(gas[0].trajectory) if gas else None,
            "dielectric": Dielectric(**summary.facts["dielectric"]) if summary else system.dielectric,
        }
        | dict.fromkeys(("smiles", "structure", "sampling"))
    )


def failure_of(recipe: Recipe) -> Exception:
    """Why a run did not end, from its log."""
    lines = recipe.log.read_text("utf-8", "replace").splitlines() if recipe.log.exists() else []
    for start, kind in (("Error: ", InputError), ("Not converged: ", ConvergenceError)):
        if reasons := [line.removeprefix(start) for line in lines if line.startswith(start)]:
            return kind(f"sampling of {recipe.label}: {reasons[-1]}")
    if any(line.startswith("Traceback") for line in lines):
        return ChildProcessError(f"the sampling of {recipe.label} crashed: {lines[-1]}. See {recipe.log}.")
    return ChildProcessError(
        f"the sampling of {recipe.label} was stopped: see {recipe.log}. The same command goes on with it."
    )


def has_failed(recipe: Recipe) -> bool:
    """In a way that another try will not mend."""
    return isinstance(failure_of(recipe), InputError | ConvergenceError)


def progress_of(recipes: list[Recipe]) -> str:
    begun = [recipe for recipe in recipes if recipe.log.exists() and not recipe.is_done()]
    ended = f"{sum(recipe.is_done() for recipe in recipes)} of {len(recipes)} runs have ended"
    steps = (f"{recipe.medium}: {'failed' if has_failed(recipe) else recipe.step()}" for recipe in begun)
    return "; ".join([f"Sampling: {ended}", *steps])


def check_molecules(study: Study) -> None:
    """Refuses a solute or a solvent that cannot be sampled, if the libraries that can tell are installed."""
    if not all(map(find_spec, toolkit.LIBRARIES)):
        return
    for system in study.systems:
        try:
            if not all(recipe.is_done() for recipe in recipes_of(system)):
                _check_system(system, study.methods)
        except InputError as error:
            raise InputError(f"system {system.name}: {error}") from None


def _check_system(system: System, methods: list[Method]) -> None:
    """The pre-flight check has to wait for the frames, so each method is tried on the lone solute now."""
    from mlcc_core.sampling.protocol import Run
    from mlcc_core.snapshots import Snapshots

    run = Run(recipes_of(system)[0])
    run.theory.check()
    half_cell = run.plan_box(run.liquid)[0][0, 0] / 2 if run.liquid else math.inf
    for method in methods:
        regions = method.regions.given()
        for name, region in regions.items():
            if region.radius and region.radius > max(run.sampling.padding, BOX_MARGIN * half_cell):
                raise InputError(
                    f"regions.{name}.radius of the method {method.name} is too large for the box. Set "
                    f"`sampling: {{padding: {region.radius:g}}}`."
                )
        if method.core_atoms or any(map(_needs_frames, regions.values())):
            continue
        keys = method.model_dump(exclude_unset=True)
        for name in regions if run.liquid else []:
            if regions[name].nearest:
                keys["regions"][name]["nearest"] = 0
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "solute.xyz")
            rows = [f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(run.elements, run.start, strict=True)]
            file.write_text(f"{len(rows)}\n\n{''.join(rows)}")
            try:
                lone = System(trajectory=str(file), solute="all", charge=run.charge)
                Snapshots(lone).cut(0, load_method(keys), "vacuum")
            except InputError as error:
                reason = str(error).replace(str(file), "the solute")
                raise InputError(f"method {method.name}: {reason}") from None


def _needs_frames(region: Extent) -> bool:
    """A selection may name the solvent, or atoms as the topology does."""
    return region.atoms not in (None, "solute", "all") or region.reference_frame is not None
