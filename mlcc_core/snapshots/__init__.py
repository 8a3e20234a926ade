"""From the user's files to clusters of whole molecules.

snapshots = Snapshots(system, cache_folder)   # settings.System; the folder is optional
for phase in snapshots.phases:
    for frame in snapshots.frames(phase):
        cluster = snapshots.cut(frame, method, phase)
"""

from mlcc_core.snapshots.bonds import find_bonds, find_fragments
from mlcc_core.snapshots.mole import cluster_from_mole
from mlcc_core.snapshots.system import Snapshots
from mlcc_core.snapshots.xyz import write_xyz

__all__ = ["Snapshots", "cluster_from_mole", "find_bonds", "find_fragments", "write_xyz"]
