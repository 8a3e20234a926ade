"""A job of the workflow: `python -m mlcc_core.stages STAGE threads=N [mem_mb=M] NAME=VALUE ...`.

The other names are the parameters of the stage's `run`. Paths and text are given as they are and the
rest as JSON; a parameter with an empty value keeps its default.
"""

import dataclasses
import gc
import json
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from mlcc_core.console import exit_status, show_progress
from mlcc_core.machine import prepare_threads
from mlcc_core.memory import MB


def _convert(text: str, kind: Any) -> Any:
    if kind is str:
        return text
    if kind in (Path, Path | None):
        return Path(text)
    value = json.loads(text)
    return kind(**value) if isinstance(kind, type) and dataclasses.is_dataclass(kind) else value


def run_job(words: Sequence[str], package: str = "mlcc_core.stages") -> None:
    stage, *pairs = words
    texts = dict(pair.split("=", 1) for pair in pairs)
    prepare_threads(int(texts.pop("threads")))
    show_progress()
    # Modules are never garbage, and searching them for it costs a seventh of a job's start-up and exit.
    gc.disable()
    run = import_module(f"{package}.{stage}").run
    gc.freeze()
    gc.enable()
    kinds = get_type_hints(run)
    budget = {"memory": int(texts.pop("mem_mb")) * MB} if "mem_mb" in texts else {}
    run(**budget, **{name: _convert(text, kinds[name]) for name, text in texts.items() if text})


if __name__ == "__main__":
    sys.exit(exit_status(lambda: run_job(sys.argv[1:])))
