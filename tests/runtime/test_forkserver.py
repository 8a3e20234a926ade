import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from mlcc_core.runtime import forkserver

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems start every job anew")

SERVER = """
import os, sys, time
from mlcc_core.runtime.forkserver import serve

def work(words):
    print(os.getpid(), os.getppid(), os.getcwd(), os.environ["ASKED"], *words, flush=True)
    if words[0] == "wait":
        time.sleep(600)
    if words[0] == "die":
        os.kill(os.getpid(), 9)
    return int(words[0])

serve(lambda: None, work)
"""
CLIENT = "import sys; from mlcc_core.runtime.forkserver import request; print(request(sys.argv[1:]))"


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "a_server.py").write_text(SERVER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    process = forkserver.start("a_server")
    folder = Path(os.environ[forkserver.ADDRESS]).parent
    assert folder.stat().st_mode & 0o777 == 0o700
    yield process
    forkserver.stop(process)
    assert not folder.exists() and forkserver.request(["0"]) is None


def ask(*words, cwd=None):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", CLIENT, *words]
    return subprocess.Popen(command, cwd=cwd, env=os.environ | {"ASKED": "here"}, **streams)


def test_the_work_has_the_folder_environment_and_output_of_its_command(server, tmp_path):
    long = "é" * 50_000  # more than one read of a socket
    answer, status = ask("3", long, long, cwd=tmp_path).communicate()[0].splitlines()
    assert answer.split()[1:] == [str(server.pid), str(tmp_path), "here", "3", long, long] and status == "3"


def test_work_that_fails_or_is_killed_does_not_pass_for_done(server):
    output, errors = ask("no number").communicate()
    assert output.splitlines()[-1] == "1" and "ValueError" in errors
    assert ask("die").communicate()[0].splitlines()[-1] == "137"
    assert ask("0").communicate()[0].splitlines()[-1] == "0"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_work_ends_with_its_command(server, number):
    command = ask("wait")
    work = psutil.Process(int(command.stdout.readline().split()[0]))
    command.send_signal(number)
    command.communicate(timeout=60)  # until the work has let go of the output
    while work.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.01)
    assert server.poll() is None


def test_without_its_server_a_command_is_told_to_do_the_work(server):
    server.kill()
    server.wait()
    assert ask("0").communicate()[0] == "None\n"
