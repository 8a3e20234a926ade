"""The Cholesky vectors of the electron repulsion, in the reference's canonical orbitals."""

import logging
import time
from functools import partial
from pathlib import Path
from typing import Any

from mlcc_core.basis.molecule import build_mole, support
from mlcc_core.cc import auxiliary
from mlcc_core.cholesky import decompose, stored_precision
from mlcc_core.model.options import CholeskyOptions
from mlcc_core.model.records import CORRELATED_REGIONS, Cluster, Reference
from mlcc_core.storage import store, vectors
from mlcc_core.storage.rounded import RoundedArray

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
        made: list[Any] = []

        def create(shape: tuple[int, int], chunks: tuple[int, int]) -> Any:
            made.append(vectors.create(root, shape, chunks, stored_precision(*shape, options.threshold)))
            return made[0]

        summary = decompose(
            build_mole(part),
            coefficients,
            options.threshold,
            uses_mo_screening(cluster, options),
            options.partitions,
            memory,
            create,
        )
        if isinstance(made[0], RoundedArray):
            _add_natural(root, made[0], store.read(reference, Reference).n_occupied)
        root.attributes |= notes
        root.attributes |= {"largest_error": summary.largest_error, "seconds": time.perf_counter() - start}


def _add_natural(root: store.Group, source: RoundedArray, n_occupied: int) -> None:
    """The partition and the solve of a large molecule would each take long to make these vectors."""
    weights, functions = auxiliary.natural_auxiliary_functions(source, n_occupied)
    count = auxiliary.count_leading(weights, auxiliary.SEARCH_WEIGHT)
    log.info("Cholesky vectors: %d natural auxiliary functions", count)
    auxiliary.in_auxiliary_basis(
        source, functions[:, :count], partial(vectors.create_natural, root, weights[:count])
    )
