"""The state of an iteration, saved as it goes so that a job that was killed can go on from there.

A checkpoint is only ever a start for a solver, which converges as it otherwise would. One that cannot be
read is ignored.
"""

import hashlib
import logging
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlcc_core.records import Array

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
LEAST_SECONDS = 1.0  # between two writes
MOST_TIME_SHARE = 0.05  # that writing may take
SMALL_BYTES = 4 * 10**6

State = Mapping[str, Any]


class Checkpoint:
    """One solver's file. Without a path nothing is saved or found."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._due = time.monotonic() + LEAST_SECONDS

    def load(self) -> dict[str, Array] | None:
        if self._path is None or not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file) as arrays:
                state = dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            log.info("Ignoring the damaged checkpoint %s", self._path)
            return None
        log.info("Going on from the checkpoint of the %s", self._path.stem.replace("_", " "))
        return state

    def offer(self, state: Callable[[], State], always: bool = False) -> None:
        """Save the state of an iteration, unless iterations are so quick that it would slow them."""
        if self._path is None or not (always or time.monotonic() >= self._due):
            return
        start, partial = time.monotonic(), self._path.with_suffix(f".{os.getpid()}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, allow_pickle=False, **state())
            partial.replace(self._path)
        except OSError as error:
            log.info("No checkpoint could be written: %s", error)
            partial.unlink(missing_ok=True)
        end = time.monotonic()
        self._due = end + max(LEAST_SECONDS, (end - start) / MOST_TIME_SHARE)


class Checkpoints:
    """A folder of checkpoints. Without one nothing is saved or found."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder

    def __getitem__(self, name: str) -> Checkpoint:
        return Checkpoint(self._folder and self._folder / f"{name}.npz")

    def of(self, *problem: ArrayLike) -> "Checkpoints":
        """Those of the problem that these arrays define to the last bit, signs of orbitals included."""
        if self._folder is None:
            return self
        digest = hashlib.sha256(str(FORMAT_VERSION).encode())
        for array in map(np.ascontiguousarray, problem):
            digest.update(str(array.shape).encode() + array.tobytes())
        return Checkpoints(self._folder / digest.hexdigest()[:16])

    def remove(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def remove_large(self) -> None:
        for file in self._folder.glob("*/*") if self._folder else ():
            if file.stat().st_size > SMALL_BYTES:
                file.unlink(missing_ok=True)


NO_CHECKPOINT, NO_CHECKPOINTS = Checkpoint(), Checkpoints()
