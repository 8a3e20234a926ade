"""Run a solute's molecular dynamics: `python data/make_trajectories.py acetone water` (or `gas`).

Writes NAME_water.pdb and NAME_water.xtc, or NAME_gas.xyz.
"""

import argparse
import random
from collections.abc import Iterator

import numpy as np
import openmm
from force_field import force_field, topology
from MDAnalysis.lib.formats.libmdaxdr import XTCFile
from openmm import app, unit
from solutes import SOLUTES, Solute

SEED = 2006
TEMPERATURE = 298 * unit.kelvin
PRESSURE = 1 * unit.bar
STEPS_PER_PS = 300
N_FRAMES = 100
# XTC's usual grid of 0.01 Å is coarser than the change of a bond length on solvation.
XTC_POINTS_PER_NM = 10_000


def sample(
    system: openmm.System, positions: unit.Quantity, friction: float, equilibration_ps: int, spacing_ps: int
) -> Iterator[openmm.State]:
    """Minimise, equilibrate and yield N_FRAMES states of Langevin dynamics; `friction` is per ps."""
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, friction, 1 / STEPS_PER_PS)
    integrator.setRandomNumberSeed(SEED)
    periodic = system.usesPeriodicBoundaryConditions()
    platform = openmm.Platform.getPlatformByName("CPU" if periodic else "Reference")
    context = openmm.Context(system, integrator, platform)
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=200)
    context.setVelocitiesToTemperature(TEMPERATURE, SEED)
    integrator.step(equilibration_ps * STEPS_PER_PS)
    for frame in range(N_FRAMES):
        integrator.step(spacing_ps * STEPS_PER_PS)
        print(f"frame {frame + 1} of {N_FRAMES}", flush=True)
        yield context.getState(getPositions=True, enforcePeriodicBox=periodic)


def run_in_water(solute: Solute) -> None:
    field = force_field(solute)
    model = app.Modeller(topology(solute), solute.minimum() * unit.angstrom)
    random.seed(SEED)
    model.addSolvent(field, numAdded=solute.n_waters)
    system = field.createSystem(
        model.topology, nonbondedMethod=app.PME, nonbondedCutoff=9 * unit.angstrom, constraints=app.HBonds
    )
    barostat = openmm.MonteCarloBarostat(PRESSURE, TEMPERATURE)
    barostat.setRandomNumberSeed(SEED)
    system.addForce(barostat)

    states = list(sample(system, model.positions, friction=1, equilibration_ps=30, spacing_ps=1))
    model.topology.setPeriodicBoxVectors(states[0].getPeriodicBoxVectors())
    with solute.path("_water.pdb").open("w") as pdb:
        app.PDBFile.writeFile(model.topology, states[0].getPositions(), pdb)
    with XTCFile(str(solute.path("_water.xtc")), "w") as xtc:
        for state in states:
            positions = state.getPositions(asNumpy=True) / unit.nanometer
            box = state.getPeriodicBoxVectors(asNumpy=True) / unit.nanometer
            xtc.write(
                positions, box, state.getStepCount(), state.getTime() / unit.picosecond, XTC_POINTS_PER_NM
            )


def run_in_gas(solute: Solute) -> None:
    system = force_field(solute).createSystem(topology(solute), constraints=app.HBonds)
    # With no solvent, only the thermostat moves energy between the modes.
    states = sample(system, solute.minimum() * unit.angstrom, friction=5, equilibration_ps=50, spacing_ps=5)
    with solute.path("_gas.xyz").open("w") as xyz:
        for state in states:
            positions = np.array(state.getPositions(asNumpy=True) / unit.angstrom)
            comment = f"{solute.name}, gas phase, {state.getTime() / unit.picosecond:.0f} ps"
            xyz.write(solute.xyz(positions - positions.mean(axis=0), comment))


def main() -> None:
    runs = {"water": run_in_water, "gas": run_in_gas}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solute", choices=SOLUTES)
    parser.add_argument("phase", choices=runs)
    arguments = parser.parse_args()
    runs[arguments.phase](SOLUTES[arguments.solute])


if __name__ == "__main__":
    main()
