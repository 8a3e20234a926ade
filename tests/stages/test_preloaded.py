import os
import subprocess
import sys
from pathlib import Path

JOB = """
from mlcc_core.stages import preloaded, supervisor

def work():
    from pyscf import lib
    print(lib.H5TmpFile().filename, flush=True)

preloaded.load()
raise SystemExit(supervisor.supervise(work).status)
"""


def test_pyscf_keeps_its_scratch_files_in_the_folder_of_a_forked_job(tmp_path):
    """It writes such files for the parameters of a solvent that is met for the first time."""
    variables = {name: value for name, value in os.environ.items() if name != "PYSCF_TMPDIR"}
    output = subprocess.check_output([sys.executable, "-c", JOB], env=variables | {"TMPDIR": str(tmp_path)})
    folder = Path(os.fsdecode(output).strip()).parent
    assert folder.parent == tmp_path and folder.name.startswith("mlcc-job-") and not folder.exists()
