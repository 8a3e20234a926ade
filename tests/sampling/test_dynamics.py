"""Seeds, restarts and extensions, the files of a run, and the checks on it."""

import MDAnalysis
import numpy as np
import openmm
import pytest
from helpers.forcefields import AMINE, AMINE_ELEMENTS, AMINE_POSITIONS
from scipy import constants, signal

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.sampling import box, checks
from mlcc_core.sampling.conformers import find_conformers
from mlcc_core.sampling.contents import Contents, Species
from mlcc_core.sampling.dynamics import Dynamics, Samples
from mlcc_core.sampling.forcefield import build_system
from mlcc_core.sampling.molecule import from_smiles


def frames(folder, count, seed=1, temperature=300, spacing=0.04):
    dynamics, system = Dynamics(folder, temperature, seed), build_system([AMINE])
    state = dynamics.start("start", system, AMINE_POSITIONS, np.eye(3))
    return dynamics.run("frames", system, state, count, spacing)[0].positions


def test_a_run_is_seeded_and_goes_on_where_it_was(tmp_path):
    straight = frames(tmp_path / "straight", 35)
    assert np.array_equal(frames(tmp_path / "extended", 13), straight[:13])
    kept = (tmp_path / "extended/frames-0000.npz").stat().st_mtime_ns
    (tmp_path / "extended/frames-0001.npz").unlink()  # as a kill leaves it
    assert np.array_equal(frames(tmp_path / "extended", 35), straight)
    assert (tmp_path / "extended/frames-0000.npz").stat().st_mtime_ns == kept
    assert np.abs(frames(tmp_path / "other", 10, seed=0) - straight[:10]).max() > 0.01


def test_a_block_that_breaks_down_gets_a_shorter_step_and_is_counted(tmp_path, monkeypatch):
    """The amine's bonds have ω Δt near 1 at 4 fs, and the integrator is stable below 2."""
    monkeypatch.setattr("mlcc_core.sampling.dynamics.STEP_PS", 0.012)
    positions = frames(tmp_path, 30, spacing=1.2)
    lengths = np.linalg.norm(positions[:, 4:] - positions[:, 1:2], axis=-1)
    assert np.abs(lengths - lengths.mean()).max() < 0.02
    assert Dynamics(tmp_path, 300, 1).count_repeated() == 3
    assert checks.breakdowns(1).passed and not checks.breakdowns(3).passed

    monkeypatch.setattr("mlcc_core.sampling.dynamics.STEP_PS", 0.06)
    with pytest.raises(ConvergenceError, match="broke down 3 times in frames-0003"):
        frames(tmp_path, 40, spacing=6)
    assert not (tmp_path / "frames-0003.npz").exists()


def test_a_start_has_no_hard_contact_even_if_the_minimiser_gives_up_at_one(tmp_path, monkeypatch):
    """OpenMM 8.3 did that for nitrile and methyl groups 1 Å apart, in a box of acetonitrile."""
    minimize = openmm.LocalEnergyMinimizer.minimize

    def unless_hard(context, *limits):
        if context.getState(getEnergy=True).getPotentialEnergy()._value < 1000:
            minimize(context, *limits)

    monkeypatch.setattr(openmm.LocalEnergyMinimizer, "minimize", unless_hard)
    dynamics, system = Dynamics(tmp_path, 300, 1), build_system([AMINE] * 2, frozen=True)
    packed = np.vstack([AMINE_POSITIONS, AMINE_POSITIONS + [0, 0, 0.1]])
    positions = dynamics.start("start", system, packed, np.eye(3)).positions
    assert np.array_equal(positions[:6], AMINE_POSITIONS)
    assert np.linalg.norm(positions[:2, None] - positions[6:8], axis=-1).min() > 0.25

    monkeypatch.setattr("mlcc_core.sampling.dynamics.MOST_PUSHES", 1)
    with pytest.raises(ConvergenceError, match="too close"):
        dynamics.start("again", system, packed, np.eye(3))


def test_a_bond_has_the_spread_of_its_temperature_despite_the_long_step(tmp_path):
    positions = frames(tmp_path, 600, temperature=400, spacing=0.2)[10:]
    lengths = np.linalg.norm(positions[:, 4:] - positions[:, 1:2], axis=-1)
    assert lengths.var() == pytest.approx(constants.R * 400 / 1000 / 3e5, rel=0.12)


def test_the_files_hold_whole_molecules_around_the_solute(tmp_path):
    contents = Contents([Species(name, AMINE_ELEMENTS, AMINE, n) for name, n in (("MOL", 1), ("SV1", 2))])
    cell = box.cell_for(31) / 10
    offsets = np.array([[0, 0, 0], [0.5, 0, 0], [0, -0.6, 0.3]])
    wandered = (AMINE_POSITIONS + (offsets + [[2, 0, 1], [0, 0, 0], [-1, 3, 2]] @ cell)[:, None]).reshape(
        1, -1, 3
    )
    contents.write_topology(tmp_path / "a.psf")
    contents.write_trajectory(tmp_path / "a.xtc", Samples(wandered, cell[None], np.zeros(1)), 1)
    universe = MDAnalysis.Universe(tmp_path / "a.psf", tmp_path / "a.xtc")
    positions = universe.atoms.positions - universe.atoms.positions[0]
    assert positions == pytest.approx(10 * (AMINE_POSITIONS + offsets[:, None]).reshape(-1, 3), abs=0.002)
    assert universe.atoms.charges == pytest.approx(AMINE.charges * 3) and len(universe.atoms.fragments) == 3
    density = 1.66054 * universe.atoms.total_mass() / universe.trajectory.ts.volume
    assert contents.densities(cell[None]) == pytest.approx([density], rel=1e-4)


def test_a_drift_and_a_correlation_time_are_seen():
    random = np.random.default_rng(1)
    noise = random.normal(size=(200, 80))
    assert sum(not checks.equilibration({"energy": row}).passed for row in noise) <= 2
    assert (
        "drift in the density"
        in checks.equilibration({"density": noise[0] + 4 * 0.93 ** np.arange(80)}).value
    )
    assert checks.equilibration({"energy": noise[0, :5]}).passed is None

    slow = signal.lfilter([1], [1, -np.exp(-0.5 / 3)], random.normal(size=20_000))
    assert float(checks.correlation("energy", slow, 0.5).value.split()[0]) == pytest.approx(3, rel=0.2)
    assert not checks.correlation("energy", slow[:40], 0.5).passed
    assert checks.correlation("energy", noise[0], 0.5).passed
    assert [checks.density(np.full(3, value), 0.8).passed for value in (0.77, 0.78, 0.83)] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("visits", "passed", "words"),
    [
        ([0, 0, 0, 1] * 10, True, "2 of 2 seen (75%, 25%), with 19 changes"),
        ([0] * 20 + [1] * 20, False, "with 1 changes"),
        ([0] * 40, False, "never seen: 1"),
    ],
)
def test_conformers_must_interconvert(visits, passed, words):
    conformers = find_conformers(from_smiles("CCCC"))
    check = checks.conformer_populations(conformers, conformers.positions[visits], 300)
    assert check.passed is passed and words in check.value
