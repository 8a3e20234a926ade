"""The two example solutes: their atoms, bonds and symmetry, and where their files are."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

DIRECTORY = Path(__file__).parent


@dataclass(frozen=True)
class Solute:
    name: str
    residue: str
    atoms: tuple[str, ...]  # PDB names, whose first letter is the element
    types: tuple[str, ...]  # GAFF atom types
    classes: tuple[int, ...]  # atoms of one class are equivalent in a moving molecule
    bonds: tuple[tuple[int, int], ...]
    sketch: tuple[tuple[float, float, float], ...]  # where the optimisation starts, in ångström
    n_waters: int

    @property
    def elements(self) -> list[str]:
        return [atom[0] for atom in self.atoms]

    def path(self, suffix: str) -> Path:
        return DIRECTORY / f"{self.name}{suffix}"

    def neighbours(self, atom: int) -> list[int]:
        return [i + j - atom for i, j in self.bonds if atom in (i, j)]

    def minimum(self) -> np.ndarray:
        return np.loadtxt(self.path(".xyz"), skiprows=2, usecols=(1, 2, 3))

    def xyz(self, positions: np.ndarray, comment: str) -> str:
        rows = [
            f"{element} {x:11.6f} {y:11.6f} {z:11.6f}\n"
            for element, (x, y, z) in zip(self.elements, positions.round(6) + 0.0, strict=True)
        ]
        return f"{len(rows)}\n{comment}\n" + "".join(rows)


# fmt: off
ACETONE = Solute(
    name="acetone",
    residue="ACT",
    atoms=("C1", "O1", "C2", "C3", "H1", "H2", "H3", "H4", "H5", "H6"),
    types=("c", "o", "c3", "c3", "hc", "hc", "hc", "hc", "hc", "hc"),
    classes=(0, 1, 2, 2, 3, 3, 3, 3, 3, 3),
    bonds=((0, 1), (0, 2), (0, 3), (2, 4), (2, 5), (2, 6), (3, 7), (3, 8), (3, 9)),
    sketch=(
        (0, 0, 0), (0, 0, 1.21), (1.29, 0, -0.8), (-1.29, 0, -0.8),
        (2.15, 0, -0.12), (1.34, 0.88, -1.45), (1.34, -0.88, -1.45),
        (-2.15, 0, -0.12), (-1.34, 0.88, -1.45), (-1.34, -0.88, -1.45),
    ),
    n_waters=620,
)

PNA = Solute(
    name="pna",
    residue="PNA",
    atoms=("C1", "C2", "C3", "C4", "C5", "C6", "N1", "O1", "O2", "N2", "H2", "H3", "H5", "H6", "H7", "H8"),
    types=("ca", "ca", "ca", "ca", "ca", "ca", "no", "o", "o", "nh", "ha", "ha", "ha", "ha", "hn", "hn"),
    classes=(0, 1, 2, 3, 2, 1, 4, 5, 5, 6, 7, 8, 8, 7, 9, 9),
    bonds=(
        (0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 6), (6, 7), (6, 8), (3, 9),
        (1, 10), (2, 11), (4, 12), (5, 13), (9, 14), (9, 15),
    ),
    sketch=(
        (0, 0, 1.38), (1.21, 0, 0.69), (1.21, 0, -0.69), (0, 0, -1.41), (-1.21, 0, -0.69), (-1.21, 0, 0.69),
        (0, 0, 2.83), (1.08, 0, 3.4), (-1.08, 0, 3.4), (0, 0.05, -2.78),
        (2.14, 0, 1.25), (2.15, 0, -1.24), (-2.15, 0, -1.24), (-2.14, 0, 1.25),
        (0.85, -0.22, -3.26), (-0.85, -0.22, -3.26),
    ),
    n_waters=800,
)
# fmt: on

SOLUTES = {solute.name: solute for solute in (ACETONE, PNA)}
