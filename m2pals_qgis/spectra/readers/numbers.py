"""Cells to numbers, with a decimal point or comma, and gaps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Callable

import numpy as np

from ...core.errors import UnreadableFileError

_MISSING = re.compile(
    r"|[+-]?nan|[+-]?inf(inity)?|n\.?[/ ]?a\.?|<na>|null|none|nil|no ?data|missing|\\n"
    r"|[-–—?.*]+|#[\w/]+[!?]?|-?1\.#\w+",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DECORATION = re.compile(r"^['=]|[\"%\u200b]|(?<=\d)[\s'’](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_HUNDREDS = re.compile(r"[1-9]\d\d")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    cell = _undecorated(cell)
    return any(_PLAIN.fullmatch(_with_point(cell, decimal) or "") for decimal in ".,")


def parse_numbers(cells: Sequence[str], where: Callable[[int], str]) -> np.ndarray:
    """NaN for missing values. `where` names the place of the cell at an index, for messages."""
    if _groups_thousands(cells):
        cells = [cell.replace(",", "").replace(".", "") for cell in cells]
    try:
        return np.fromiter((float(cell or "nan") for cell in cells), float, len(cells))
    except ValueError:
        pass
    plain = [_undecorated(cell) for cell in cells]
    decimal = _decimal_mark(plain)
    values = np.empty(len(cells))
    for index, cell in enumerate(plain):
        try:
            values[index] = float(_with_point(cell, decimal) or "not a number")
        except ValueError:
            if not is_missing(cell):
                raise UnreadableFileError(
                    f"{where(index)} holds '{cells[index][:40]}', which is not a number like the "
                    "others. Correct it, or empty it to mark a gap."
                ) from None
            values[index] = np.nan
    return values


def _undecorated(cell: str) -> str:
    return _DECORATION.sub("", cell.strip()).replace("−", "-").strip()


def _with_point(cell: str, decimal: str) -> str | None:
    """None where the other mark stands where no thousands end."""
    other = "," if decimal == "." else "."
    whole, mark, fraction = cell.partition(decimal)
    if other not in cell:
        return whole + "." + fraction if mark else cell
    if _GROUPED[other].fullmatch(whole):
        return whole.replace(other, "") + "." + fraction
    # Spreadsheets leave a number as typed if it has the other country's decimal mark.
    return None if mark else cell.replace(other, ".")


def _decimal_mark(cells: Sequence[str]) -> str:
    """The mark that some cell uses in a way that cannot group thousands."""
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark in cell and not _GROUPED[mark].fullmatch(cell) and is_number(cell):
            return mark
    return "," if any("," in cell for cell in cells) else "."


def _groups_thousands(cells: Sequence[str]) -> bool:
    """`1.234` beside `987`, with no other kind of number, is over a thousand and not about one."""
    marked = []
    for cell in cells:
        if "." in cell or "," in cell:
            if not any(pattern.fullmatch(cell) for pattern in _GROUPED.values()):
                return False
            marked.append(cell)
    small = sum(len(cell) <= 5 for cell in marked)
    return 0 < 0.9 * len(marked) <= small and any(map(_HUNDREDS.fullmatch, cells))
