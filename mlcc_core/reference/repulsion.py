"""The choice between exact and fitted electron repulsion."""

from pyscf import gto

from mlcc_core.records import Cluster
from mlcc_core.reference.auxiliary import auxiliary_mole
from mlcc_core.reference.exact import SMALL_BASIS, ExactRepulsion
from mlcc_core.reference.fitted import FittedRepulsion
from mlcc_core.reference.problem import Repulsion


def make_repulsion(cluster: Cluster, mol: gto.Mole, algorithm: str, room: float) -> Repulsion:
    """The builder of G for `algorithm`. It keeps at most `room` bytes of integrals in memory."""
    if is_fitted(mol, algorithm):
        return FittedRepulsion(mol, auxiliary_mole(cluster, mol), room)
    return ExactRepulsion(mol, room)


def is_fitted(mol: gto.Mole, algorithm: str) -> bool:
    return algorithm == "fast" and mol.nao > SMALL_BASIS
