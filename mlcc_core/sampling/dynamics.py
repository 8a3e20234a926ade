"""Langevin dynamics in blocks, each of which is saved. Units are OpenMM's.

A block starts from the last one's file, with a seed of its own. So a run that was stopped, or is extended,
gives the frames of one that went straight through.
"""

import logging
import math
import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmm

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.model.records import Array
from mlcc_core.sampling.forcefield import plain
from mlcc_core.sampling.recipe import BLOCK_FRAMES, STEP_PS
from mlcc_core.storage.atomic import replacing

log = logging.getLogger(__name__)

PRESSURE_BAR = 1.01325
FRICTION = 1.0  # per ps
GAS_FRICTION = 5.0  # with no solvent, only the thermostat moves energy between the modes
CONTACT_FORCE = 1e4  # a minimised liquid has a few thousand, which its constraints bear
PUSH, MOST_PUSHES = 0.02, 20  # of atoms in a hard contact
MOST_TRIES = 3  # of a block
GPUS = ("CUDA", "HIP", "OpenCL")


class State(NamedTuple):
    positions: Array
    velocities: Array
    cell: Array


class Samples(NamedTuple):
    positions: Array  # molecules are whole, and may have left the cell
    cells: Array
    energies: Array  # potential


def saved(file: Path, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays in `file`, which are computed if it does not exist."""
    if not file.exists():
        arrays = compute()
        with replacing(file) as unfinished, unfinished.open("wb") as stream:
            np.savez(stream, allow_pickle=False, **arrays)
    with np.load(file) as content:
        return dict(content)


@cache
def fastest_platform() -> tuple[openmm.Platform, dict[str, str]]:
    """A GPU's plugin may load where there is no device, so each is tried."""
    system = openmm.System()
    system.addParticle(1)
    for name in GPUS:
        try:
            platform, options = openmm.Platform.getPlatformByName(name), {"Precision": "mixed"}
            openmm.Context(system, openmm.VerletIntegrator(STEP_PS), platform, options)
        except openmm.OpenMMException:
            continue
        return platform, options
    return openmm.Platform.getPlatformByName("CPU"), {"DeterministicForces": "true"}


@dataclass(frozen=True)
class Dynamics:
    folder: Path
    temperature: float
    seed: int
    fixed_volume: bool = False

    def seed_for(self, name: str) -> int:
        """Never 0, for which OpenMM would draw one."""
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(name.encode())]).generate_state(1)
        return 1 + int(entropy[0]) % (2**30)

    def start(self, name: str, system: openmm.System, positions: Array, cell: Array) -> State:
        """A state without close contacts, with thermal velocities."""

        def compute() -> dict[str, Array]:
            context = self._context(name, system, State(positions, np.zeros_like(positions), cell))
            _minimize(context)
            context.setVelocitiesToTemperature(self.temperature, self.seed_for(name))
            return _state_of(context)._asdict()

        return State(**saved(self.folder / f"{name}.npz", compute))

    def run(
        self,
        name: str,
        system: openmm.System,
        state: State,
        count: int,
        spacing: float,
        barostat_steps: int = 50,
    ) -> tuple[Samples, State]:
        """`count` samples, and the state after the last block, which is run to its end."""
        blocks = []
        for number in range(math.ceil(count / BLOCK_FRAMES)):
            block_name = f"{name}-{number:04d}"
            block = saved(
                self.folder / f"{block_name}.npz",
                partial(self._block, block_name, system, state, spacing, barostat_steps),
            )
            state = State(*(block[f"last_{field}"] for field in State._fields))
            blocks.append([block[field] for field in Samples._fields])
        return Samples(*(np.concatenate(parts)[:count] for parts in zip(*blocks, strict=True))), state

    def run_for(
        self,
        name: str,
        system: openmm.System,
        state: State,
        time: float,
        spacing: float,
        barostat_steps: int = 50,
    ) -> tuple[Samples, State]:
        """Whole blocks that fill `time`, with samples at most `spacing` apart."""
        count = BLOCK_FRAMES * math.ceil(time / spacing / BLOCK_FRAMES - 1e-9)
        return self.run(name, system, state, count, time / count, barostat_steps)

    def _block(
        self, name: str, system: openmm.System, state: State, spacing: float, barostat_steps: int
    ) -> dict[str, Array]:
        """A sound system breaks down now and then, so that is tried again with a shorter step."""
        for tries in range(1, MOST_TRIES + 1):
            steps = tries * math.ceil(spacing / STEP_PS - 1e-9)
            context = self._context(name, system, state, spacing / steps, barostat_steps)
            try:
                block = _sample_block(context, steps)
            except openmm.OpenMMException as error:
                log.info("%s broke down with steps of %.2g fs: %s", name, 1000 * spacing / steps, error)
                reason = str(error)
                continue
            log.info("%s: %.4g ps on %s", name, BLOCK_FRAMES * spacing, context.getPlatform().getName())
            return block | {"tries": np.array(tries)}
        raise ConvergenceError(
            f"the dynamics broke down {MOST_TRIES} times in {name}. Try another `sampling.seed`, or if the "
            f"box became too small, a larger `sampling.padding`. OpenMM says: {reason}"
        )

    def count_repeated(self) -> int:
        """The saved blocks that broke down at first."""
        count = 0
        for file in self.folder.glob("*-[0-9][0-9][0-9][0-9].npz"):
            with np.load(file) as block:
                count += int(block.get("tries", 1) > 1)
        return count

    def _context(
        self, name: str, system: openmm.System, state: State, step: float = STEP_PS, barostat_steps: int = 0
    ) -> openmm.Context:
        is_periodic = system.usesPeriodicBoundaryConditions()
        friction = FRICTION if is_periodic else GAS_FRICTION
        integrator = openmm.LangevinMiddleIntegrator(self.temperature, friction, step)
        integrator.setRandomNumberSeed(self.seed_for(name))
        if is_periodic:
            system = copy(system)
            system.setDefaultPeriodicBoxVectors(*state.cell)  # they set the Ewald grid
            barostat = openmm.MonteCarloBarostat(PRESSURE_BAR, self.temperature, barostat_steps)
            barostat.setRandomNumberSeed(self.seed_for(f"{name} barostat"))
            if not self.fixed_volume:
                system.addForce(barostat)
            context = openmm.Context(system, integrator, *fastest_platform())
        else:
            context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
        context.setPositions(state.positions)
        context.setVelocities(state.velocities)
        context.applyConstraints(1e-6)
        return context


