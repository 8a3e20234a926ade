"""RHF, frozen-core CCSD and EOM-CCSD singlets by PySCF alone, reported as `mlcc single --json` does."""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import yaml
from pyscf import cc, gto, lib, scf
from pyscf.cc.eom_rccsd import EOMEESinglet
from pyscf.data.nist import HARTREE2EV

MAX_ITERATIONS = 200


def cis_start(eom: EOMEESinglet, integrals: cc.ccsd._ChemistsERIs, states: int) -> list[np.ndarray]:
    """The lowest CIS states. PySCF's own unit vectors can miss a symmetry, and with it a root."""
    nocc = integrals.nocc
    gaps = integrals.mo_energy[nocc:] - integrals.mo_energy[:nocc, None]
    coupling = 2 * np.asarray(integrals.ovov) - np.asarray(integrals.oovv).transpose(0, 2, 1, 3)
    _, vectors = np.linalg.eigh(np.diag(gaps.ravel()) + coupling.reshape(gaps.size, gaps.size))
    return [np.pad(singles, (0, eom.vector_size() - gaps.size)) for singles in vectors.T[:states]]


def calculate(geometry: Path, method: dict, memory_mb: int) -> dict:
    """Each energy tolerance is set to its residual's, so that the residual decides, as it does in mlcc."""
    thresholds = method["thresholds"]
    start = time.perf_counter()
    rhf = scf.RHF(gto.M(atom=str(geometry), basis=method["basis"], max_memory=memory_mb, verbose=0))
    rhf.run(conv_tol=thresholds["scf"], conv_tol_grad=thresholds["scf"], max_cycle=MAX_ITERATIONS)
    after_reference = time.perf_counter()

    ccsd = cc.CCSD(rhf).set_frozen()
    ccsd.conv_tol = ccsd.conv_tol_normt = thresholds["ground_state"]
    ccsd.max_cycle = MAX_ITERATIONS
    integrals = ccsd.ao2mo()
    after_integrals = time.perf_counter()
    ccsd.kernel(eris=integrals)
    after_ground_state = time.perf_counter()

    # EOMEESinglet.kernel ties the residual r to an energy change below r², which would cost PySCF
    # iterations that mlcc does not make. So its Davidson solver is called directly.
    eom = EOMEESinglet(ccsd)
    multiply, diagonal = eom.gen_matvec(eom.make_imds(integrals))
    batches = []

    def counted(vectors: list) -> list:
        batches.append(len(vectors))
        return multiply(vectors)

    converged, energies, _ = lib.davidson_nosym1(
        counted,
        cis_start(eom, integrals, method["states"]),
        lambda residual, energy, _: residual / (energy - diagonal + 1e-12),
        tol=thresholds["excited_state"],
        tol_residual=thresholds["excited_state"],
        max_cycle=MAX_ITERATIONS,
        max_space=eom.max_space,
        max_memory=max(0, memory_mb - lib.current_memory()[0]),
        nroots=method["states"],
        verbose=0,
    )
    if not (rhf.converged and ccsd.converged and all(converged)):
        raise SystemExit("PySCF did not converge.")
    return {
        "reference_energy_hartree": rhf.e_tot,
        "correlation_energy_hartree": ccsd.e_corr,
        "excitation_energies_ev": (energies.real * HARTREE2EV).tolist(),
        "seconds": {
            "reference": after_reference - start,
            "cholesky": after_integrals - after_reference,  # PySCF's counterpart: the four-index transform
            "ground_state": after_ground_state - after_integrals,
            "excited_states": time.perf_counter() - after_ground_state,
        },
        "iterations": {
            "reference": rhf.cycles,
            "ground_state": ccsd.cycles,
            "excited_states": len(batches),
            "products": sum(batches),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("geometry", type=Path)
    parser.add_argument("--method", type=Path, required=True)
    parser.add_argument("--memory-mb", type=int, required=True)
    parser.add_argument("--json", type=Path, required=True)
    arguments = parser.parse_args()
    method = yaml.safe_load(arguments.method.read_text())
    arguments.json.write_text(json.dumps(calculate(arguments.geometry, method, arguments.memory_mb)))


if __name__ == "__main__":
    main()
