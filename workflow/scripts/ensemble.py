"""A script, not a shell command, because a study's calculations do not fit on a command line."""

import sys
from pathlib import Path

from mlcc_core.console import exit_status, show_progress
from mlcc_core.stages.ensemble import run

job = snakemake  # noqa: F821
sys.stdout = sys.stderr = open(job.log[0], "w", buffering=1, encoding="utf-8")  # noqa: SIM115
show_progress()
store, index = Path(job.output.store), Path(job.output.index_table)
sys.exit(exit_status(lambda: run(job.params.calculations, job.params.settings, store, index)))
