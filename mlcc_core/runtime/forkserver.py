"""A process that has loaded its libraries once, and forks to do the work of short commands. Linux only.

The command stays alive until the work ends, with its status. If it is killed, the fork gets SIGTERM.
The socket lies in a folder that only its owner can enter.
"""

import fcntl
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

Work = Callable[[Sequence[str]], int]  # from a command's words to its exit status

ADDRESS = "MLCC_FORK_SERVER"
TAKEN = b"+"


def start(module: str) -> subprocess.Popen | None:
    """Runs `module`, which calls `serve`, until its standard input is closed or this process ends."""
    if sys.platform != "linux":
        return None
    path = Path(tempfile.mkdtemp(prefix="mlcc-"), "socket")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(str(path))
        except OSError:  # a long TMPDIR, or a file system without sockets
            path.parent.rmdir()
            return None
        listener.listen(socket.SOMAXCONN)
        os.environ[ADDRESS] = str(path)
        command = [sys.executable, "-P", "-m", module]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=listener.fileno(), stderr=subprocess.DEVNULL
        )


def stop(server: subprocess.Popen | None) -> None:
    if server:
        server.communicate()
        _remove_socket()


def _remove_socket() -> None:
    path = Path(os.environ.pop(ADDRESS))
    with suppress(OSError):
        path.unlink()
        path.parent.rmdir()


def request(words: Sequence[str]) -> int | None:
    """The status of the work, which writes to this process's output. None if no server has taken it."""
    lifeline, held = os.pipe()  # which carries nothing but its closing
    with socket.socket(socket.AF_UNIX) as connection, open(lifeline), open(held, "w"):
        try:
            connection.connect(os.environ[ADDRESS])
            socket.send_fds(connection, [TAKEN], [1, 2, lifeline])
            connection.sendall(json.dumps([os.getcwd(), dict(os.environ), list(words)]).encode() + b"\n")
            if connection.recv(1) != TAKEN:
                return None
        except (KeyError, OSError):
            return None
        status = connection.recv(1)
    return status[0] if status else 128 + signal.SIGKILL


def serve(load: Callable[[], None], work: Work) -> None:
    """`load` must start no thread."""
    listener = socket.socket(fileno=os.dup(1))
    os.dup2(2, 1)
    try:
        load()
        while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
            with listener.accept()[0] as connection:
                if not os.fork():
                    listener.close()
                    _answer(connection, work)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
    finally:
        _remove_socket()


def _answer(connection: socket.socket, work: Work) -> NoReturn:
    """A child that `work` forks leaves through here too, and is spared the interpreter's slow exit."""
    status, own = 1, os.getpid()
    try:
        *outputs, lifeline = socket.recv_fds(connection, 1, 3)[1]
        for number, descriptor in enumerate(outputs, 1):
            os.dup2(descriptor, number)
        with connection.makefile("rb") as stream:
            folder, environment, words = json.loads(stream.readline())
        os.chdir(folder)
        os.environ.update(environment)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, own)
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGTERM)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        connection.sendall(TAKEN)
        status = work(words)
    except SystemExit as leaving:
        status = leaving.code if isinstance(leaving.code, int) else int(leaving.code is not None)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        if os.getpid() == own:
            with suppress(OSError):
                connection.sendall(bytes([status]))
        os._exit(status)
