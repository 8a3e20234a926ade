"""Coupled cluster absorption spectra and solvent shifts from MD trajectories."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlcc_core.model.errors import ConvergenceError, InputError
from mlcc_core.runtime.blas import load_pyscf_blas as _load_pyscf_blas

if TYPE_CHECKING:
    from mlcc_core.api import calculate
    from mlcc_core.model.result import Result
    from mlcc_core.study.bundle import SNAKEFILE
    from mlcc_core.study.launch import run_study
    from mlcc_core.study.results import open_study

__all__ = ["SNAKEFILE", "ConvergenceError", "InputError", "Result", "calculate", "open_study", "run_study"]

_load_pyscf_blas()

# Loaded on first use: a job must size its thread pools before NumPy loads, and pays for every import.
_HOMES = {
    "calculate": "mlcc_core.api",
    "Result": "mlcc_core.model.result",
    "SNAKEFILE": "mlcc_core.study.bundle",
    "open_study": "mlcc_core.study.results",
    "run_study": "mlcc_core.study.launch",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mlcc-core")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
