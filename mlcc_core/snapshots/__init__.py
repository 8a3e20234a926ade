"""From the user's files to clusters of whole molecules."""

from mlcc_core.snapshots.mole import cluster_from_mole
from mlcc_core.snapshots.system import Snapshots
from mlcc_core.snapshots.xyz import write_xyz

__all__ = ["Snapshots", "cluster_from_mole", "write_xyz"]
