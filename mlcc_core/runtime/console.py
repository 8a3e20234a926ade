"""What the command line and the workflow's jobs say on standard error, and the status they exit with."""

import errno
import logging
import re
import signal
import sys
import time
from collections.abc import Callable

from mlcc_core.model.errors import ConvergenceError, InputError

DISK_FULL = 1
REFUSED = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


class _Elapsed(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._begun = time.time()

    def format(self, record: logging.LogRecord) -> str:
        return f"[{record.created - self._begun:7.1f} s] {record.getMessage()}"


def show_progress() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Elapsed())
    logger = logging.getLogger("mlcc_core")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def unwind_on_sigterm() -> None:
    """A batch system ends a job with SIGTERM; unwinding deletes the temporary files."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


def is_disk_full(error: Exception) -> bool:
    # NumPy reports a write that fell short with no error number.
    return isinstance(error, OSError) and (
        error.errno in (errno.ENOSPC, errno.EDQUOT) or bool(re.search(r"requested and \d+", str(error)))
    )


def exit_status(work: Callable[[], None]) -> int:
    """Do `work`. The foreseen ways to fail give one message; a fault of ours keeps its traceback."""
    try:
        work()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return REFUSED
    except ConvergenceError as error:
        print(f"Not converged: {error}", file=sys.stderr)
        return NOT_CONVERGED
    except OSError as error:
        if not is_disk_full(error):
            raise
        place = error.filename or "the results or TMPDIR"
        print(f"Error: the disk of {place} is full. Make room and run again.", file=sys.stderr)
        return DISK_FULL
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0
