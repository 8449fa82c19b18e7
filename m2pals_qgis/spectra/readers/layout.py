"""Whether a table's spectra run along its rows or down its columns."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...core.errors import AmbiguousInputError
from ..band_labels import parse_label
from ..endmember_table import is_endmember_header
from .axis import DECLARED, BandAxis, read_axis
from .cells import Cells
from .headings import heads_wavelengths, name_position
from .numbers import is_missing, is_number

_SEARCHED_LINES = 200
_SURE = 7  # the evidence of eight nanometre values in order
_WEAK = 1  # above the evidence of row numbers


class Found(NamedTuple):
    """An axis, and the row or column that holds it."""

    line: int
    axis: BandAxis


def find_layout(cells: Cells) -> tuple[Found | None, Found | None]:
    """The row that heads the bands, or else the column that does. At most one is given."""
    across = _first_axis(cells)
    if across and is_endmember_header(cells.text[across.line]):
        return across, None
    down = _first_axis(cells.transposed())
    weak = all(found.axis.evidence < _WEAK for found in (across, down) if found)
    if weak and (series := _numbered_columns(cells)):
        return series, None
    if not (across and down):
        return across, down
    lead = across.axis.evidence - down.axis.evidence
    lead += 10 * _holds_values(cells, across, down)
    lead -= 10 * _holds_values(cells.transposed(), down, across)
    corner = cells.text[across.line, down.line]
    if name_position([corner]) is not None:
        lead += 10
    elif heads_wavelengths(corner):
        lead -= 7
    elif is_number(corner):
        lead -= 1  # wavelengths in the first column are the custom
    elif abs(lead) < 1:
        raise AmbiguousInputError(
            f"In {cells.source}, both row {cells.numbers[across.line]} and a column could hold the "
            "wavelengths. Head the wavelength column 'wavelength', or the name column 'name'."
        )
    return (across, None) if lead > 0 else (None, down)


def _numbered_columns(cells: Cells) -> Found | None:
    """Headings such as SAMPLE_1 or V1 may count bands or spectra. A column of text beside them
    shows that the rows are the spectra."""
    series: dict[str, dict[int, int]] = defaultdict(dict)
    for column, heading in enumerate(cells.text[0]):
        if match := re.fullmatch(r"(\D*)(\d{1,5})", heading):
            series[match[1]][int(match[2])] = column
    columns = max(series.values(), key=len, default={})
    if len(columns) < 3 or len(cells.text) < 2 or min(columns) > 1:
        return None
    bands, first = [columns[number] for number in sorted(columns)], cells.text[1]
    if max(columns) - min(columns) >= len(columns) or any(map(_is_words, first[bands])):
        return None
    return Found(0, BandAxis(bands, None, _WEAK)) if any(map(_is_words, first)) else None


def _holds_values(cells: Cells, row: Found, column: Found) -> bool:
    """Whether the column is one of the row's bands, after a heading over the spectra's names."""
    return column.line in row.axis.cells and any(
        map(_is_words, cells.text[row.line, : min(row.axis.cells)])
    )


def _first_axis(cells: Cells) -> Found | None:
    """The first row that is an axis with numbers beside it. A weak one, such as row numbers,
    gives way to a titled axis after it."""
    found: Found | None = None
    for row, line in enumerate(cells.text[:_SEARCHED_LINES]):
        among_data = sum(map(is_number, cells.text[max(row - 8, 0) : row, -1])) == 8
        # Band numbers may stand over a second header, of names and wavelengths.
        numbered = found is not None and found.axis.wavelengths is None and row == found.line + 1
        second = numbered and name_position([next(filter(None, line), "")]) is not None
        titled = second or any(map(heads_wavelengths, line[:_SEARCHED_LINES]))
        if (found or among_data) and not titled:
            continue
        axis = read_axis(line.tolist())
        if axis is None or not _has_values(cells, row, axis) or _is_data(cells, row, axis):
            continue
        has_wavelengths = axis.wavelengths is not None
        if found is None or (has_wavelengths and (second or axis.evidence > found.axis.evidence)):
            found = Found(row, axis)
        if is_endmember_header(line) or (has_wavelengths and axis.evidence > _SURE):
            break
    return found


def _has_values(cells: Cells, row: int, axis: BandAxis) -> bool:
    """Values stand under a row of wavelengths, but on either side of a column."""
    start = 0 if cells.turned else row
    near = np.delete(cells.text[start : row + _SEARCHED_LINES], row - start, axis=0)
    return any(is_number(cell) for line in near for cell in line[axis.cells])


def _is_data(cells: Cells, row: int, axis: BandAxis) -> bool:
    """Among rows of numbers, one may look like wavelengths by chance."""
    above = cells.text[:row, axis.cells[-1]]
    numbers = sum(map(is_number, above))
    scattered = 2 * (len(axis.cells) + 1) < max(axis.cells) - min(axis.cells)
    if scattered or numbers > 3:
        return axis.evidence < DECLARED
    headed = row > 0 and all(map(_is_words, cells.text[row - 1, axis.cells]))
    return bool(numbers or headed) and axis.evidence < _SURE


def _is_words(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or parse_label(cell))
