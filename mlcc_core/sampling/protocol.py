"""One run, from its recipe to its files. Each step is saved, and is not repeated."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import openmm
from rdkit import Chem

from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.sampling import box, checks
from mlcc_core.sampling.charges import coulomb, equivalent_charges, probe_points, solvent_potentials
from mlcc_core.sampling.conformers import find_conformers
from mlcc_core.sampling.contents import Contents, Species
from mlcc_core.sampling.dynamics import Dynamics, Samples, State, saved
from mlcc_core.sampling.forcefield import Terms, assign_terms, build_system
from mlcc_core.sampling.liquid import Liquid, liquid_of
from mlcc_core.sampling.methods import describe
from mlcc_core.sampling.molecule import elements_of, from_smiles, solute_of
from mlcc_core.sampling.quantum import Theory
from mlcc_core.sampling.recipe import SOLUTE_RESIDUE, Recipe
from mlcc_core.sampling.solute import HARTREE_KJ, Arrays, Solute
from mlcc_core.sampling.summary import Check, Summary
from mlcc_core.storage.atomic import replacing

log = logging.getLogger(__name__)

CYCLES = (0.2, 0.25, 0.55)  # shares of `polarization_ps`; only the last one's noise stays in the charges
FIELD_SPACING_PS = 0.25
SETTLING_BAROSTAT_STEPS = 10  # while the loose packing shrinks
DENSITY_RANGE = 0.3  # around the expected one, beyond which a given density is a mistake
ROOM_TEMPERATURE = (293, 303.2)


class Run:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.sampling, self.steps = recipe, recipe.sampling, recipe.folder / "steps"
        self.mol = solute_of(recipe)
        self.liquid = liquid_of(recipe) if recipe.solvent else None
        self.conformers = find_conformers(self.mol)
        self.start = (
            self.mol.GetConformer().GetPositions() if recipe.structure else self.conformers.positions[0]
        )
        self.elements, self.charge = elements_of(self.mol), Chem.GetFormalCharge(self.mol)
        self.theory = Theory(self.elements, self.charge, self.sampling.functional, self.sampling.basis)
        self.density = self._held_density()
        self.dynamics = Dynamics(
            self.steps, self.sampling.temperature, self.sampling.seed, bool(self.density)
        )
        self.facts: dict[str, Any] = {"openmm": openmm.__version__, "held_density": self.density}

    def _measured_density(self) -> float | None:
        if not self.liquid or len(self.liquid.solvents) > 1 or self.liquid.is_estimated:
            return None
        is_room = ROOM_TEMPERATURE[0] <= self.sampling.temperature <= ROOM_TEMPERATURE[1]
        return self.liquid.solvents[0].density if is_room else None

    def _held_density(self) -> float | None:
        """Of the solvent. Sage leaves common liquids up to 5% too thin, so a known one is imposed."""
        asked = self.sampling.density
        return None if isinstance(asked, str) else asked or self._measured_density()

    def sample(self) -> None:
        others = self._other_molecules()
        sage, *other_terms = self._terms([self.mol, *others.values()])
        solute = Solute(self.mol, sage, self.theory)
        screening = 1 - 1 / self.liquid.dielectric.permittivity if self.liquid else 0
        minimum = saved(self.recipe.minimum_file, partial(solute.find_minimum, self.start, screening))
        self.facts["dipoles_debye"] = [solute.dipole_debye(minimum["positions"], minimum["charges"])]

        contents = Contents([Species(SOLUTE_RESIDUE, self.elements, sage, 1)])
        if self.liquid:
            cell, counts = self.plan_box(self.liquid)
            self.facts["molecules"] = dict(zip(others, counts, strict=True))
            self.facts["dielectric"] = self.liquid.dielectric.model_dump()
            rows = zip(_residues(others), map(elements_of, others.values()), other_terms, counts, strict=True)
            contents = Contents([*contents.species, *(Species(*row) for row in rows)])
            contents = contents.with_solute(replace(sage, charges=minimum["charges"].tolist()))
            state = self._settle(contents, [minimum["positions"], *map(_shape, others.values())], cell)
            polarized, state = self._polarize(solute, minimum, contents, state, self.liquid)
            screening -= self.liquid.unseen_screening
        else:
            positions = minimum["positions"] / 10
            polarized, state = minimum, State(positions, np.zeros_like(positions), np.eye(3))
        terms, self.facts["torsions"] = solute.fitted(minimum, polarized, screening)
        contents = contents.with_solute(terms)

        system = build_system(contents.terms, state.cell if self.liquid else None)
        if not self.liquid:
            state = self.dynamics.start("start", system, state.positions, state.cell)
        _, state = self.dynamics.run_for("equilibration", system, state, self.sampling.equilibration_ps, 1)
        samples, _ = self.dynamics.run(
            "frames", system, state, self.sampling.frames, self.sampling.spacing_ps
        )
        self._write(contents, system, samples)

    def plan_box(self, liquid: Liquid) -> tuple[Array, list[int]]:
        """The cell in Å, and the number of each solvent's molecules and of the counter-ions."""
        positions = np.array([self.start, *self.conformers.positions])
        diameter = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=-1).max()
        cell = box.cell_for(diameter + 2 * self.sampling.padding)
        if (density := self.density) and abs(density / liquid.density - 1) > DENSITY_RANGE:
            raise InputError(
                f"`sampling.density` is {density:g} g/cm³, but this liquid's is near {liquid.density:.2f}. "
                "Correct it."
            )
        counts = box.count_molecules(liquid, cell, self.mol.GetNumHeavyAtoms(), density)
        return cell, counts + [abs(self.charge)] * bool(self.charge)

    def _other_molecules(self) -> dict[str, Chem.Mol]:
        if not self.liquid:
            return {}
        names = zip(self.recipe.solvent, self.liquid.solvents, strict=True)
        others = {name: from_smiles(solvent.smiles) for name, solvent in names}
        if self.charge:
            others |= (
                {"Cl-": Chem.MolFromSmiles("[Cl-]")}
                if self.charge > 0
                else {"Na+": Chem.MolFromSmiles("[Na+]")}
            )
        return others

    def _terms(self, molecules: list[Chem.Mol]) -> list[Terms]:
        file = self.steps / "sage.json"
        if not file.exists():
            assigned = assign_terms(molecules, [mol is not self.mol for mol in molecules])
            with replacing(file) as unfinished:
                unfinished.write_text(json.dumps(list(map(asdict, assigned))))
        return [Terms(**terms) for terms in json.loads(file.read_text())]

    def _settle(self, contents: Contents, shapes: list[Array], cell: Array) -> State:
        """The solvent, equilibrated around the frozen solute."""
        planned, cell = cell / 10, box.LOOSENESS * cell
        counts = [item.copies for item in contents.species]
        seed = self.dynamics.seed_for("packing")
        packed = saved(
            self.steps / "packing.npz", lambda: {"positions": box.pack(shapes, counts, cell, seed)}
        )
        positions, cell = packed["positions"] / 10, cell / 10
        if self.density:
            positions, cell = contents.scaled(positions, 1 / box.LOOSENESS), planned
        system = build_system(contents.terms, cell, frozen=True)
        state = self.dynamics.start("start", system, positions, cell)
        time = self.sampling.equilibration_ps
        return self.dynamics.run_for("settling", system, state, time, 0.5, SETTLING_BAROSTAT_STEPS)[1]

    def _polarize(
        self, solute: Solute, minimum: Arrays, contents: Contents, state: State, liquid: Liquid
    ) -> tuple[Arrays, State]:
        """The frozen solute and the solvent's mean field, each in turn under the other."""
        n, positions = len(self.elements), minimum["positions"] - minimum["positions"].mean(axis=0)
        probes = probe_points(self.elements, positions)

        def respond(samples: Samples, is_last: bool) -> Arrays:
            surroundings = 10 * contents.centred(samples)[len(samples.cells) // 10 :, n:]
            potentials = solvent_potentials(probes, surroundings, contents.charges[n:])
            field = equivalent_charges(self.elements, positions, potentials.mean(axis=0))
            energies = {"energies": HARTREE_KJ * potentials[:, :n] @ contents.charges[:n]}
            return energies | solute.polarize(
                positions, minimum["isolated"], liquid.unseen_screening, field, with_gradient=is_last
            )

        for cycle, share in enumerate(CYCLES, 1):
            system, time = (
                build_system(contents.terms, state.cell, frozen=True),
                share * self.sampling.polarization_ps,
            )
            samples, state = self.dynamics.run_for(f"field{cycle}", system, state, time, FIELD_SPACING_PS)
            polarized = saved(
                self.steps / f"charges{cycle}.npz", partial(respond, samples, cycle == len(CYCLES))
            )
            contents = contents.with_solute(replace(solute.sage, charges=polarized["charges"].tolist()))
            self.facts["dipoles_debye"].append(solute.dipole_debye(positions, polarized["charges"]))
            log.info("The solute's dipole is %.2f D", self.facts["dipoles_debye"][-1])
        energy = estimate(polarized["energies"])
        self.facts["mean_field_kj"] = [float(energy.mean), float(energy.error)]
        return polarized, state

    def _write(self, contents: Contents, system: openmm.System, samples: Samples) -> None:
        recipe = self.recipe
        with replacing(recipe.folder / "system.xml") as unfinished:
            unfinished.write_text(openmm.XmlSerializer.serialize(system))
        contents.write_topology(recipe.topology)
        contents.write_trajectory(recipe.trajectory, samples, self.sampling.spacing_ps)
        results = list(self._checks(contents, samples))
        methods, settings = describe(recipe, self.facts), recipe.model_dump()
        Summary(recipe.label, methods, results, settings, self.facts).write(recipe.summary)

    def _checks(self, contents: Contents, samples: Samples) -> Iterator[Check]:
        n, frames, charges = len(self.elements), 10 * contents.centred(samples), contents.charges
        series = {"potential energy": samples.energies}
        if liquid := self.liquid:
            if not self.density:
                series["density"] = contents.densities(samples.cells)
            energies = [charges[:n] @ coulomb(frame[:n], frame[n:]) @ charges[n:] for frame in frames]
            series["solute's Coulomb energy with the solvent"] = np.array(energies)
            if self.density:
                source = "given" if self.sampling.density else "measured"
                yield Check("Density", f"the solvent is held at the {source} {self.density:g} g/cm³")
            else:
                yield checks.density(series["density"], self._measured_density())
            if liquid.is_estimated and not self.recipe.dielectric:
                eps, index = liquid.dielectric.permittivity, liquid.dielectric.refractive_index
                value = f"ε = {eps:.3g} and n = {index:.2f} are estimated from its structure"
                yield Check("Solvent", value, False, "Give the measured values as `dielectric`.")
            yield checks.polarization(self.facts["dipoles_debye"], *self.facts["mean_field_kj"])
        if repeated := self.dynamics.count_repeated():
            yield checks.breakdowns(repeated)
        yield checks.equilibration(series)
        yield checks.correlation(*list(series.items())[-1], self.sampling.spacing_ps)
        yield checks.conformer_populations(self.conformers, frames[:, :n], self.sampling.temperature)
        yield from map(checks.torsion, self.facts["torsions"])


def _shape(mol: Chem.Mol) -> Array:
    return find_conformers(mol).positions[0] if mol.GetNumAtoms() > 1 else np.zeros((1, 3))


def _residues(molecules: dict[str, Chem.Mol]) -> list[str]:
    usual = {"O": "HOH", "[Na+]": "NA", "[Cl-]": "CL"}
    return [
        usual.get(Chem.MolToSmiles(Chem.RemoveHs(mol)), f"SV{number}")
        for number, mol in enumerate(molecules.values(), 1)
    ]
