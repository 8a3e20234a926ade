"""Text files as people save and type them: the one place that decodes and reads numbers."""

import bz2
import codecs
import glob
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import IO, Any

from mlcc_core.errors import InputError

FilePath = str | PathLike[str]

MAX_TEXT_BYTES = 100 * 10**6
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u2013": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
    | {"\u2018": "'", "\u2019": "'", "\u201c": '"', "\u201d": '"'}
)
# A spreadsheet's #N/A or #DIV/0! stands where a number was, so it must not pass for a comment.
_COMMENT = re.compile(r"#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)|(?<!\S)!")
_TITLE = re.compile(r"(?!nan|inf)[^\W\d]{3}", re.IGNORECASE)  # the first word of a line like "Scan 2"
_SYNONYMS = {"charge": "q"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)((e|d|\*\^)[-+]?\d+)?", re.IGNORECASE | re.ASCII)


def existing_file(path: FilePath) -> Path:
    """`path`, if it is a file with something in it."""
    path = Path(path).expanduser()
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path; a relative one starts from {Path.cwd()}.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty.")
    return path


def matching_files(pattern: str) -> list[Path]:
    """The file `pattern`, or the files that it matches, with frame2 before frame10."""
    path = Path(pattern).expanduser()
    if path.exists():
        return [path]
    names = glob.glob(str(path))
    names.sort(key=lambda name: ([int(w) if w.isdecimal() else w for w in re.split(r"(\d+)", name)], name))
    return [Path(name) for name in names]


def open_bytes(path: FilePath) -> IO[bytes]:
    """The content of a file, unpacked if it is gzip, bzip2 or xz."""
    path = existing_file(path)
    try:
        with path.open("rb") as stream:
            head = stream.read(6)
        opener = next((opener for magic, opener in COMPRESSIONS.items() if head.startswith(magic)), open)
        return opener(path, "rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_bytes(path: FilePath, count: int) -> bytes:
    """Up to `count` bytes from the start of the unpacked file."""
    with open_bytes(path) as stream:
        try:
            return stream.read(count)
        except READ_ERRORS as error:
            raise InputError(f"{path} is damaged or cut short: {error}.") from None


def wide_encoding(head: bytes) -> str | None:
    """The encoding of text that begins with `head`, unless that keeps ASCII as single bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2], head[1:64:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Text with Unix line ends, and with plain spaces, quotes and minus signs."""
    try:
        text = data.decode(wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        # Keys, symbols and numbers are ASCII in every code page, so only comments can be affected.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(_TYPOGRAPHY).rstrip("\0")


def read_text(path: FilePath, limit: int = MAX_TEXT_BYTES) -> str:
    data = read_bytes(path, limit + 1)
    if len(data) > limit:
        raise InputError(f"{path} is larger than the {limit // 10**6} MB allowed for this kind of file.")
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text.")
    return text


def number(word: str) -> float | None:
    """The finite number that `word` spells, Fortran exponents included."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace("d", "e").replace("*^", "e"))
    return value if math.isfinite(value) else None


def fields(line: str) -> list[str]:
    """The columns of a line. A comma is a decimal mark where something else parts the columns."""
    line = _COMMENT.split(line, maxsplit=1)[0].strip()
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line)
    if ";" in line or (len(line.split()) > 1 and not re.search(r",\s|\s,|,\S*,|,$|\.\d*,|,\d*\.", line)):
        line = line.replace(",", ".")
    return line.replace(";", " ").replace(",", " ").split()


def _all_numbers(words: list[str]) -> bool:
    return all(number(word) is not None for word in words)


@dataclass(frozen=True)
class Table:
    rows: list[list[float]]
    titles: list[str]  # the lines above the rows
    header: str  # the title that set the order of the columns, if one did
    counted: bool  # a line gave the number of rows


def _adjacent_order(header: list[str], names: list[str]) -> list[str]:
    """The order of `names` where they stand side by side. Apart, they may be words of a sentence."""
    runs = (header[start : start + len(names)] for start in reversed(range(len(header))))
    return next((run for run in runs if set(run) == set(names)), [])


def read_table(path: FilePath, columns: str) -> Table:
    """The rows of numbers in a file, below any titles.

    A header that names all `columns` decides their order, and may name others beside them. Words after
    the numbers of a row are remarks.
    """
    names = columns.lower().split()
    header: list[str] = []
    order: list[str] = []
    rows: list[list[float]] = []
    above: list[str] = []
    announced, doubt, header_line, ordered = None, "", "", False
    for line_number, line in enumerate(read_text(path).split("\n"), 1):
        if not rows and line.strip():
            above.append(line)
            titles = re.findall(r"[^\s,;:#\"]+", re.sub(r"\(.*?\)|\[.*?\]|/ ?[^\s,;]*", "", line.lower()))
            titles = [title if title in names else _SYNONYMS.get(title, title) for title in titles]
            if set(names) <= set(titles) and not any(map(number, titles)):
                header, header_line, order = titles, line, _adjacent_order(titles, names)
                continue
        words = fields(line)
        if not words:
            continue
        if by_header := len(words) == len(header):
            words = [words[header.index(name)] for name in names]
        values = [value for word in words if (value := number(word)) is not None]
        refusal = (
            f"{path}, line {line_number}: expected the numbers `{columns}`, found {line.strip()[:80]!r}."
        )
        if len(values) == len(names) and _all_numbers(words[: len(names)]):
            if doubt:
                raise InputError(doubt)
            rows.append([values[order.index(name)] for name in names] if order and not by_header else values)
            ordered = by_header or bool(order)
        elif not (rows or header) and announced is None and len(words) == 1 and words[0].isdecimal():
            announced = int(words[0])
        elif rows or (2 * len(values) >= max(len(words), len(names)) and not _TITLE.match(words[0])):
            raise InputError(refusal)
        else:
            spoilt_row = len(values) == len(names) and _all_numbers(words[-len(names) :])
            doubt = f"{refusal} If that is a title, begin it with #." if spoilt_row else ""
    if not rows:
        raise InputError(f"{path} holds no lines of the numbers `{columns}`.")
    if announced not in (None, len(rows)):
        raise InputError(f"{path} announces {announced} lines but holds {len(rows)}.")
    return Table(rows, above[:-1], header_line if ordered else "", announced is not None)
