"""What MDAnalysis drops of Amber's files: the box of a restart, and the cell angles of a prmtop."""

import re
from pathlib import Path

import numpy as np

from mlcc_core.snapshots.cache import Cache
from mlcc_core.snapshots.frame import Frame, cell_from_box
from mlcc_core.snapshots.mdfiles import reading
from mlcc_core.textfiles import number, read_text


class AmberRestart:
    def __init__(self, path: Path, kind: str, cache: Cache) -> None:
        with reading(path, "an Amber restart"):
            self._frame = (
                _netcdf_restart(cache.plain(path, text=False)) if kind == "NCRST" else _restart(path)
            )

    def __len__(self) -> int:
        return 1

    def read(self, index: int) -> Frame:
        return self._frame


def amber_angles(path: Path) -> list[float]:
    """The cell angles in a prmtop. An mdcrd trajectory stores only the lengths."""
    box = re.search(r"%FLAG BOX_DIMENSIONS.*\n(?:%.*\n)*\s*(\S+)", read_text(path, 10**9))
    beta = (number(box[1]) if box else None) or 90.0
    truncated_octahedron = abs(beta - 109.4712) < 0.01
    return [beta] * 3 if truncated_octahedron else [90.0, beta, 90.0]


def _netcdf_restart(path: Path) -> Frame:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        found = {name: variable.data for name, variable in file.variables.items()}
    box = [*found["cell_lengths"], *found["cell_angles"]] if "cell_lengths" in found else None
    return Frame(np.array(found["coordinates"], float), cell_from_box(box))


def _restart(path: Path) -> Frame:
    _, counts, *lines = read_text(path, 10**9).split("\n")
    size = 3 * int(counts.split()[0])
    values = np.array([line[k : k + 12] for line in lines for k in range(0, len(line.rstrip()), 12)], float)
    # Velocities, if any, come between the coordinates and the box.
    rest = values[2 * size :] if len(values) >= 2 * size else values[size:]
    if len(values) < size or len(rest) not in (0, 3, 6):
        raise ValueError(f"its {len(values)} numbers do not fit {size // 3} atoms")
    return Frame(values[:size].reshape(-1, 3), cell_from_box(rest))
