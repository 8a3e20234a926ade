"""What `mlcc status` tells of a run that is under way, stopped or finished."""

import json
import os
import re
import shutil
import time
from pathlib import Path

import pytest
from helpers.studies import SYSTEM, TINY, TRAJECTORY, frame_text, planned, run_job, run_plan, write_inputs

import mlcc_core
from mlcc_core.cli.commands import main
from mlcc_core.sampling.recipe import Recipe
from mlcc_core.settings.system import Sampling
from mlcc_core.storage import store
from mlcc_core.study.homes import STORES
from mlcc_core.study.progress import BENCHMARKS, Tracker
from mlcc_core.study.resources import Allocation
from mlcc_core.study.runs import HEARTBEAT, Run, beat, is_running, sampling_on_record
from mlcc_core.study.summary import summary, summary_with

FRAMES = 4


@pytest.fixture
def begun(tmp_path):
    """A run of this process that has done nothing yet, on two cores."""
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(FRAMES))))
    with planned(tmp_path, systems=[SYSTEM | {"gas_phase": None}], methods=[TINY]) as (study, plan):
        run = Run.of(plan, study.model_dump(), Allocation(2, 4000), 1)
        run.begin([], [tmp_path / "study.yaml"])
        yield study, run


def jobs_of(run, frame):
    entries = [entry for entry in run.plan.calculations if entry["frame"] == frame]
    return run.plan.progress().to_run(run.plan.last_jobs(entries))


def compute_frame(run, frame, seconds=10.0):
    """Each job is on record as having taken `seconds`."""
    for job in jobs_of(run, frame):
        run_job(job)
        file = (BENCHMARKS / job.store.relative_to(STORES)).with_suffix(".tsv")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"s\th:m:s\n{seconds}\t0:00:10\n")


def status(capsys):
    assert main(["status"]) == 0
    return capsys.readouterr().out


def test_status_follows_a_run_to_its_end(begun, capsys, tmp_path):
    study, run = begun
    assert re.match(
        r"Running: about \d+ s left.\nwater: 0 of 4 frames done, 0 failed, 4 left\nNo", status(capsys)
    )

    compute_frame(run, 0)
    compute_frame(run, 1)
    store.write_failure(jobs_of(run, 2)[-1].store, "unfinished", "The solve job failed.")
    text = status(capsys)
    assert "2 of 4 frames done, 1 failed, 1 left" in text and "frame 2: The solve job failed." in text
    so_far = float(re.search(r" ([-+][\d.]+) ± ", text)[1])

    beat({jobs_of(run, 3)[1].store: "Its job was stopped."})
    assert Tracker(run, is_running=True).tally().sentence().startswith("2 of 4 frames done, 2 failed")

    (tmp_path / "study.yaml").write_text("edited")
    HEARTBEAT.unlink()
    assert re.match(r"Not running.*study.yaml has changed", status(capsys), re.DOTALL)

    run_plan(study, run.plan)
    assert status(capsys).startswith("Finished.\nwater: 4 of 4 frames done, 0 failed, 0 left\n")
    energies = mlcc_core.open_study().excitations.pivot(index="frame", columns="phase", values="energy_ev")
    assert so_far == pytest.approx((energies.solution - energies.vacuum)[:2].mean(), abs=6e-4)

    shutil.rmtree(HEARTBEAT.parent)
    assert "4 of 4 frames done" in status(capsys)


def test_the_time_counts_what_is_left_at_the_measured_pace(begun):
    _, run = begun
    whole = run.plan.overview()
    compute_frame(run, 0)
    # Three frames of ten jobs of ten seconds, on two cores
    assert Tracker(Run.last(), is_running=False).tally().seconds_left == pytest.approx(150)
    assert "The whole study" in whole and "2 of 8 calculations are done" in run.plan.overview()

    run.started = time.time() - 10**4  # as after a long wait in a queue
    assert Tracker(run, is_running=True).tally().seconds_left > 10**4

    forced = run.plan.last_jobs(entry for entry in run.plan.calculations if entry["frame"] == 0)
    run.begin(forced, [])
    assert Tracker(run, is_running=True).tally().sentence().startswith("0 of 4")
    assert Tracker(run, is_running=False).tally().sentence().startswith("1 of 4")


def test_a_run_is_alive_by_its_process_or_on_another_computer_by_its_heartbeat(begun, tmp_path):
    ours = json.loads(HEARTBEAT.read_text())
    for change, alive in [
        ({}, True),
        ({"created": 0}, False),
        ({"folder": str(tmp_path)}, False),
        ({"host": "login2", "created": 0}, True),
    ]:
        HEARTBEAT.write_text(json.dumps(ours | change))
        assert is_running() == alive, change
    os.utime(HEARTBEAT, (time.time() - 3600,) * 2)
    assert not is_running()


def test_status_tells_of_the_sampling(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gas = Recipe(smiles="C=O", sampling=Sampling(frames=50))
    water = gas.model_copy(update={"solvent": {"water": 1.0}})
    blocks = [water.folder / f"steps/frames-{number}.npz" for number in range(3)]
    for minute, file in enumerate([water.log, water.minimum_file, *blocks]):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
        os.utime(file, (60 * minute,) * 2)
    with sampling_on_record([water, gas]):
        assert status(capsys).splitlines()[:3] == [
            "Running: sampling.",
            "C=O in water: 30 of 50 frames, about 2 min left",
            "C=O in the gas phase: waiting",
        ]


@pytest.mark.parametrize("command", ["status", "export"])
def test_a_folder_without_a_study_is_refused(command, tmp_path, capsys):
    assert main([command, str(tmp_path)]) == 2
    assert f"{tmp_path} holds no" in capsys.readouterr().err and not list(Path(tmp_path).iterdir())


def test_the_summary_has_the_lowest_and_the_strongest_bands_and_the_corrected_shift():
    row = {"system": "1e3", "method": "m", "description": "π→π*, on C1", "caveats": "", "n_frames": "3"}
    row |= {"shift_ev": "0.1", "corrected_shift_ev": "-0.25", "n_low_level_frames": "30"}
    row |= {"solution_ev": "4.1", "corrected_solution_ev": "4.2"}
    strengths = [0.0, 0.01, 0.5, 0.02, 0.3]
    lines = summary([row | {"band": n, "solution_mean_strength": f} for n, f in enumerate(strengths, 1)])
    assert re.findall(r"1e3 +m +(\d) π→π\* .* 4.200 +-0.250", lines) == ["1", "3", "5"]
    assert "2 more bands" in lines
    both = [
        row | {"band": 1},
        row | {"band": 1, "method": "low"},
        row | {"band": 1, "method": "low", "system": "b"},
    ]
    assert re.findall(r"(\w+) +(m|low) ", summary(both, low_level=["low"])) == [("1e3", "m"), ("b", "low")]
    settings = {"systems": [{"name": "1e3", "solvent": "gas"}, {"name": "b"}], "corrections": []}
    assert re.findall(r"(\w+) +(?:m|low) ", summary_with(settings, both, [])) == ["b"]
    assert "1e3" in summary_with(settings, both[:1], [])
