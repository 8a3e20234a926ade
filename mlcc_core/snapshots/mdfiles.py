"""The formats that MDAnalysis reads. It is imported on first use."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlcc_core.errors import InputError
from mlcc_core.records import Array
from mlcc_core.snapshots.cache import Cache
from mlcc_core.snapshots.frame import ANGSTROM_PER_NM, Frame, Topology, cell_from_box

BINARY_FORMATS = ("XTC", "TRR", "TPR", "DCD", "NC", "NCDF", "TRZ", "TNG", "H5MD", "GSD", "DMS")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turns whatever a library raises over a file into a refusal, and silences its remarks."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")
        raise InputError(
            f"{path} cannot be read as {kind}: {reason}. Is it complete, and is its extension right?"
        ) from None


def read_topology(path: Path, kind: str, cache: Cache) -> Topology | None:
    """What the file states, without MDAnalysis's guesses; None for a format of coordinates alone."""
    with reading(path, kind):
        import MDAnalysis
        from MDAnalysis.topology.core import get_parser_for

        try:
            parser = get_parser_for(str(path), format=kind)
        except ValueError:
            return None
        if parser.__name__ == "MinimalParser":
            return None
        with parser(str(cache.plain(path, text=kind not in BINARY_FORMATS))) as source:
            universe = MDAnalysis.Universe(source.parse(), to_guess=())
        atoms = universe.atoms

        def stated(attribute: str, dtype: type) -> Array | None:
            return np.array(getattr(atoms, attribute), dtype) if hasattr(atoms, attribute) else None

        names, types = stated("names", str), stated("types", str)
        # CONECT records are often partial, or numbered wrongly past 99999 atoms.
        bonded = hasattr(universe, "bonds") and kind != "PDB" and len(universe.bonds)
        return Topology(
            names=np.array(types if names is None else names),
            types=types,
            elements=None if kind == "ITP" else stated("elements", str),
            masses=stated("masses", float),
            charges=stated("charges", float),
            residues=atoms.resindices,
            residue_names=stated("resnames", str),
            bonds=universe.bonds.indices.astype(int) if bonded else np.empty((0, 2), int),
            universe=universe,
        )


class LibraryReader:
    def __init__(self, path: Path, kind: str, cache: Cache, n_atoms: int | None = None) -> None:
        self._path, self._kind = path, kind
        with reading(path, kind):
            from MDAnalysis.coordinates.core import get_reader_for

            try:
                reader = get_reader_for(str(path), format=kind)
            except ValueError:
                raise InputError(
                    f"{path} is in no known format of coordinates. Give a trajectory or a geometry, such as "
                    "xyz, pdb, gro, xtc, dcd or nc; a topology goes in `topology` (--topology)."
                ) from None
            plain = cache.plain(path, text=kind not in BINARY_FORMATS)
            self._reader = reader(str(plain), **({"n_atoms": n_atoms} if n_atoms else {}))
            self._length = len(self._reader)

    def __len__(self) -> int:
        return self._length

    def read(self, index: int) -> Frame:
        with reading(self._path, self._kind):
            step = self._reader[index]
        return Frame(np.array(step.positions, float), cell_from_box(step.dimensions))


class XdrReader:
    """xtc and trr, through the layer of MDAnalysis that writes no index beside the user's file."""

    def __init__(self, path: Path, kind: str, cache: Cache) -> None:
        self._path, self._kind = path, kind
        with reading(path, kind):
            from MDAnalysis.lib.formats.libmdaxdr import TRRFile, XTCFile

            plain = cache.plain(path, text=False)
            self._file: Any = (XTCFile if kind == "XTC" else TRRFile)(str(plain))
            self._offsets = cache.offsets(plain, self._file.calc_offsets)
            self._file.set_offsets(self._offsets)

    def __len__(self) -> int:
        return len(self._offsets)

    def read(self, index: int) -> Frame:
        with reading(self._path, self._kind):
            self._file.seek(index)
            step = self._file.read()
        if not getattr(step, "hasx", True):
            raise InputError(f"{self._path}: frame {index} has no coordinates. Skip it with `frames`.")
        cell = ANGSTROM_PER_NM * np.array(step.box, float)
        return Frame(ANGSTROM_PER_NM * np.array(step.x, float), cell if cell.any() else None)
