"""Runs that are killed, and disks that are full."""

import errno
import os
import random
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
from studies import METHOD, ROOT, SYSTEM, TRAJECTORY, command, frame_text, snakemake, write_inputs

import mlcc_core
from mlcc_core.console import exit_status

KILLS, FRAMES = 20, 4


def newest_log(results):
    return max((log.stat().st_mtime_ns for log in results.glob("logs/**/*.log")), default=0)


def test_a_study_that_is_killed_again_and_again_ends_with_the_undisturbed_results(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(FRAMES))))
    moments, results = random.Random(3), tmp_path / "work dir/results"
    study = {"systems": [SYSTEM | {"gas_phase": None}]}
    for _ in range(KILLS):
        shutil.rmtree(tmp_path / "work dir/.snakemake/locks", ignore_errors=True)  # as --unlock does
        before = newest_log(results)
        with subprocess.Popen(
            command(tmp_path, **study), cwd=ROOT, stderr=subprocess.PIPE, start_new_session=True
        ) as run:
            while run.poll() is None and newest_log(results) == before:
                time.sleep(0.02)
            time.sleep(moments.uniform(0, 1.5))
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
            output = run.communicate()[1].decode()
        assert run.returncode in (0, -signal.SIGKILL), output
    for options in (["--unlock"], []):
        status, output = snakemake(tmp_path, *options, **study)
        assert status == 0, output

    roots = pd.read_csv(results / "excitations.csv")
    assert len(roots) == 2 * FRAMES
    methods = {"solution": METHOD, "vacuum": METHOD | {"regions": {"cc2": {"atoms": "solute"}}}}
    for root in roots.itertuples():
        alone = mlcc_core.calculate(
            tmp_path / TRAJECTORY, methods[root.phase], frame=root.frame, solute="1-3"
        )
        assert root.energy_ev == pytest.approx(alone.excitation_energies_ev[0], abs=1e-4)
    assert not list(results.glob("stages/*/*/*/*cholesky*"))


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left on device"), OSError("4096 requested and 12 written")]
)
def test_a_full_disk_is_one_message(error, capsys):
    def write():
        raise error

    assert exit_status(write) == 1
    assert "is full. Make room and run again." in capsys.readouterr().err
