"""From a file to text, whatever its encoding, and from text to rows of cells."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...core.errors import UnreadableFileError
from ..limits import MAX_CELLS, MAX_FILE_BYTES, check_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_ALIGNED, _SPACED = "  ", " "
# In order of preference, where two split a file equally well.
_SEPARATORS = ("\t", ";", "|", ",")
_SPACES = (_ALIGNED, _SPACED)
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_NUMBER = re.compile(r"[+\-−]?\.?\d+(\s\d{3})*([.,]\d+)*\.?([eE][+-]?\d+)?\s?%?")
_TWO_NUMBERS = re.compile(r"[\d.,eE+-]*\d[ \t;|]+[+-]?\d[\d.,eE+\- \t;|]*")
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 20, 4000
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_SHARED_CELLS = 500_000


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The whole file, or its first `count` bytes."""
    try:
        if not path.is_file():
            raise UnreadableFileError(f"There is no file {path}. Check the path.")
        if count < 0:
            check_limit(path.name, path.stat().st_size, MAX_FILE_BYTES, "bytes")
        with open(path, "rb") as file:
            return file.read(count)
    except OSError as error:
        raise cannot_read(path, error) from error


def cannot_read(path: Path, error: OSError) -> UnreadableFileError:
    return UnreadableFileError(
        f"Cannot read {error.filename or path}: {error.strerror}. "
        "Check the path and its permissions."
    )


def read_text(path: Path) -> str:
    text = decode(read_bytes(path)).rstrip("\0\x1a")
    if "Text conversion of header file" in text[:200]:
        return text.replace("\0", "")  # ViewSpec pads the instrument's comment
    if text.startswith(("PK\3\4", "\x1f")):
        raise UnreadableFileError(
            f"{path.name} is an archive. Unpack it, and choose its folder or a file in it."
        )
    if len(_CONTROL.findall(text[:4000])) > 8 or "\0" * 8 in text:
        raise UnreadableFileError(
            f"{path.name} is neither text nor a known kind of spectral library, or it is damaged. "
            "Export it as CSV or as an ENVI library."
        )
    return text.replace("\0", "")


def decode(data: bytes) -> str:
    """Text with `\\n` between lines."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        wide = _encoding(data) != "utf-8"
        text = data.decode(_encoding(data) if wide else "cp1252", errors="replace")
    text = text.removeprefix("ï»¿").replace("\ufeff", "")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def split_cells(text: str, source: str, *, spaces: bool = True) -> list[list[str]]:
    """Rows of cells. Empty lines stay, so that messages can count rows as the user does.

    `spaces` says whether they may separate cells, which only a table of numbers can show.
    """
    check_limit(source, max(map(text.count, "\t;|,\n")), MAX_CELLS, "cells")
    try:
        if stated := _SEPARATOR_LINE.match(text):
            return [[], *_split(text[stated.end() :], stated[1])]
        return _split(text, _find_separator(text, spaces))
    except (csv.Error, ValueError) as error:
        raise UnreadableFileError(
            f"{source} cannot be split into cells ({error}). Check its quotation marks."
        ) from error


def _find_separator(text: str, spaces: bool) -> str:
    """The separator that gives the most numbers, and then the fewest other cells. Spaces
    separate only if nothing else does, since names hold them too."""
    head, tail = text[:1_000_000].split("\n"), text[-1_000_000:].split("\n")
    lines = [line for line in head if line.strip()][:_SNIFFED_LINES]
    # More of the end, since a long preamble says nothing of the table.
    lines += [line for line in tail if line.strip()][-2 * _SNIFFED_LINES :]
    lines = [line[:_SNIFFED_CHARACTERS] for line in lines if re.search(r"[\d\t;|,]", line)]

    def cells(separator: str) -> list[str]:
        rows = [row for line in lines for row in _split(line, separator) if len(row) > 1]
        return [cell.strip() for row in rows for cell in row if cell.strip()]

    def merit(separator: str) -> tuple[int, int]:
        found = cells(separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in found)
        return numbers, numbers - len(found)

    def fits(separator: str) -> bool:
        """False where it leaves several numbers in a cell."""
        torn = sum(
            bool(_TWO_NUMBERS.fullmatch(cell)) and (separator == "," or not _NUMBER.fullmatch(cell))
            for cell in cells(separator)
        )
        return 2 * sum(separator in line for line in lines) >= len(lines) > 3 * torn

    fitting = [separator for separator in _SEPARATORS if fits(separator)]
    return max(fitting or _SEPARATORS + _SPACES * spaces, key=merit)


def _split(text: str, separator: str) -> list[list[str]]:
    """Equal cells share one string, since each takes eight times its room in the file."""
    known: dict[str, str] = {}
    rows, cells = [], 0
    for row in _rows((match[0] for match in _LINE.finditer(text)), separator):
        share = known.setdefault if len(known) < _SHARED_CELLS else known.get
        rows.append(list(map(share, row, row)))
        if (cells := cells + len(row)) > MAX_CELLS:
            break  # `Cells` refuses it
    return rows


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == _ALIGNED:
        return (re.split(r"\s{2,}|\t", line.strip()) for line in lines)
    if separator == _SPACED:
        return (
            [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
            for line in lines
        )
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
