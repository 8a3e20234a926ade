"""An interpreter that starts with its libraries loaded, which is most of what a miniature job costs.

`python()` is the path of a stand-in for `sys.executable`. It has a server fork a process, which takes its
arguments, folder, environment, standard streams and process group. A Snakemake that is started so starts its
jobs so too. Use `sys.executable` itself to test imports or memory, or to signal one process and not a group.
MLCC_TEST_COLD=1 has every test use that.
"""

import atexit
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from mlcc_core.runtime.machine import THREAD_VARIABLES

HERE = Path(__file__).parent


@cache
def python():
    if os.getenv("MLCC_TEST_COLD"):
        return sys.executable
    folder = Path(tempfile.mkdtemp(prefix="mlcc-warm-"))
    stand_in = folder / "python"
    words = [sys.executable, "-I", "-S", str(HERE / "warm_client.py"), str(folder)]
    stand_in.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
    stand_in.chmod(0o755)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    env = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")  # a fork would wait for OpenMP's lost threads
    command = [sys.executable, "-P", HERE / "warm_server.py", folder]
    server = subprocess.Popen(command, cwd=folder, env=env, **pipes)
    atexit.register(shutil.rmtree, folder)
    atexit.register(server.communicate)  # it ends with its input
    assert server.stdout.readline() == b"ready\n"
    return str(stand_in)
