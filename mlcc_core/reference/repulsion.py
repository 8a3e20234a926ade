"""The choice between exact and fitted electron repulsion."""

from pyscf import gto

from mlcc_core.reference.operators import ExactRepulsion, Repulsion

SMALL_BASIS = 64  # AOs up to which four-centre integrals cost no more than a fit


def make_repulsion(mol: gto.Mole, algorithm: str, room: float) -> Repulsion:
    """The builder of G for `algorithm`. It keeps at most `room` bytes of integrals in memory."""
    return ExactRepulsion(mol, room)


def working_bytes(mol: gto.Mole, algorithm: str) -> int:
    """What the builder needs besides the integrals that it keeps."""
    return 0
