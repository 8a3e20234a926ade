"""A miniature study, run once through Snakemake; its plan then shows what each change would repeat."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
import yaml
from helpers import ROOT, warm
from helpers.studies import (
    CHAIN,
    METHOD,
    SYSTEM,
    TABLES,
    TINY,
    TRAJECTORY,
    command,
    compute,
    frame_text,
    jobs,
    pending,
    rules_in,
    snakemake,
    write_inputs,
)

import mlcc_core

pytestmark = pytest.mark.xdist_group("workflow")

ANALYSIS = dict.fromkeys(["ensemble", "csv_files", "figures", "orbitals", "report"], 1)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_inputs(folder)
    status, output = snakemake(folder)
    assert status == 0, output
    (folder / "printed.txt").write_text(output)
    (log,) = folder.glob("work dir/.snakemake/log/*")
    assert rules_in(log.read_text()) == dict.fromkeys(CHAIN, 5) | ANALYSIS
    return folder


@pytest.fixture
def study(finished, tmp_path):
    """The finished study, put back as it was after the test."""
    shutil.copytree(finished, tmp_path / "backup")
    yield finished
    shutil.rmtree(finished)
    shutil.move(tmp_path / "backup", finished)


def test_the_shift_is_that_of_single_calculations(finished):
    bare = METHOD | {"regions": {"cc2": {"atoms": "solute"}}}
    energies = [
        [
            mlcc_core.calculate(
                finished / TRAJECTORY, method, frame=frame, solute="1-3"
            ).excitation_energies_ev[0]
            for method in (METHOD, bare)
        ]
        for frame in (0, 1)
    ]
    solution, vacuum = np.mean(energies, axis=0)
    results = finished / "work dir/results"
    (shift,) = pd.read_csv(results / "shifts.csv").itertuples()
    assert (shift.n_frames, shift.n_failed) == (2, 0)
    assert [shift.solution_ev, shift.shift_ev] == pytest.approx([solution, solution - vacuum], abs=2e-4)
    assert Counter(pd.read_csv(results / "excitations.csv").phase) == {"solution": 2, "vacuum": 2, "gas": 1}
    assert "data:image/png" in (results / "report.html").read_text()


def test_a_run_prints_its_progress_and_ends_with_the_shift(finished):
    lines = (finished / "printed.txt").read_text().splitlines()
    shift = pd.read_csv(finished / "work dir/results/shifts.csv").shift_ev.item()
    assert len(lines) <= 25 and f"{shift:+.3f} ± " in "".join(lines[-3:]), lines
    assert lines[-1] == f"The report is {finished / 'work dir/results/report.html'}"
    assert any(
        re.search(r"0 of 2 frames done, 0 of 1 in the gas, 0 failed; about \d+", line) for line in lines
    )


def test_python_goes_on_with_a_study_and_passes_on_a_refusal(study, monkeypatch, capsys):
    monkeypatch.setattr(sys, "executable", warm.python())
    monkeypatch.chdir(study)
    config = {"systems": [SYSTEM | {"trajectory": Path(TRAJECTORY)}], "methods": [METHOD]}
    opened = mlcc_core.run_study(config, "work dir", cores=1)
    assert f"{opened.shifts.shift_ev.item():+.3f} ± " in capsys.readouterr().err
    Path("ion.yaml").write_text(yaml.safe_dump(config | {"systems": [SYSTEM | {"charge": 1}]}), "utf-16")
    with pytest.raises(mlcc_core.InputError, match=r"^system water.*electrons"):
        mlcc_core.run_study("ion.yaml", "work dir", cores=1)


@pytest.mark.filterwarnings("error")
def test_what_a_run_leaves(finished):
    results = finished / "work dir/results"
    assert list(xarray.open_zarr(results / "ensemble.zarr").system) == ["water"]
    for path in pd.read_csv(results / "calculations.csv").store:
        assert xarray.open_zarr(finished / "work dir" / path).attrs["status"] == "converged"
    assert not list(results.glob("stages/*/*/*/*cholesky*"))
    assert len(list(results.glob("benchmarks/*/*/*/solve-*.tsv"))) == 5
    assert not list(finished.rglob("injected"))


def test_a_second_run_does_nothing_whatever_its_resources(study):
    os.utime(study / TRAJECTORY)
    assert not jobs(study, "--cores", "8", "--resources", "mem_mb=3000")


def test_a_copy_does_nothing_even_without_snakemake_s_own_files(study):
    """The copy comes to lie where the study was, so that even the paths in its report are right."""
    shutil.move(study / "work dir", study / "original")
    shutil.copytree(study / "original", study / "work dir", copy_function=shutil.copyfile)
    shutil.rmtree(study / "work dir/.snakemake")
    for age, path in enumerate(sorted((study / "work dir").rglob("*"), reverse=True)):
        os.utime(path, (time.time() + 3600 - age,) * 2)
    assert not jobs(study)


def test_forcing_a_rule_repeats_it_and_those_after_it(study):
    found = jobs(study, "--dry-run", "--forcerun", "partition")
    assert found == {"cholesky": 5, "partition": 5, "solve": 5} | ANALYSIS


def test_snakemake_s_own_report_has_the_tables(study):
    status, output = snakemake(study, "--report", "all.html")
    assert status == 0, output
    assert "shifts.csv" in (study / "work dir/all.html").read_text()


def test_a_new_broadening_repeats_the_analysis_alone_however_snakemake_is_called(study):
    shutil.rmtree(study / "work dir/.snakemake/metadata")
    inner = ["--snakefile", ROOT / "workflow/Snakefile"]
    assert jobs(study, "--dry-run", *inner, analysis={"broadening_ev": 0.4}) == ANALYSIS


def test_more_states_repeat_no_scf(study):
    found = jobs(study, "--dry-run", methods=[METHOD | {"states": 2}])
    assert found == {"cholesky": 5, "solve": 5} | ANALYSIS


def test_a_second_method_shares_the_reference_and_leaves_the_first_alone(study):
    other = {key: METHOD[key] for key in ("states", "basis", "reference", "thresholds")}
    other |= {"model": "ccsd", "regions": {"ccsd": {"nearest": 1}, "charges": {"nearest": 2}}}
    assert pending(study, methods=[other, METHOD]) == {"cholesky": 5, "partition": 5, "solve": 5}


@pytest.mark.parametrize("frames", [(0, 1, 2), (0, 2)], ids=["appended", "replaced"])
def test_only_new_frames_are_computed(study, frames):
    (study / TRAJECTORY).write_text("".join(map(frame_text, frames)))
    assert pending(study) == dict.fromkeys(CHAIN, 2)


def test_a_method_that_does_not_converge_is_left_out_visibly(study):
    hopeless = METHOD | {"name": "hopeless", "thresholds": {"ground_state": "1e-30"}}
    hopeless["thresholds"] |= METHOD["thresholds"]
    one_frame = SYSTEM | {"frames": {"stop": 1}, "gas_phase": None}
    status, output = snakemake(
        study, *TABLES, systems=[one_frame], methods=[METHOD, hopeless], keep_tensors=True
    )
    assert status == 0, output
    assert "2 of 4 calculations did not converge" in output
    results = study / "work dir/results"
    statuses = pd.read_csv(results / "excitations.csv").groupby("method").status.agg(set)
    assert statuses.to_dict() == {"small": {"converged"}, "hopeless": {"not_converged"}}
    assert len(list(results.glob("stages/*/*/*/cholesky*"))) == 2


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ([], {"methods": [METHOD | {"stats": 2}]}, "study.yaml.*unknown key `stats`"),
        ([], {"methods": [METHOD, METHOD | {"name": "b", "basis": "nonsense"}]}, "nonsense"),
        ([], {"systems": [SYSTEM, SYSTEM | {"name": "ion", "charge": 1}]}, "ion.*electrons"),
        (["--resources", "mem_mb=200"], {}, r"needs at least \d+ MB"),
    ],
)
def test_bad_input_is_refused_before_any_job(tmp_path, options, changes, message):
    write_inputs(tmp_path)
    status, output = snakemake(tmp_path, *options, **changes)
    assert status == 2
    assert re.search(f"^Error: .*{message}", output, re.MULTILINE), output
    assert "Traceback" not in output
    assert not (tmp_path / "work dir/results").exists()


def test_weights_and_a_measured_spectrum_repeat_no_chemistry(study):
    (study / "weights.csv").write_text("frame;weight\n0;1,5\n1;0,5\n")
    (study / "water.csv").write_text("nm,A\n120,0.1\n150,1\n180,0.1\n")
    system = SYSTEM | {"weights": "weights.csv", "measured": {"solution": "water.csv"}}
    assert jobs(study, *TABLES, systems=[system]) == {"ensemble": 1, "csv_files": 1}
    results = study / "work dir/results"
    roots = pd.read_csv(results / "excitations.csv").pivot(index="frame", columns="phase", values="energy_ev")
    expected = np.average(roots.solution - roots.vacuum, weights=[3, 1])
    assert pd.read_csv(results / "shifts.csv").shift_ev.item() == pytest.approx(expected)
    assert xarray.open_zarr(results / "ensemble.zarr").measured_spectrum.max() == pytest.approx(1, abs=0.01)


def test_the_convergence_target_computes_only_the_other_sizes(study):
    status, output = snakemake(study, "convergence")
    assert status == 2 and "no `convergence`" in output
    sizes = {"region": "charges", "sizes": [1, 2], "frames": 1}
    assert jobs(study, "convergence", convergence=sizes) == dict.fromkeys([*CHAIN, "convergence"], 1)
    results = study / "work dir/results"
    small, large = pd.read_csv(results / "convergence/shifts.csv").itertuples()
    roots = pd.read_csv(results / "excitations.csv").set_index(["frame", "phase"]).energy_ev
    assert large.shift_ev == pytest.approx(roots[0, "solution"] - roots[0, "vacuum"])
    assert small.change_ev == pytest.approx(small.shift_ev - large.shift_ev) and abs(small.change_ev) > 0.01
    assert (results / "convergence/1_water_region_sizes.pdf").exists()


def test_a_high_level_method_takes_only_its_share_of_the_frames(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(5))))
    methods = [METHOD, METHOD | {"name": "large", "states": 2}]
    keys = {"methods": methods, "corrections": [{"low_level": "small", "high_level": "large", "every": 2}]}
    assert pending(tmp_path, **keys)["solve"] == (2 * 5 + 1) + (2 * 3 + 1)
    keys["corrections"][0]["bare_every"] = 3  # frames 0 and 3, and the high-level 2 and 4
    assert pending(tmp_path, **keys)["solve"] == (5 + 4 + 1) + (2 * 3 + 1)
    # Without a gas phase, the shift from the bare solute is the only one.
    assert pending(tmp_path, systems=[SYSTEM | {"gas_phase": None}], **keys)["solve"] == 2 * 5 + 2 * 3


def test_every_frame_takes_the_largest_space_of_the_pilots(study):
    method = METHOD | {
        "orbitals": {"tolerance_ev": 0.2},
        "regions": METHOD["regions"] | {"ccs": {"nearest": 2}},
    }
    found = jobs(study, "--", "results/shifts.csv", methods=[method])
    assert (found["pilot"], found["solve"]) == (2, 5)
    results = study / "work dir/results"
    pilots = [xarray.open_zarr(path).attrs for path in results.glob("stages/*/*/*/pilot-*.zarr")]
    chosen = xarray.open_zarr(results / "ensemble.zarr").sel(phase="solution").squeeze()
    counts = np.transpose([chosen.n_active_occupied, chosen.n_active_virtual])
    assert (counts == np.max([pilot["sizes"]["cc2"] for pilot in pilots], axis=0)).all()
    error = max(pilot["truncation_error_ev"] for pilot in pilots)
    assert pd.read_csv(results / "shifts.csv").truncation_error_ev.item() == pytest.approx(error)
    assert 0 < error < 0.2


def test_a_dry_run_says_what_the_study_holds(finished):
    status, output = snakemake(finished, "--dry-run")
    assert status == 0, output
    assert "water with small: 2 in solution and bare, 1 in the gas" in output
    assert "Atoms of frame 0: cc2 3, ccs 3, charges 3. AOs of a frame: 26." in output
    assert "Every calculation is done." in output


def test_a_frame_that_crashes_is_left_out_up_to_a_share_and_tried_again(study):
    results = study / "work dir/results"
    roots = pd.read_csv(results / "excitations.csv").set_index(["frame", "phase"]).energy_ev
    (solved,) = results.glob("stages/water/solution/1/solve-*")
    shutil.rmtree(solved)
    (chunk,) = results.glob("stages/water/solution/1/reference-*/coefficients/c.*")
    chunk.write_bytes(chunk.read_bytes()[::-1])
    cause = r"solution frame 1: The \w+ job failed.* does not hold what was written to it"

    status, output = snakemake(study, *TABLES)
    assert status == 0 and re.search(cause, output), output
    (shift,) = pd.read_csv(results / "shifts.csv").itertuples()
    assert (shift.n_frames, shift.n_failed) == (1, 1)
    assert shift.shift_ev == pytest.approx(roots[0, "solution"] - roots[0, "vacuum"])
    (failed,) = pd.read_csv(results / "calculations.csv").query("status != 'converged'").itertuples()
    assert failed.status == "unfinished" and "does not hold what was written" in failed.reason

    status, output = snakemake(study, *TABLES, max_failed_share=0.4)
    assert status == 1 and re.search(f"Error: .*{cause}.* 1 of 2 frames fail", output), output
    assert not (results / "shifts.csv").exists() and (results / "outdated/shifts.csv").exists()
    assert pd.read_csv(results / "partial/shifts.csv").shift_ev.item() == shift.shift_ev
    assert "1 of 2 frames failed" in (results / "partial/report.html").read_text()

    shutil.rmtree(chunk.parents[1])
    assert jobs(study, *TABLES) == dict.fromkeys([*CHAIN[1:], "ensemble", "csv_files"], 1)
    assert pd.read_csv(results / "shifts.csv").n_frames.item() == 2
    assert not (results / "partial").exists() and not (results / "outdated/shifts.csv").exists()


def batch_system(tmp_path, monkeypatch, job):
    """A `qsub` that notes what it is asked for, and runs the bash line `job` at once. Gives the options."""
    qsub = tmp_path / "qsub"
    lines = [f"cd '{tmp_path}'", 'echo "$*" >> asked', 'script="${@: -1}"', f"({job}) &>> said", "echo 1"]
    qsub.write_text("\n".join(["#!/bin/bash", *lines]))
    qsub.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return [
        "--profile",
        ROOT / "profiles/generic",
        "--printshellcmds",
        "--seconds-between-status-checks",
        "1",
    ]


def test_a_batch_system_gets_one_job_for_a_frame_and_its_retry_only_what_failed(study, tmp_path, monkeypatch):
    results = study / "work dir/results"
    expected = pd.read_csv(results / "shifts.csv").shift_ev.item()
    (solved,) = results.glob("stages/water/solution/1/solve-*")
    shutil.rmtree(results / "stages/water/solution/1")
    shutil.rmtree(results / "stages/water/vacuum/1")
    # The first attempt finds a link to a folder where it would write its last store.
    obstacle = solved.with_name(f".{solved.name}.partial")
    job = f"[ -e once ] || ln -s . '{obstacle}'; touch once; bash \"$script\"; rm -f '{obstacle}'"
    status, output = snakemake(study, *batch_system(tmp_path, monkeypatch, job), *TABLES)
    assert status == 0, output
    first, second = (tmp_path / "asked").read_text().splitlines()
    assert "ncpus=1:mem=2600mb" in first and "ncpus=1:mem=4600mb" in second
    ran = re.findall(r"stages (\w+) threads=1 mem_mb=(\d+)", (tmp_path / "said").read_text())
    assert {stage for stage, memory in ran if memory == "2000"} == set(CHAIN[1:])
    assert {stage for stage, memory in ran if memory != "2000"} == {"solve"}
    assert rules_in((tmp_path / "said").read_text()) == dict.fromkeys(CHAIN[1:], 2) | {"solve": 3}
    assert pd.read_csv(results / "shifts.csv").shift_ev.item() == pytest.approx(expected, abs=1e-6)
    assert not list(results.glob("stages/*/*/*/cholesky*"))


def test_a_frame_whose_batch_job_is_always_stopped_is_left_out(study, tmp_path, monkeypatch):
    results = study / "work dir/results"
    shutil.rmtree(next(results.glob("stages/water/solution/1/solve-*")))
    job = """sed -i 's/ -m snakemake / -c "exit(1)" /' "$script"; bash "$script" """
    status, output = snakemake(study, *batch_system(tmp_path, monkeypatch, job), "--retries", "0", *TABLES)
    assert status == 1, output
    (shift,) = pd.read_csv(results / "shifts.csv").itertuples()
    assert (shift.n_frames, shift.n_failed) == (1, 1)
    assert "batch system's limits" in pd.read_csv(results / "calculations.csv").reason.dropna().item()


def test_a_long_dry_run_counts_every_job_and_lists_the_first(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(105))))
    status, output = snakemake(tmp_path, "--dry-run", methods=[TINY])
    assert status == 0 and "The frames need 1055 jobs: 211 snapshot, 211 reference" in output
    assert rules_in(output)["solve"] == 200


@pytest.mark.skipif(sys.platform != "linux", reason="other systems start every job anew")
def test_many_short_jobs_are_forks_of_one_process_and_leave_no_files(tmp_path):
    """Python's account of its imports shows whether a job has loaded NumPy itself."""
    write_inputs(tmp_path)
    changes = {"methods": [TINY]}
    words = [sys.executable, *command(tmp_path, *TABLES, **changes)[1:]]
    with tempfile.TemporaryDirectory() as scratch:  # tmp_path is too long for a socket
        environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "TMPDIR": scratch}
        done = subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        assert not [name for name in os.listdir(scratch) if "snakemake" not in name]
    logs = [file.read_text() for file in tmp_path.glob("work dir/results/logs/*/*/*/reference-*.log")]
    assert len(logs) == 5 and all(
        "Hartree-Fock" in log and not re.search(r"\| +numpy\n", log) for log in logs
    )

    shift = pd.read_csv(tmp_path / "work dir/results/shifts.csv").shift_ev.item()
    shutil.rmtree(tmp_path / "work dir")
    assert pd.read_csv(compute(tmp_path, **changes) / "shifts.csv").shift_ev.item() == pytest.approx(shift)
