"""A job of the workflow: `python -m mlcc_core.stages STAGE threads=N [mem_mb=M] NAME=VALUE ...`.

The other names are the parameters of the stage's `run`. Paths and text are given as they are and the
rest as JSON; a parameter with an empty value keeps its default. Three more names are the job's own: with
`retries=0` a crash is recorded in the store `output` and the job succeeds, a `receipt` is written
once the work is done, and a job of one thread that is `short` goes to the run's fork server, if it has one.
"""

import dataclasses
import gc
import json
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from mlcc_core.model.status import UNFINISHED
from mlcc_core.runtime import forkserver
from mlcc_core.runtime.console import show_progress
from mlcc_core.runtime.machine import prepare_threads
from mlcc_core.runtime.memory import MB
from mlcc_core.stages.receipts import Receipt
from mlcc_core.stages.supervisor import supervise
from mlcc_core.storage.atomic import discard_unfinished


def _convert(text: str, kind: Any) -> Any:
    if kind is str:
        return text
    if kind in (Path, Path | None):
        return Path(text)
    value = json.loads(text)
    return kind(**value) if isinstance(kind, type) and dataclasses.is_dataclass(kind) else value


def _run(module: str, texts: dict[str, str]) -> None:
    show_progress()
    # Modules are never garbage, and searching them for it costs a seventh of a job's start-up and exit.
    gc.disable()
    run = import_module(module).run
    gc.freeze()
    gc.enable()
    kinds, megabytes, receipt = get_type_hints(run), texts.pop("mem_mb", ""), texts.pop("receipt", "")
    budget = {"memory": int(megabytes) * MB} if "memory" in kinds else {}
    run(**budget, **{name: _convert(text, kinds[name]) for name, text in texts.items() if text})
    if receipt:
        Receipt.from_json(receipt).write()


def run_job(words: Sequence[str], package: str = "mlcc_core.stages") -> int:
    """The status to exit with."""
    stage, *pairs = words
    texts = dict(pair.split("=", 1) for pair in pairs)
    if texts.pop("short", None) and texts["threads"] == "1":
        status = forkserver.request([word for word in words if not word.startswith("short=")])
        if status is not None:
            return status
    prepare_threads(int(texts.pop("threads")))
    retries = texts.pop("retries", None)
    status, cause = supervise(lambda: _run(f"{package}.{stage}", texts))
    if not status or retries is None:
        return status
    from mlcc_core.storage import store

    discard_unfinished(Path(texts["output"]))
    if not cause or int(retries):
        return status
    store.write_failure(Path(texts["output"]), UNFINISHED, f"The {stage} job failed. {cause}")
    return 0


if __name__ == "__main__":
    sys.exit(run_job(sys.argv[1:]))
