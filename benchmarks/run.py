"""Time `mlcc single` beside PySCF and the DGEMM rate, and check that the two programs agree."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = HERE.parent / "data"
MLCC = Path(sysconfig.get_path("scripts")) / "mlcc"

STANDARD_GFLOPS = 80
TOLERANCE_MEV = 2
HARTREE_EV = 27.211386
STAGES = {
    "reference": "SCF",
    "cholesky": "Integrals",
    "orbitals": "Orbitals",
    "truncation": "Truncation",
    "ground_state": "Ground state",
    "excited_states": "Excited states",
    "strengths": "Strengths",
    "solvent_response": "Response",
}


@dataclass(frozen=True)
class Case:
    geometry: str
    memory_mb: int
    pyscf: bool = False  # of our models, PySCF has excited states for CCSD alone
    arguments: tuple[str, ...] = ()
    is_long: bool = False  # and so run only by name
    is_band: bool = False  # then `geometry` is a case of band.py


PNA_FRAME = ("--topology", str(DATA / "pna_water.pdb"), "--solute", "resname PNA", "--frame", "40")
CASES = {
    "tiny": Case("acetone.xyz", 2000, pyscf=True),
    "acetone_ccsd": Case("acetone.xyz", 4000, pyscf=True),
    "pna_cc2": Case("pna.xyz", 6000),
    "pna_mlccsd": Case("pna.xyz", 4000),
    "acetone_30w_mlcc2": Case(
        "acetone_water.xtc",
        8000,
        arguments=("--topology", str(DATA / "acetone_water.pdb"), "--solute", "resname ACT", "--frame", "0"),
    ),
    "pna_frame_full": Case("pna_water.xtc", 8000, arguments=PNA_FRAME),
    "pna_frame_truncated": Case("pna_water.xtc", 8000, arguments=PNA_FRAME),
    "pna_band": Case("pna", 6000, is_band=True),
    "coumarin_153_band": Case("coumarin_153", 6000, is_long=True, is_band=True),
    "pna_499w_mlcc2": Case("pna_water.xtc", 19000, arguments=PNA_FRAME, is_long=True),
    "pna_499w_mlccsd": Case("pna_water.xtc", 19000, arguments=PNA_FRAME, is_long=True),
    "rifampicin_mlcc2": Case("rifampicin.xyz", 20000, is_long=True),
}


class BenchmarkError(Exception):
    """A program failed, so there is nothing to time."""


@dataclass(frozen=True)
class Run:
    case: str
    program: str
    result: dict
    seconds: float
    peak_bytes: int
    disk_bytes: int
    gflops: tuple[float, float]  # before and after

    @property
    def scaled_seconds(self) -> float:
        return self.seconds * sum(self.gflops) / 2 / STANDARD_GFLOPS


def environment(threads: int) -> dict[str, str]:
    """The same threads for every program, and OpenBLAS free to pick its best kernels."""
    kept = {k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
    pools = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    return kept | {f"{pool}_NUM_THREADS": str(threads) for pool in pools}


def dgemm_gflops(threads: int) -> float:
    # In a process of its own: a child's peak memory starts from its parent's, which must stay small.
    return float(subprocess.check_output([sys.executable, HERE / "dgemm.py"], env=environment(threads)))


def command_of(name: str, program: str, threads: int, folder: Path, work: Path | None) -> list:
    case = CASES[name]
    if case.is_band:
        return [sys.executable, HERE / "band.py", case.geometry, folder]
    if program == "mlcc":
        command = [MLCC, "single", "--memory", f"{case.memory_mb}MB", "--threads", str(threads)]
        command += ["--work", work / name] if work else []
    else:
        command = [sys.executable, HERE / "pyscf_ccsd.py", "--memory-mb", str(case.memory_mb)]
    return [*command, DATA / case.geometry, "--method", HERE / "methods" / f"{name}.yaml", *case.arguments]


def measure(name: str, program: str, threads: int, work: Path | None = None) -> Run:
    print(f"Running {name} with {program}", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as directory:
        command, output = (
            command_of(name, program, threads, Path(directory), work),
            Path(directory) / "result.json",
        )
        if CASES[name].is_band and subprocess.call([*command, "--pilot"], env=environment(threads)):
            raise BenchmarkError(f"{name}: the pilot failed.")
        before, free, start = dgemm_gflops(threads), [shutil.disk_usage(directory).free], time.perf_counter()
        process = subprocess.Popen([*command, "--json", output], env=environment(threads), stdout=sys.stderr)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            free.append(shutil.disk_usage(directory).free)
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(ended[1])
        if process.returncode:
            raise BenchmarkError(f"{name}: {program} exited with status {process.returncode}.")
        result = json.loads(output.read_text())
    seconds = max(seconds, sum(result["seconds"].values()))  # with the stages of earlier runs
    peak_bytes = ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(
        name, program, result, seconds, peak_bytes, free[0] - min(free), (before, dgemm_gflops(threads))
    )


def differences_mev(ours: dict, theirs: dict) -> dict[str, float]:
    """Ours minus theirs, for each energy that a correlated method adds to the reference."""
    correlation = ours["correlation_energy_hartree"] - theirs["correlation_energy_hartree"]
    pairs = zip(ours["excitation_energies_ev"], theirs["excitation_energies_ev"], strict=True)
    states = {f"state {number}": 1000 * (a - b) for number, (a, b) in enumerate(pairs, 1)}
    return {"correlation": 1000 * HARTREE_EV * correlation} | states


def disagreements(name: str, differences: dict[str, float]) -> list[str]:
    return [
        f"{name}: {energy} differs from PySCF's by {difference:.2f} meV, more than {TOLERANCE_MEV}."
        for energy, difference in differences.items()
        if not abs(difference) <= TOLERANCE_MEV  # written so that NaN fails
    ]


def markdown(rows: list[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def timing_row(run: Run, ours: Run | None) -> dict[str, str]:
    seconds = run.result["seconds"]
    return {
        "Case": f"`{run.case}`",
        "Program": run.program,
        "DGEMM before, after": "{:.0f}, {:.0f}".format(*run.gflops),
        **{title: f"{seconds[stage]:.1f}" if stage in seconds else "" for stage, title in STAGES.items()},
        "Whole run": f"{run.seconds:.1f}",
        f"At {STANDARD_GFLOPS} GFLOP/s": f"{run.scaled_seconds:.1f}",
        "Ratio to mlcc": f"{run.scaled_seconds / ours.scaled_seconds:.1f}" if ours else "",
        "Peak GB": f"{run.peak_bytes / 1e9:.2f}",
        "Disk GB": f"{run.disk_bytes / 1e9:.1f}",
    }


def energy_row(run: Run) -> dict[str, str]:
    result = run.result
    return {
        "Case": f"`{run.case}`",
        "Program": run.program,
        "Reference, hartree": f"{result['reference_energy_hartree']:.6f}",
        "Correlation, hartree": f"{result['correlation_energy_hartree']:.6f}",
        "Excitations, eV": ", ".join(f"{energy:.4f}" for energy in result["excitation_energies_ev"]),
        "Iterations": ", ".join(f"{name} {count}" for name, count in result["iterations"].items()),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"of {', '.join(CASES)} (default: all but tiny and the last four)"
    )
    parser.add_argument("--threads", type=int, default=2, help="for every program (default: 2)")
    parser.add_argument("--work", type=Path, help="keep each case's stores here, and go on from them")
    parser.add_argument("--no-pyscf", action="store_true", help="time mlcc alone, with no check of energies")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"unknown case {unknown[0]}; the cases are {', '.join(CASES)}")
    if arguments.threads < 1:
        parser.error("--threads must be at least 1")
    if not MLCC.exists():
        parser.error(f"{MLCC} is missing; use the Python of the environment where mlcc is installed")

    runs: list[tuple[Run, Run | None]] = []
    failures = []
    for name in arguments.cases or [
        name for name, case in CASES.items() if name != "tiny" and not case.is_long
    ]:
        try:
            ours = measure(name, "mlcc", arguments.threads, arguments.work)
            runs.append((ours, None))
            if CASES[name].pyscf and not arguments.no_pyscf:
                theirs = measure(name, "PySCF", arguments.threads)
                runs.append((theirs, ours))
                failures += disagreements(name, differences_mev(ours.result, theirs.result))
        except BenchmarkError as error:
            failures.append(str(error))

    if runs:
        print(f"Times in seconds, DGEMM rates in GFLOP/s. Threads: {arguments.threads}.\n")
        print(markdown([timing_row(run, ours) for run, ours in runs]), end="\n\n")
        print(markdown([energy_row(run) for run, _ in runs]))
    for failure in failures:
        print(failure, file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
