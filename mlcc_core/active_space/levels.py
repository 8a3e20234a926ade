"""The orbitals of each level, in their own semicanonical basis."""

from collections.abc import Sequence

import numpy as np

from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array, Partition, Reference


def one_level(reference: Reference, level: str) -> Partition:
    """Its rotations are unit matrices, of one byte an element since every frame stores them."""
    o, n = reference.n_occupied, len(reference.orbital_energies)
    return assemble(reference, [level], [(np.eye(o, dtype=np.int8), np.eye(n - o, dtype=np.int8))])


def assemble(reference: Reference, levels: Sequence[str], blocks: list[tuple[Array, Array]]) -> Partition:
    """The partition of each level's (occupied, virtual) orbitals."""
    occupied, virtual = np.split(reference.orbital_energies, [reference.n_occupied])
    sizes = {level: [o.shape[1], v.shape[1]] for level, (o, v) in zip(levels, blocks, strict=True)}
    highest = levels[0]
    if not all(sizes[highest]):
        raise InputError(
            f"The {highest} level has {sizes[highest][0]} occupied and {sizes[highest][1]} virtual orbitals, "
            "so it has no excitations. Make its region or its basis larger."
        )
    if len(blocks) == 1:
        return Partition(*blocks[0], sizes)
    return Partition(
        occupied_rotation=np.hstack([_semicanonical(block, occupied) for block, _ in blocks]),
        virtual_rotation=np.hstack([_semicanonical(block, virtual) for _, block in blocks]),
        sizes=sizes,
    )


def _semicanonical(orbitals: Array, energies: Array) -> Array:
    """The orbitals that span the same space and make its block of the Fock matrix diagonal."""
    rotated = orbitals @ np.linalg.eigh(orbitals.T * energies @ orbitals)[1]
    # Signs that do not depend on the processor let a checkpoint serve on another node.
    return rotated * np.where(np.cos(np.arange(len(rotated))) @ rotated < 0, -1, 1)


def blocks_of(partition: Partition) -> dict[str, tuple[Array, Array]]:
    """Each level's (occupied, virtual) orbitals."""
    o, v = np.cumsum(list(partition.sizes.values()), axis=0)[:-1].T
    blocks = zip(
        np.hsplit(partition.occupied_rotation, o), np.hsplit(partition.virtual_rotation, v), strict=True
    )
    return dict(zip(partition.sizes, blocks, strict=True))


def with_cc2_for_ccsd(reference: Reference, partition: Partition) -> Partition:
    """MLCC2 with doubles in the same orbitals."""
    if "ccsd" not in partition.sizes:
        return partition
    o, v = np.sum([size for level, size in partition.sizes.items() if level != "ccs"], axis=0)
    blocks = zip(
        np.hsplit(partition.occupied_rotation, [o]), np.hsplit(partition.virtual_rotation, [v]), strict=True
    )
    return assemble(reference, ["cc2", "ccs"], list(blocks))
