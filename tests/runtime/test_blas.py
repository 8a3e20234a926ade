"""The kernels of the OpenBLAS in PySCF's wheel."""

import json
import os
import subprocess
import sys

import pytest

from mlcc_core.runtime.blas import KERNELS

PROGRAM = """
import json, os
import numpy as np, pyscf.lib, threadpoolctl
matrix = np.sin(np.arange(90000.0)).reshape(300, 300)
assert np.allclose(pyscf.lib.dot(matrix, matrix), matrix @ matrix, rtol=0, atol=1e-11)
assert "OPENBLAS_CORETYPE" not in os.environ
found = [each for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"]
print(json.dumps({"pyscf" in each["filepath"]: each.get("architecture") for each in found}))
"""


def kernels(first):
    environment = {name: value for name, value in os.environ.items() if name != KERNELS}
    found = json.loads(subprocess.check_output([sys.executable, "-c", first + PROGRAM], env=environment))
    return found.get("true"), found.get("false")


def test_pyscf_gets_avx2_kernels_and_numpy_keeps_its_own():
    of_pyscf, of_numpy = kernels("")
    if not of_pyscf or of_numpy not in ("Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"):
        pytest.skip("needs PySCF's wheel and a processor with AVX2")
    assert kernels("import mlcc_core") == ("Haswell", of_numpy)
