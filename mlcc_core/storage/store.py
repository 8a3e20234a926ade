"""Records on disk, as zarr groups that `xarray.open_zarr` can read.

A record's arrays become arrays with named dimensions, the records inside it become subgroups, and its
other fields become attributes. A store appears whole or not at all. One written for a calculation that
did not converge or crashed holds only the reason, and reading it raises a ConvergenceError with that.
A field that is newer than a store reads as its default.
"""

import dataclasses
import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import DTypeLike

from mlcc_core.model.errors import ConvergenceError
from mlcc_core.model.result import MISSING, Failure, Result, Unfinished
from mlcc_core.model.status import CONVERGED, NOT_CONVERGED, UNFINISHED
from mlcc_core.storage.atomic import replacing
from mlcc_core.storage.chunked import ChunkedArray, StoreError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
ORBITALS_ID = "orbitals_id"  # a note that a reference shares with the stores that are in its orbitals
CHUNK_BYTES = 4 * 2**20  # large enough for a parallel file system, small enough to add little memory

Record = TypeVar("Record")


class UnfinishedError(ConvergenceError):
    """The job that was to write a store crashed. Unlike an iteration that failed, it is worth a retry."""


class Group:
    """A zarr group that is being written."""

    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True)
        self.path = path
        self.attributes: dict[str, Any] = {}
        self._members: dict[str, ChunkedArray | Group] = {}

    def create_array(
        self,
        name: str,
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: DTypeLike,
        dims: Sequence[str],
        elsewhere: Path | None = None,
    ) -> ChunkedArray:
        """An array for the caller to fill, all of it. If it lies `elsewhere`, the store has a link to it."""
        if elsewhere:
            (self.path / name).symlink_to(elsewhere, target_is_directory=True)
        else:
            (self.path / name).mkdir()
        array = self._members[name] = ChunkedArray(self.path / name, shape, chunks, dtype, dims)
        return array

    def put(self, record: Any) -> None:
        self.attributes["record"] = type(record).__name__
        for field in dataclasses.fields(record):
            value = getattr(record, field.name)
            arrays = [kind for kind in (field.type, *get_args(field.type)) if get_origin(kind) is Annotated]
            if arrays and value is not None:
                self._put_array(field.name, np.asarray(value), get_args(arrays[0])[1:])
            elif dataclasses.is_dataclass(value):
                group = self._members[field.name] = Group(self.path / field.name)
                group.put(value)
            else:
                self.attributes[field.name] = value

    def _put_array(self, name: str, values: Any, dims: Sequence[str]) -> None:
        rows = CHUNK_BYTES // max(1, math.prod(values.shape[1:]) * values.itemsize)
        self.create_array(name, values.shape, (rows, *values.shape[1:]), values.dtype, dims)[...] = values

    def close(self) -> dict[str, Any]:
        """Write the metadata, and return that of all nodes below by their paths from here."""
        nodes: dict[str, Any] = {}
        for name, member in self._members.items():
            if isinstance(member, Group):
                nodes |= {f"{name}/{path}": node for path, node in member.close().items()}
                nodes[name] = member._metadata({})
            else:
                nodes[name] = member.metadata()
                _write_metadata(member.path, nodes[name])
        _write_metadata(self.path, self._metadata(nodes))
        return nodes

    def _metadata(self, nodes: dict[str, Any]) -> dict[str, Any]:
        # With consolidated metadata no reader lists the directory, where Snakemake leaves a file of its own.
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self.attributes,
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
        }


def _write_metadata(folder: Path, metadata: dict[str, Any]) -> None:
    (folder / "zarr.json").write_text(json.dumps(metadata, default=lambda value: value.tolist()))


@contextmanager
def creating(path: Path) -> Iterator[Group]:
    """The root of a new store, which replaces `path` only if the block ends without an error."""
    with replacing(path, only_writer=True) as partial:
        root = Group(partial)
        root.attributes |= {"format_version": FORMAT_VERSION, "status": CONVERGED}
        yield root
        root.close()


def write(path: Path, record: Any, **notes: Any) -> None:
    """`notes` are JSON values to keep beside the record, which `attributes` gives back."""
    with creating(path) as root:
        root.put(record)
        root.attributes |= notes


