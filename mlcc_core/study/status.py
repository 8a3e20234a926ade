"""What `mlcc status` tells of a study's folder. It writes nothing there."""

import contextlib
import shlex
import statistics
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from mlcc_core.model.errors import InputError
from mlcc_core.runtime.machine import format_seconds
from mlcc_core.sampling.recipe import BLOCK_FRAMES, Recipe
from mlcc_core.stages.failures import list_failures
from mlcc_core.study.outputs import RESULTS
from mlcc_core.study.plan import Entry
from mlcc_core.study.progress import DONE, FAILED, LEFT, Tracker, count_frames, frame_states, state_of
from mlcc_core.study.runs import RECORD, Run, is_running, recorded_sampling
from mlcc_core.study.sampled import failure_of, has_failed
from mlcc_core.study.summary import read_rows, summary_of, summary_with

SIGNS = (RESULTS / "stages", RECORD.parent, RESULTS / "calculations.csv", Path("config", "config.yaml"))


def study_folder(directory: Path) -> Path:
    """The folder that holds `results`, which `directory` may also name."""
    folder = directory.expanduser().absolute()
    for candidate in (folder, folder.parent)[: 1 + (folder.name == RESULTS.name)]:
        if any((candidate / sign).exists() for sign in SIGNS):
            return candidate
    raise InputError(
        f"{directory} holds no study. Name the folder in which snakemake runs, or its --directory. "
        "A run that is still checking its frames has left nothing there yet."
    )


def status(directory: Path) -> str:
    folder = study_folder(directory)
    with contextlib.chdir(folder):
        if recipes := recorded_sampling():
            return "\n".join(_of_sampling(recipes))
        run = Run.last()
        lines = _of_run(run) if run else _without_record()
        if (RESULTS / "report.html").exists():
            lines.append(f"The report is {shlex.quote(str(folder / RESULTS / 'report.html'))}")
    return "\n".join(lines)


def _of_sampling(recipes: Sequence[Recipe]) -> list[str]:
    lines = ["Running: sampling." if is_running() else "Not running. The same command goes on from here."]
    for recipe in recipes:
        if recipe.is_done():
            state = f"{recipe.sampling.frames} frames, done"
        elif not recipe.log.exists():
            state = "waiting"
        elif has_failed(recipe):
            state = f"failed: {failure_of(recipe)}"
        else:
            state = recipe.step() + _sampling_time(recipe)
        lines.append(f"{recipe.label}: {state}")
    return [*lines, "No shift yet: the calculations are planned once all frames are sampled."]


def _sampling_time(recipe: Recipe) -> str:
    """From the usual time between the blocks of frames that it has saved."""
    times = sorted(file.stat().st_mtime for file in recipe.folder.glob("steps/frames-[0-9]*.npz"))
    if len(times) < 2:
        return ""
    per_frame = statistics.median(after - before for before, after in pairwise(times)) / BLOCK_FRAMES
    return f", about {format_seconds(per_frame * (recipe.sampling.frames - recipe.frames_done()))} left"


def _of_run(run: Run) -> list[str]:
    running = is_running()
    tally = Tracker(run, running).tally()
    has_tables = (RESULTS / "shifts.csv").exists()
    time_left = f"about {format_seconds(tally.seconds_left)}"
    if running:
        state = f"Running: {time_left} left." if tally.seconds_left else "Running: writing the results."
    elif tally.seconds_left:
        state = f"Not running. The same command goes on from here, and needs {time_left}."
    elif has_tables or run.is_convergence:
        state = "Finished."
    else:
        state = "Not running. No calculation is left, but the tables are not written: run it again."
    lines = [state + " This is the target `convergence`." * run.is_convergence, *_frames(tally.rows)]
    lines += [
        f"{name} has changed since that run began, and the change is not counted."
        for name in run.edited_files()
    ]
    if has_tables:
        return [*lines, summary_of(RESULTS)]
    return lines if run.is_convergence else [*lines, _shifts_so_far(run, tally.rows)]


def _without_record() -> list[str]:
    """A study that has not started, or whose last run left no record."""
    if rows := [dict(row) for row in read_rows(RESULTS / "calculations.csv")]:
        return ["The last run has ended.", *_frames(rows), summary_of(RESULTS)]
    return ["No run has started on its frames. `snakemake --cores all --dry-run` tells how long they take."]


def _frames(rows: Sequence[Entry]) -> list[str]:
    by_system = defaultdict(list)
    for row in rows:
        by_system[row["system"]].append(row)
    lines = []
    for system, own in by_system.items():
        left = sum(frame_states(own, gas)[LEFT] for gas in (False, True))
        lines.append(f"{system}: {count_frames(own)}, {left} left")
    return lines + list_failures([row for row in rows if state_of(row) == FAILED])


def _shifts_so_far(run: Run, rows: Sequence[Entry]) -> str:
    """By the analysis that the finished study gets, in memory."""
    if not any(row["phase"] == "solution" and state_of(row) == DONE for row in rows):
        return "No shift yet."
    from mlcc_core.analysis import layout
    from mlcc_core.analysis.ensemble import build_ensemble
    from mlcc_core.report import solvent_shifts
    from mlcc_core.report.tables import TABLES, names_of
    from mlcc_core.stages.ensemble import outcomes

    ensemble = build_ensemble(outcomes(rows), run.settings, run.settings["analysis"]["broadening_ev"])
    shifts = [names_of(part) | row for part in layout.parts(ensemble) for row in TABLES["shifts"][1](part)]
    return "The shifts so far:\n" + summary_with(run.settings, shifts, solvent_shifts.rows(ensemble))
