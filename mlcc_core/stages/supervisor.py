"""A job runs in a child process, so that its scratch files go and its end is known however it dies."""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mlcc_core.model.errors import InputError
from mlcc_core.runtime.console import exit_status, is_disk_full

STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
PR_SET_PDEATHSIG = 1  # of Linux's prctl


class End(NamedTuple):
    status: int  # to exit with
    cause: str = ""  # of a crash; a job that was told to stop or found the disk full has not crashed


def supervise(work: Callable[[], None]) -> End:
    """Call this before any library has started a thread."""
    folder = Path(tempfile.mkdtemp(prefix="mlcc-job-"))
    note, told = folder / "cause", []
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    child = os.fork()
    if not child:
        sys.exit(_as_child(work, folder, note))

    def stop(number: int, _: object) -> None:
        # The child's own handler would have to wait for the end of a long multiplication.
        told.append(number)
        os.kill(child, signal.SIGKILL)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as SIGHUP is under nohup
            signal.signal(number, stop)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    cause = note.read_text("utf-8") if note.exists() else ""
    shutil.rmtree(folder, ignore_errors=True)

    if told or -status in STOP_SIGNALS:
        return End(128 + (told[0] if told else -status))
    if status < 0:
        hint = ", as happens when the memory runs out" if -status == signal.SIGKILL else ""
        cause = f"It was killed by {signal.Signals(-status).name}{hint}."
        print(cause, file=sys.stderr)
        return End(128 - status, cause)
    return End(status, cause)


def _as_child(work: Callable[[], None], folder: Path, note: Path) -> int:
    if sys.platform == "linux":  # it must not go on beside its own retry
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    if pyscf := sys.modules.get("pyscf.lib"):  # a fork server has loaded it, and it has read TMPDIR
        pyscf.param.TMPDIR = os.environ.get("PYSCF_TMPDIR", str(folder))

    def noting_the_cause() -> None:
        try:
            work()
        except Exception as error:
            if not is_disk_full(error):
                kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                note.write_text(f"{kind}{error}", "utf-8", errors="replace")
            raise

    return exit_status(noting_the_cause)
