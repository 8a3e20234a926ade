"""PySCF's wheel holds an OpenBLAS of 2018, which gives newer processors the kernels of 2007."""

import ctypes
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

KERNELS = "OPENBLAS_CORETYPE"
LIBRARIES = ("quadmath", "gfortran", "openblas")  # each needs the one before it


def load_pyscf_blas() -> None:
    """With its AVX2 kernels, if it is not loaded yet. NumPy's and SciPy's own still choose for themselves."""
    with suppress(OSError, ValueError):
        if KERNELS in os.environ or not {"avx2", "fma"} <= _processor_flags():
            return
        spec = find_spec("pyscf")
        if not spec or not spec.origin:
            return
        os.environ[KERNELS] = "Haswell"
        try:
            for name in LIBRARIES:
                for library in Path(spec.origin).parent.glob(f"lib/lib{name}-*.so*"):
                    ctypes.CDLL(str(library))
        finally:
            del os.environ[KERNELS]


def _processor_flags() -> set[str]:
    with open("/proc/cpuinfo") as lines:
        return next((set(line.split()) for line in lines if line.startswith("flags")), set())
