"""A sampled system's keys, and what the workflow does before any costly step."""

import os
import subprocess

import pytest
import yaml
from helpers import ROOT, warm

from mlcc_core.model.errors import InputError
from mlcc_core.settings.study import load_study
from mlcc_core.settings.system import load_system
from mlcc_core.study.sampled import check_molecules, pending, progress_of, recipes_of, with_trajectory

SYSTEM = {"name": "a", "smiles": "C=O", "solvent": "water"}
METHOD = {"model": "ccs", "basis": "sto-3g", "regions": {"ccs": {"atoms": "solute"}, "hf": {"nearest": 2}}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solvent": "watter"}, "Did you mean `water`"),
        ({"solvent": {"water": 0.8, "methanol": 0.4}}, "sum to 1.2"),
        ({"solvent": {"water": 0.5, "H2O": 0.5}}, "named twice"),
        ({"solvent": None}, "needs a `solvent`"),
        ({"trajectory": "a.xtc"}, "exactly one of"),
        ({"gas_phase": "a.xyz"}, "`gas_phase` belongs to a `trajectory`"),
        ({"smiles": None, "trajectory": "a.xtc", "sampling": {"seed": 2}}, "`sampling` needs"),
        ({"frames": [3, 200]}, "cannot name frame 200"),
        ({"frames": [3, 3]}, "listed twice"),
        ({"frames": []}, "no frame"),
        ({"frames": {"step": 2, "skip": [3]}}, "frame 3, which the slice does not select"),
        ({"frames": {"stop": 1, "skip": 0}}, "leaves no frame"),
        ({"sampling": {"density": 997}}, "in g/cm³"),
        ({"sampling": {"polarization_ps": 0}}, "polarization_ps"),
        ({"sampling": {"gas_phase": False}, "gas_frames": [1]}, "no `gas_frames`"),
        ({"process": "emission"}, "ground state"),
    ],
)
def test_keys_that_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load_system(SYSTEM | keys)


@pytest.mark.parametrize(("frames", "chosen"), [([7, 2], [2, 7]), ({"step": 3, "skip": [0, 6]}, [3, 9])])
def test_frames_by_list_and_with_gaps(frames, chosen):
    system = load_system(SYSTEM | {"frames": frames})
    assert system.frames.among(10) == chosen and system.frames.first == chosen[0]
    assert load_system(system.model_dump()) == system


def test_a_mixture_is_a_dielectric_by_volume():
    """18.07 and 40.71 cm³/mol."""
    mixture = load_system(SYSTEM | {"solvent": {"water": 0.5, "CO": 0.5}})
    assert mixture.continuum.permittivity == pytest.approx(
        (18.07 * 78.355 + 40.71 * 32.613) / 58.78, abs=0.02
    )


def test_runs_share_what_they_can():
    def folders(**keys):
        return [recipe.folder for recipe in recipes_of(load_system(SYSTEM | keys))]

    water, gas = folders()
    assert folders(name="b", solvent="H2O", sampling={"frames": 7}) == [water, gas]
    assert folders(solvent="gas") == [gas] == folders(solvent="hexane", sampling={"padding": 9})[1:]
    alone = {"sampling": {"gas_phase": False}}
    assert folders(**alone) == [water] and folders(**alone, solvent="gas") == [gas]
    assert with_trajectory(load_system(SYSTEM | alone)).gas_phase is None
    for keys in (
        {"smiles": "CC=O"},
        *({"sampling": {key: 200}} for key in ("seed", "temperature", "spacing_ps")),
    ):
        assert not {water, gas} & set(folders(**keys))

    systems = [SYSTEM, SYSTEM | {"name": "b", "solvent": "gas"}]
    study = load_study({"systems": systems, "methods": [METHOD]})
    solution, vapour = map(with_trajectory, study.systems)
    assert len(pending(study)) == 2 and (solution.gas_phase, vapour.gas_phase) == (vapour.trajectory, None)
    assert load_system(solution.model_dump()) == solution


@pytest.mark.parametrize(
    ("system", "method", "words"),
    [
        ({"smiles": "[CH3]"}, {}, "system a: .* radical"),
        ({"sampling": {"density": 0.5}}, {}, "near 1.00"),
        ({"charge": 1}, {}, "`charge` is 1"),
        ({"solvent": {"water": 0.9999, "hexane": 0.0001}}, {}, "no molecule of hexane"),
        ({}, {"basis": "sto-9q"}, "method ccs: .*sto-9q"),
        ({}, {"regions": {"ccs": {"atoms": "solute"}, "charges": {"radius": 15}}}, "padding: 15"),
        ({"solvent": "gas"}, {}, "2 nearest"),
    ],
)
def test_what_would_fail_later_is_refused_first(system, method, words):
    check_molecules(load_study({"systems": [SYSTEM], "methods": [METHOD]}))
    with pytest.raises(InputError, match=words):
        check_molecules(load_study({"systems": [SYSTEM | system], "methods": [METHOD | method]}))


def test_without_the_toolkit_the_message_gives_the_command(tmp_path):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"systems": [SYSTEM], "methods": [METHOD]}))
    done = subprocess.run(
        [warm.python(), "-m", "snakemake", "-c1", "-s", ROOT / "Snakefile", "--configfile", "study.yaml"],
        cwd=tmp_path,
        env=os.environ | {"MLCC_TOOLKIT": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "make install-md" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()


def test_the_progress_tells_a_failed_run_from_one_at_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes = recipes_of(load_system(SYSTEM))
    for recipe in recipes:
        recipe.folder.mkdir(parents=True)
        recipe.log.write_text("Not converged: the dynamics broke down.\n" if recipe.solvent else "A step\n")
    line = progress_of(recipes)
    assert "water: failed" in line and "the gas phase: the solute's geometry" in line
