"""One ground-state iteration and one Jacobian product of MLCCSD, and what a whole run would then take.

The highest level of a case of run.py becomes the CCSD level. The stores up to its partition are those that
`run.py CASE --work WORK` has left, or else are made there, and a stopped run goes on.
"""

import argparse
import logging
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml
from run import CASES, DATA, HERE, STANDARD_GFLOPS, dgemm_gflops, markdown

from mlcc_core.cc.ccsd_jacobian import ccsd_jacobian
from mlcc_core.cc.costs import Workspace
from mlcc_core.cc.eigenproblems import doubles_packing
from mlcc_core.cc.ground import Residual
from mlcc_core.cc.jacobian import SharedTerms
from mlcc_core.cc.space import Space
from mlcc_core.cc.vectors import Vectors
from mlcc_core.model.records import Partition, Reference
from mlcc_core.runtime.memory import peak_resident
from mlcc_core.settings.method import load_method
from mlcc_core.stages.chain import run_stages
from mlcc_core.stages.snapshot import cut_geometry
from mlcc_core.storage import store
from mlcc_core.storage.vectors import open_vectors

THREADS = 2
SCF_THRESHOLD = 1e-3  # the cost of a step does not depend on it
# How often `pna_mlccsd` takes each step, for one state
REPEATS = {"Loading": 1, "Ground-state iteration": 16, "Intermediates": 1, "Jacobian product": 15}


def make_partition(case: str, work: Path, memory: int) -> None:
    keys = yaml.safe_load((HERE / "methods" / f"{case}.yaml").read_text())
    method = load_method(keys | {"thresholds": keys.get("thresholds", {}) | {"scf": SCF_THRESHOLD}})
    cluster = cut_geometry({"trajectory": DATA / CASES[case].geometry}, 0, method)
    run_stages(cluster, method, memory, work, restarts=True, last="partition")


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
        assert np.isfinite(residual(amplitudes, last=True)).all()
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
    parser.add_argument("case", choices=["pna_mlccsd", "rifampicin_mlcc2"])
    parser.add_argument("work", type=Path)
    parser.add_argument("--memory-gb", type=float, default=20)
    arguments = parser.parse_args()
    folder, memory = arguments.work / arguments.case, int(1e9 * arguments.memory_gb)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("mlcc_core").setLevel(logging.INFO)
    if not any(folder.glob("partition-*.zarr")):  # in another process, whose peak memory does not count
        with ProcessPoolExecutor(1) as pool:
            pool.submit(make_partition, arguments.case, folder, memory).result()
    before = dgemm_gflops(THREADS)
    measured = steps(folder, memory)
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
