"""The programs that only conda-forge has: the OpenFF Toolkit, AmberTools and Packmol.

They run as child processes, so that they can have an environment of their own.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from mlcc_core.model.errors import InputError

LIBRARIES = ("geometric", "openmm", "rdkit")  # of the extra `md`
PACKAGES = (
    "ambertools>=23.6",  # which has Packmol
    "openff-forcefields>=2024.9",
    "openff-interchange-base>=0.5",
    "openff-toolkit-base>=0.18",
    "openmm>=8.1",
    "rdkit>=2025.9",
)
OWN_PREFIX = Path(sys.prefix, "md")


def prefix() -> Path | None:
    """The conda environment that has the toolkit."""
    named = os.environ.get("MLCC_TOOLKIT")
    for place in [Path(named).absolute()] if named else [OWN_PREFIX, Path(sys.prefix)]:
        programs = all((place / "bin" / name).exists() for name in ("python", "sqm", "packmol"))
        if programs and any(place.glob("lib/python*/site-packages/openff/interchange")):
            return place
    return None


def require() -> Path:
    place = prefix()
    if place is None or not all(map(find_spec, LIBRARIES)):
        named = os.environ.get("MLCC_TOOLKIT")
        lacking = f"MLCC_TOOLKIT names {named}, which lacks it. " if named and place is None else ""
        raise InputError(
            f"sampling needs OpenMM and the OpenFF Toolkit. {lacking}Run `make install-md`, or without a "
            f"checkout `{sys.executable} -m mlcc_core.sampling.install`."
        )
    return place


def run(program: str, arguments: list[str], folder: Path, stdin: Path | None = None) -> tuple[int, str]:
    """The exit status and all that the program printed."""
    place = require()
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    variables |= {"PATH": os.pathsep.join([str(place / "bin"), *os.get_exec_path()]), "AMBERHOME": str(place)}
    with open(stdin or os.devnull) as source:
        done = subprocess.run(
            [place / "bin" / program, *arguments],
            cwd=folder,
            env=variables,
            stdin=source,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    return done.returncode, done.stdout
