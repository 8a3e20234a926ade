"""One ground-state iteration and one Jacobian product of MLCCSD, and what a whole run would then take.

It reads the stores that `run.py CASE --work WORK` has left. Their highest level becomes the CCSD level.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from run import STANDARD_GFLOPS, dgemm_gflops, markdown

from mlcc_core.cc.ccsd_jacobian import ccsd_jacobian
from mlcc_core.cc.costs import Workspace
from mlcc_core.cc.eigenproblems import doubles_packing
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.space import Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Partition, Reference
from mlcc_core.runtime.memory import peak_resident
from mlcc_core.storage import store
from mlcc_core.storage.vectors import open_vectors

THREADS = 2
# How often `pna_mlccsd` takes each step, for one state
REPEATS = {"Loading": 1, "Ground-state iteration": 16, "Intermediates": 1, "Jacobian product": 15}


def steps(work: Path, memory: int) -> list[tuple[str, float, int]]:
    """The name of each, its seconds, and the peak memory so far."""
    measured = []

    @contextmanager
    def step(name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        measured.append((name, time.perf_counter() - start, peak_resident()))
        print(*measured[-1], flush=True)

    paths = {}
    for name in ("reference", "cholesky", "partition"):
        (paths[name],) = work.glob(f"{name}-*.zarr")
    partition, source = store.read(paths["partition"], Partition), open_vectors(paths["cholesky"])
    s = Space.from_levels({"ccsd": next(iter(partition.sizes.values())), "ccs": partition.sizes["ccs"]})
    rotations, fock = (partition.occupied_rotation, partition.virtual_rotation), np.zeros((s.n, s.n))
    energies = store.read(paths["reference"], Reference).orbital_energies
    for orbitals, U in zip((s.occupied, s.virtual), rotations, strict=True):
        fock[orbitals, orbitals] = U.T * energies[orbitals] @ U
    singles = 1e-4 * np.random.default_rng(0).normal(size=(s.n_occupied, s.n_virtual))

    with step("Loading"):
        vectors = Vectors(
            source, rotations, s, Workspace(s, len(source), 1, False).scratch(memory), np.float32
        )
        residual = Residual(vectors, fock)
        amplitudes = residual.start(singles)
    with step("Ground-state iteration"):  # in double precision, as the last ones are: it needs most memory
        assert np.isfinite(residual(amplitudes)).all()
    with step("Intermediates"):
        ground = residual.state()
        del residual
        jacobian = ccsd_jacobian(SharedTerms(vectors, fock, ground))
        packing, trial = doubles_packing(jacobian.shared, ()), amplitudes.astype(np.float32)
        del amplitudes
    with step("Jacobian product"):
        sigma, (doubles,) = jacobian.right(packing.singles(trial[None]), [packing.doubles(trial)])
        assert np.isfinite(packing.pack(sigma[0], doubles)).all()
    return measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="WORK/CASE")
    parser.add_argument("--memory-gb", type=float, default=20)
    arguments = parser.parse_args()
    before = dgemm_gflops(THREADS)
    measured = steps(arguments.folder, int(1e9 * arguments.memory_gb))
    scale = (before + dgemm_gflops(THREADS)) / 2 / STANDARD_GFLOPS
    rows = [
        {
            "Step": name,
            f"At {STANDARD_GFLOPS} GFLOP/s": f"{scale * seconds:.1f}",
            "Peak GB": f"{peak / 1e9:.2f}",
        }
        for name, seconds, peak in measured
    ]
    hours = scale * sum(REPEATS[name] * seconds for name, seconds, _ in measured) / 3600
    print(markdown(rows), f"A whole solve would take about {hours:.2g} hours.", sep="\n\n")


if __name__ == "__main__":
    main()
