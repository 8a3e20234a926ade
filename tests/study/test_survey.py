"""The look at every frame that precedes the jobs."""

import re
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.studies import (
    METHOD,
    SYSTEM,
    TINY,
    TRAJECTORY,
    compute,
    frame_text,
    overlapping,
    pending,
    planned,
    write_inputs,
)

from mlcc_core.environment.costs import PER_SPECIES_AO_CUBED
from mlcc_core.model.errors import InputError
from mlcc_core.settings.study import load_study
from mlcc_core.snapshots import Snapshots
from mlcc_core.stages.ensemble import outcomes
from mlcc_core.stages.failures import check_share, with_status
from mlcc_core.study import preflight as survey
from mlcc_core.study.overview import known_warnings, left_out
from mlcc_core.study.resources import TIME_MARGIN, minutes


def fingerprints(folder, text, cores):
    folder.mkdir()
    (folder / "frames.xyz").write_text(text)
    system = SYSTEM | {"trajectory": str(folder / "frames.xyz"), "gas_phase": None}
    study = load_study({"systems": [system], "methods": [METHOD]})
    (samples,) = survey.preflight(study.systems[0], study.methods, folder / "cache", cores=cores)
    return [(sample.frame, sample.phase, sample.fingerprint) for sample in samples]


def test_a_new_species_counts_once_in_the_time_and_in_every_time_limit(tmp_path, monkeypatch):
    rates = cycle([1e7, 1e7 + 1])  # it is measured anew for each system
    monkeypatch.setattr(survey, "multiplication_rate", lambda threads: next(rates))
    systems = [SYSTEM, {"name": "other", "trajectory": "other.xyz", "solute": "1-3"}]
    method = TINY | {"regions": {"ccs": {"atoms": "solute"}, "polarizable": {"nearest": 2}}}

    def estimates(folder):
        folder.mkdir()
        write_inputs(folder)
        (folder / "other.xyz").write_text(frame_text(2))
        with planned(folder, systems=systems, methods=[method]) as (_, plan):
            references = [job for job in plan.jobs.values() if job.name == "reference"]
            limits = [minutes(job.stage, plan.needs[job.store], 1, 1) for job in references]
            return float(plan.overview().split(" takes about ")[1].split()[0]), np.array(limits)

    monkeypatch.setattr("mlcc_core.study.plan.format_seconds", str)
    known, known_limits = estimates(tmp_path / "known")
    monkeypatch.setattr("mlcc_core.environment.library.is_known", lambda graph: False)
    new, limits = estimates(tmp_path / "new")
    seconds = PER_SPECIES_AO_CUBED * 38**3 / 1e7  # of one water
    assert new - known == pytest.approx(seconds)
    assert sorted(limits - known_limits) == pytest.approx([0] * 4 + [TIME_MARGIN * seconds / 60] * 3, abs=1)


def test_several_processes_find_what_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "BATCH", 2)
    text = "".join(map(frame_text, range(6)))
    alone = fingerprints(tmp_path / "one", text, 1)
    assert len({fingerprint for *_, fingerprint in alone}) == 12
    assert fingerprints(tmp_path / "two", text, 2) == alone
    short = fingerprints(tmp_path / "short", text + frame_text(6, atoms=3), 2)
    assert short == [*alone, (6, "solution", ""), (6, "vacuum", "")]


@pytest.mark.parametrize("bad", [0, 2])
def test_a_frame_that_is_refused_is_named_left_out_and_counted(tmp_path, bad):
    write_inputs(tmp_path)
    frames = [frame_text(number) for number in range(3)]
    frames[bad] = overlapping(frames[bad])
    (tmp_path / TRAJECTORY).write_text("".join(frames))
    with planned(tmp_path, methods=[TINY]) as (_, plan):
        heading, line = left_out(plan.calculations).splitlines()
    assert "2 of 7 calculations are refused" in heading and re.search(f"frame {bad}: .*overlap", line)
    results = compute(tmp_path, methods=[TINY])
    (shift,) = pd.read_csv(results / "shifts.csv").itertuples()
    assert (shift.n_frames, shift.n_failed, shift.n_gas_frames) == (2, 1, 1)
    refused = pd.read_csv(results / "calculations.csv").query("status == 'refused'")
    assert refused.frame.tolist() == [bad, bad] and refused.reason.str.contains("overlap").all()
    with pytest.raises(InputError, match=f"frame {bad}: .*overlap.* 1 of 3 frames fail.*max_failed_share"):
        pending(tmp_path, methods=[TINY], max_failed_share=0.3)


@pytest.mark.parametrize(
    ("statuses", "share", "passes"),
    [
        ({"refused": 1, "converged": 1}, None, True),
        ({"refused": 1, "unfinished": 1, "converged": 17}, None, False),
        ({"refused": 1, "unfinished": 1, "converged": 18}, None, True),
        ({"unfinished": 1}, None, False),
        ({"not_converged": 5}, None, True),
        ({"not_converged": 1, "converged": 99}, 0, False),
        ({"not_converged": 29, "converged": 71}, 0.29, True),
        ({"refused": 2}, 1, False),
    ],
)
def test_the_share_of_frames_that_may_fail(statuses, share, passes):
    names = {"system": "a", "method": "b", "reason": "Because."}
    rows = [
        names | {"frame": frame, "phase": phase, "status": status}
        for frame, status in enumerate(Counter(statuses).elements())
        for phase in ("solution", "vacuum")
    ]
    with nullcontext() if passes else pytest.raises(InputError, match="solution frame 0: Because"):
        check_share(rows, share)


def test_warnings_are_said_once_and_come_from_the_present_survey(tmp_path, monkeypatch):
    def cut(self, frame, method, phase):
        text = f"{Path(self.system.trajectory).name}, frame {frame}: it is {frame + 0.5} Å too {word}."
        return replace(real_cut(self, frame, method, phase), warnings=[text])

    real_cut, word = Snapshots.cut, "long"
    monkeypatch.setattr(Snapshots, "cut", cut)
    write_inputs(tmp_path)
    keys = {"methods": [TINY, TINY | {"name": "twin"}], "systems": [SYSTEM | {"gas_phase": None}]}
    compute(tmp_path, **keys)

    keys["systems"][0]["trajectory"], word = (tmp_path / TRAJECTORY).rename(tmp_path / "b.xyz").name, "wide"
    assert not pending(tmp_path, **keys)
    with planned(tmp_path, **keys) as (_, plan):
        (line,) = known_warnings(plan.calculations)
        last = list(outcomes(list(map(with_status, plan.calculations))))[-1]
    assert line == "Warning: system water: b.xyz, frame 0: it is 0.5 Å too wide. Likewise in 1 more frame."
    assert last.warnings == ["b.xyz, frame 1: it is 1.5 Å too wide."]
    assert not any("too long" in text for text in last.outcome.warnings)
    for caveats in pd.read_csv(compute(tmp_path, **keys) / "shifts.csv").caveats:
        assert caveats.count("too wide") == 1 and "too long" not in caveats


def test_the_frames_of_a_gas_are_computed_once(tmp_path):
    write_inputs(tmp_path)
    gas, methods = {"name": "gas", "trajectory": "gas.xyz"}, [{"preset": "quick", "states": 1}]
    assert pending(tmp_path, systems=[gas, SYSTEM], methods=methods) == pending(tmp_path, methods=methods)
    shifts = pd.read_csv(compute(tmp_path, systems=[gas], methods=methods) / "shifts.csv")
    assert shifts.shift_ev.tolist() == [0]
