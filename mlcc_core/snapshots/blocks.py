"""Text trajectories in which each frame is a block of lines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from mlcc_core.errors import InputError
from mlcc_core.records import Array
from mlcc_core.snapshots.cache import Cache
from mlcc_core.snapshots.frame import Frame
from mlcc_core.textfiles import decode, number

MAX_ATOMS = 5_000_000
MAX_FRAME_BYTES = 2 * 10**9


class LineError(ValueError):
    """A fault in a frame, at a line counted from 0 at the start of the frame."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class BlockFormat:
    skip: Callable[[IO[bytes]], bool]  # moves past one frame; False at the end of the file
    parse: Callable[[list[str]], Frame]
    cell_persists: bool = False  # a frame without a cell has that of the first


class BlockReader:
    def __init__(self, path: Path, block_format: BlockFormat, cache: Cache) -> None:
        self._path, self._format = path, block_format
        self._plain = cache.plain(path, text=True)
        self._offsets = cache.offsets(self._plain, self._scan)

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def read(self, index: int) -> Frame:
        frame = self._parse(index)
        if index and frame.cell is None and self._format.cell_persists:
            return replace(frame, cell=self._first_cell)
        return frame

    @cached_property
    def _first_cell(self) -> Array | None:
        return self._parse(0).cell

    def _parse(self, index: int) -> Frame:
        start, stop = self._offsets[index : index + 2]
        if stop - start > MAX_FRAME_BYTES:
            raise InputError(f"{self._path}: frame {index} is larger than {MAX_FRAME_BYTES // 10**9} GB.")
        with self._plain.open("rb") as stream:
            stream.seek(start)
            lines = decode(stream.read(stop - start)).split("\n")
        try:
            return self._format.parse(lines)
        except LineError as error:
            raise self._refusal(start, error) from None

    def _scan(self) -> Array:
        offsets = [0]
        with self._plain.open("rb") as stream:
            try:
                while self._format.skip(stream):
                    offsets.append(stream.tell())
            except LineError as error:
                raise self._refusal(offsets[-1], error) from None
        if len(offsets) == 1:
            raise InputError(f"{self._path} holds no atoms.")
        return np.array(offsets)

    def _refusal(self, start: int, error: LineError) -> InputError:
        line = 1 + error.line
        with self._plain.open("rb") as stream:
            while block := stream.read(min(2**22, start - stream.tell())):
                line += block.count(b"\n")
        return InputError(f"{self._path}, line {line}: {error}")


def filled_lines(stream: IO[bytes]) -> Iterator[bytes]:
    return filter(bytes.strip, stream)


def atom_count(word: str, line: int) -> int:
    count = number(word.strip())
    if count is None or not count.is_integer() or count < 1:
        raise LineError(line, f"expected the number of atoms of a frame, found {word.strip()[:60]!r}.")
    if count > MAX_ATOMS:
        raise LineError(line, f"{count:.0f} atoms are more than the limit of {MAX_ATOMS}.")
    return int(count)


def skip_atoms(stream: IO[bytes], count: int, found: int = 0) -> None:
    """Moves past the rest of `count` lines, of which `found` have been read."""
    found += len(list(islice(filled_lines(stream), count - found)))
    if found < count:
        raise LineError(
            0, f"the frame that starts here ends after {found} of its {count} lines. Is the file cut short?"
        )


def numbers(rows: list[list[str]], lines: list[int], width: int) -> Array:
    """`width` finite numbers from each of `rows`, which are the words on `lines`."""
    try:
        values = np.array(rows, float).reshape(len(rows), width)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    parsed = [[number(word.strip()) for word in row] for row in rows]
    for row, words, line in zip(parsed, rows, lines, strict=True):
        if len(row) != width or None in row:
            raise LineError(line, f"expected {width} finite numbers, found {' '.join(words)[:80]!r}.")
    return np.array(parsed, float)
