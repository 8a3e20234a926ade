"""The fork server of a run on one computer. A short job would spend a third of its time loading libraries."""

import gc
from importlib import import_module

from mlcc_core.runtime import forkserver
from mlcc_core.runtime.machine import prepare_threads
from mlcc_core.stages.__main__ import run_job

MODULES = (
    "mlcc_core.stages.snapshot",
    "mlcc_core.stages.whole",
    "mlcc_core.cc.squares",
    "mlcc_core.cholesky.pivots",
    "mlcc_core.cholesky.vectors",
    "mlcc_core.environment.classical",
    "mlcc_core.environment.coupling",
    "mlcc_core.environment.library",
    "mlcc_core.environment.pauli",
    "mlcc_core.environment.species",
    "mlcc_core.properties.leakage",
    "mlcc_core.properties.solvent_response",
    "mlcc_core.scf.pairs",
    "pyscf.dft",
    "MDAnalysis",
)


def load() -> None:
    prepare_threads(1)
    gc.disable()
    for name in MODULES:
        import_module(name)
    import_module("numba").njit(lambda: 0)()  # its first function loads its registries
    gc.freeze()


if __name__ == "__main__":
    forkserver.serve(load, run_job)