def _sample_block(context: openmm.Context, steps: int) -> dict[str, Array]:
    rows = []
    for _ in range(BLOCK_FRAMES):
        context.getIntegrator().step(steps)
        state = _state_of(context)
        energy = plain(context.getState(getEnergy=True).getPotentialEnergy())
        if not np.isfinite(energy):
            raise openmm.OpenMMException("The energy is not finite.")
        rows.append((state.positions.astype(np.float32), state.cell, energy))
    samples = Samples(*map(np.array, zip(*rows, strict=True)))
    return samples._asdict() | {f"last_{field}": value for field, value in state._asdict().items()}


def _minimize(context: openmm.Context) -> None:
    """At a hard contact OpenMM's minimiser may give up without a word. Then those atoms are pushed apart."""
    system = context.getSystem()
    is_frozen = [plain(system.getParticleMass(atom)) == 0 for atom in range(system.getNumParticles())]
    for _ in range(MOST_PUSHES):
        openmm.LocalEnergyMinimizer.minimize(context, 100, 100)
        forces = plain(context.getState(getForces=True).getForces(asNumpy=True))
        forces[is_frozen] = 0
        sizes = np.linalg.norm(forces, axis=1, keepdims=True)
        if sizes.max() < CONTACT_FORCE:
            return
        context.setPositions(_state_of(context).positions + PUSH * forces / np.maximum(sizes, CONTACT_FORCE))
        context.applyConstraints(1e-6)
    raise ConvergenceError("some atoms of the first frame stay too close. Try another `sampling.seed`.")


def _state_of(context: openmm.Context) -> State:
    state = context.getState(getPositions=True, getVelocities=True)
    parts = (state.getPositions, state.getVelocities, state.getPeriodicBoxVectors)
    return State(*(plain(part(asNumpy=True)) for part in parts))
