"""A script, not a shell command, because a study's calculations do not fit on a command line."""

import sys
from importlib import import_module
from pathlib import Path

from mlcc_core.console import exit_status, show_progress

job = snakemake  # noqa: F821
sys.stdout = sys.stderr = open(job.log[0], "w", buffering=1, encoding="utf-8")  # noqa: SIM115
show_progress()
run = import_module(f"mlcc_core.stages.{job.params.stage}").run
arguments = {name: value for name, value in job.params.items() if name != "stage"}
sys.exit(exit_status(lambda: run(*arguments.values(), *map(Path, job.output))))