def write_failure(path: Path, status: str, reason: str, **notes: Any) -> None:
    with creating(path) as root:
        root.attributes |= {"status": status, "reason": reason, **notes}


@contextmanager
def recording_failure(path: Path, **notes: Any) -> Iterator[None]:
    """If the block does not converge, or reads a failure, write the reason as the store `path` and go on."""
    try:
        yield
    except ConvergenceError as error:
        log.info("No result: %s", error)
        status = UNFINISHED if isinstance(error, UnfinishedError) else NOT_CONVERGED
        write_failure(path, status, str(error), **notes)


def inspect(path: Path) -> dict[str, Any] | None:
    """The attributes of a store, failed or not. None if it is missing, or only partly copied or deleted."""
    if (root := _root(path)) is None:
        return None
    for name, node in root["consolidated_metadata"]["metadata"].items():
        if node["node_type"] == "array" and not ChunkedArray.from_metadata(path / name, node).is_whole():
            return None
    return root["attributes"]


def is_converged(path: Path) -> bool:
    """Whether there is a store with numbers in it."""
    return (inspect(path) or {}).get("status") == CONVERGED


def in_orbitals_of(reference: Path) -> dict[str, Any]:
    """The notes for a store that is in the orbitals of the store `reference`."""
    return {ORBITALS_ID: (inspect(reference) or {}).get(ORBITALS_ID)}


def read_outcome(path: Path) -> Result | Failure:
    """The content of the store that ends a frame's chain of stages."""
    if not path.exists():
        return MISSING
    try:
        return read(path, Result)
    except UnfinishedError as error:
        return Unfinished(str(error))
    except ConvergenceError as error:
        return Failure(str(error))


def attributes(path: Path) -> dict[str, Any]:
    return _nodes(path)[""]["attributes"]


def read(path: Path, kind: type[Record]) -> Record:
    nodes = _nodes(path)
    found = nodes[""]["attributes"].get("record")
    if found != kind.__name__:
        raise StoreError(f"{path} holds a {found}, where a {kind.__name__} is needed.")
    return _build(path, nodes, "", kind)


def has_array(path: Path, name: str) -> bool:
    return name in _nodes(path)


def open_array(path: Path, name: str) -> ChunkedArray:
    """An array of the store, left on disk until it is sliced."""
    return ChunkedArray.from_metadata(path / name, _nodes(path)[name])


def _root(path: Path) -> dict[str, Any] | None:
    try:
        root = json.loads((path / "zarr.json").read_text())
        version = root["attributes"]["format_version"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:  # it may well be a finished store, which must not be replaced
        raise StoreError(f"{path} cannot be read: {error.strerror}.") from None
    check_format(path, version)
    return root


def check_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has store format {version}, but this mlcc-core reads up to format {FORMAT_VERSION}. "
            "Upgrade mlcc-core, or delete the store and run again."
        )


def _nodes(path: Path) -> dict[str, Any]:
    """The metadata of every group and array of a converged store, by path; the root's is under ""."""
    if (root := _root(path)) is None:
        raise StoreError(f"{path} is not a complete store of mlcc-core. Delete it and run again.")
    if (status := root["attributes"]["status"]) != CONVERGED:
        raise (UnfinishedError if status == UNFINISHED else ConvergenceError)(root["attributes"]["reason"])
    return {"": root} | root["consolidated_metadata"]["metadata"]


def _build(path: Path, nodes: dict[str, Any], group: str, kind: Any) -> Any:
    attributes = nodes[group]["attributes"]
    values = {}
    for field in dataclasses.fields(kind):
        name = f"{group}/{field.name}".lstrip("/")
        if field.name in attributes:
            values[field.name] = attributes[field.name]
        elif name not in nodes:
            if field.default is not dataclasses.MISSING or field.default_factory is not dataclasses.MISSING:
                continue  # the field is newer than the store
            raise StoreError(f"{path} lacks {name}: another version wrote it. Delete it and run again.")
        elif nodes[name]["node_type"] == "array":
            values[field.name] = ChunkedArray.from_metadata(path / name, nodes[name])[...]
        else:
            inner = next(filter(dataclasses.is_dataclass, (field.type, *get_args(field.type))))
            values[field.name] = _build(path, nodes, name, inner)
    return kind(**values)
