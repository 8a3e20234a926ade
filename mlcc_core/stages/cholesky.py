"""The Cholesky vectors of the electron repulsion, in the reference's canonical orbitals."""

import logging
import time
from pathlib import Path
from typing import Any

from mlcc_core.basis.molecule import build_mole, support
from mlcc_core.cholesky import decompose, stored_precision
from mlcc_core.model.options import CholeskyOptions
from mlcc_core.model.records import CORRELATED_REGIONS, Cluster
from mlcc_core.storage import store, vectors

log = logging.getLogger(__name__)


def uses_mo_screening(cluster: Cluster, options: CholeskyOptions) -> bool:
    if options.mo_screening is None:
        return not cluster.atoms_in(*CORRELATED_REGIONS).all()
    return options.mo_screening


def run(snapshot: Path, reference: Path, output: Path, options: CholeskyOptions, memory: int) -> None:
    start, notes = time.perf_counter(), store.in_orbitals_of(reference)
    with store.recording_failure(output, **notes), store.creating(output) as root:
        cluster = store.read(snapshot, Cluster)
        coefficients = store.open_array(reference, "coefficients")[...]
        part, rows = support(cluster, coefficients)
        coefficients = coefficients[rows]
        log.info("Cholesky vectors: %d AOs, %d orbitals", *coefficients.shape)

        def create(shape: tuple[int, int], chunks: tuple[int, int]) -> Any:
            return vectors.create(root, shape, chunks, stored_precision(*shape, options.threshold))

        summary = decompose(
            build_mole(part),
            coefficients,
            options.threshold,
            uses_mo_screening(cluster, options),
            options.partitions,
            memory,
            create,
        )
        root.attributes |= notes
        root.attributes |= {"largest_error": summary.largest_error, "seconds": time.perf_counter() - start}
