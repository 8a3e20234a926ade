"""The workflow away from the checkout: from a wheel, and as a module of another workflow."""

import os
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
import yaml
from helpers import ROOT, warm
from helpers.studies import SYSTEM, TINY, write_inputs

from mlcc_core.cli.commands import main


def python(*arguments, cwd, interpreter=sys.executable, **variables):
    done = subprocess.run(
        [interpreter, *arguments], cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_a_wheel_writes_a_study_that_needs_no_checkout(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    site, study = str(tmp_path / "site"), tmp_path / "new study"
    assert site in python("-c", "import mlcc_core; print(mlcc_core.SNAKEFILE)", cwd=tmp_path, PYTHONPATH=site)
    python("-m", "mlcc_core.cli", "init", study, cwd=tmp_path, PYTHONPATH=site)

    config = study / "config" / "config.yaml"
    config.write_text(config.read_text().replace("stop: 80", "stop: 20"))
    # The study's own config counts, not the package's, wherever the results go.
    for options in ([], ["--directory", tmp_path / "elsewhere"]):
        output = python("-m", "snakemake", "--cores", "1", "--dry-run", *options, cwd=study, PYTHONPATH=site)
        assert "2 in solution and bare, 2 in the gas" in output and "rule report:" in output
        assert "profiles/default" in output


def test_the_compiled_loops_need_no_cache(tmp_path):
    """A file in the place of each cache folder stops even root from writing there."""
    shutil.copytree(ROOT / "mlcc_core", tmp_path / "mlcc_core", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in (
        tmp_path,
        *(tmp_path / "mlcc_core" / name for name in ("basis", "cholesky", "environment")),
    ):
        (folder / "__pycache__").touch()
    code = (
        "import mlcc_core.basis.repulsion, mlcc_core.cholesky.kernels, "
        "mlcc_core.environment.hermite, mlcc_core.runtime.compiled as ours\n"
        "def twice(x): return 2 * x\n"
        "print(ours.__file__, ours.compiled()(twice)(21))"
    )
    (tmp_path / "use.py").write_text(code)
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "__pycache__"))
    assert f"{tmp_path}/mlcc_core/runtime/compiled.py 42" in python("use.py", cwd=tmp_path, **nowhere)


@pytest.mark.parametrize("obstacle", ["Snakefile", "config/config.yaml", "data"])
def test_init_overwrites_nothing(obstacle, tmp_path, capsys):
    (tmp_path / obstacle).parent.mkdir(exist_ok=True)
    (tmp_path / obstacle).write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert str(tmp_path / obstacle) in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]


def test_the_manual_s_module_runs(tmp_path):
    manual = (ROOT / "docs" / "workflow.md").read_text("utf-8")
    (tmp_path / "Snakefile").write_text(manual.split("```snakemake\n")[1].split("```")[0])
    write_inputs(tmp_path)
    system = SYSTEM | {"gas_phase": None, "frames": {"stop": 1}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"mlcc": {"systems": [system], "methods": [TINY]}}))
    python("-m", "snakemake", "--cores", "1", cwd=tmp_path, interpreter=warm.python())
    (shift,) = pd.read_csv(tmp_path / "results" / "shifts.csv").itertuples()
    assert (shift.system, shift.n_frames) == ("water", 1)
    assert (tmp_path / "results" / "report.html").exists()
