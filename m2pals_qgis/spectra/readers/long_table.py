"""Long tables, with a row for each spectrum and wavelength: (id, wavelength, value)."""

from __future__ import annotations

import numpy as np

from ...core.errors import UnreadableFileError
from ..band_labels import label_numbers, parse_label
from ..endmember_table import is_endmember_header
from ..library import Library, folded
from ..safe_csv import unguard_text
from ..wavelengths import to_nanometres
from . import headings
from .cells import Cells
from .numbers import is_number

_SEARCHED_ROWS, _MAX_COLUMNS = 50, 200


def is_long_table(cells: Cells) -> bool:
    return _find_columns(cells) is not None


def read_long_table(cells: Cells) -> list[Library]:
    """A library for each run of spectra on the same bands. Empty for another layout."""
    found = _find_columns(cells)
    if found is None:
        return []
    header_row, band_column, value_column = found
    header = cells.text[header_row].tolist()
    labels = {text: parse_label(text) for text in set(cells.text[header_row + 1 :, band_column])}
    rows = [
        row
        for row in range(header_row + 1, len(cells.text))
        if labels[cells.text[row, band_column]] or is_number(cells.text[row, value_column])
    ]
    for row in rows:
        if not labels[cells.text[row, band_column]]:
            raise UnreadableFileError(f"{cells.place(row, band_column)} is no wavelength. Fix it.")
    cells.require_whole_rows(rows, max(band_column, value_column) + 1, len(header))
    values = np.full(len(cells.text), np.nan)
    values[rows] = cells.values(rows, [value_column])[:, 0]
    others = [i for i in range(len(header)) if i not in (band_column, value_column) and header[i]]
    keys = headings.unique_headings([header[i] for i in others])
    name_position = headings.name_position(keys) or 0

    parts = []
    for group in _spectra_rows(cells, rows, band_column, others):
        found_labels = [label for text in cells.text[group, band_column] if (label := labels[text])]
        numbers = label_numbers(found_labels)
        numbered = found_labels[0].numbered or headings.heads_bands(header[band_column])
        wavelengths = None
        if not numbered or numbers.min() >= 300:
            wavelengths = to_nanometres(numbers, found_labels[0].unit or header[band_column])
        # Rows come in any order. Only a few steps back are detectors that overlap.
        shuffled = abs(np.sign(np.diff(numbers)).sum()) < 0.8 * (len(numbers) - 1)
        order = np.argsort(numbers, kind="stable") if shuffled else np.arange(len(numbers))
        facts = [_shared_text(cells.text[group, column]) for column in others]
        parts.append(
            Library(
                names=[facts[name_position] if facts else ""],
                spectra=values[group][None, order],
                wavelengths=None if wavelengths is None else wavelengths[order],
                attributes={key: [fact] for key, fact in zip(keys, facts)},
                source=cells.source,
                band_names=cells.text[group, band_column][order].tolist()
                if found_labels[0].numbered
                else (),
            )
        )
    return parts


def _find_columns(cells: Cells) -> tuple[int, int, int] | None:
    """The header's row, and the columns of the wavelengths and of the values."""
    if cells.text.shape[1] > _MAX_COLUMNS or is_endmember_header(cells.text[0]):
        return None
    for row, header in enumerate(cells.text[: min(_SEARCHED_ROWS, len(cells.text) - 2)]):
        bands = [i for i, cell in enumerate(header) if headings.heads_wavelengths(cell)]
        bands += [i for i, cell in enumerate(header) if headings.heads_bands(cell)]
        # What pandas and R call the former headings of a table that they made long.
        if "variable" in header and "value" in header:
            melted = header.tolist().index("variable")
            bands += [melted] if parse_label(cells.text[row + 1, melted]) else []
        if not bands or sum(map(bool, header)) < 3:
            continue
        body = cells.text[row + 1 :]
        others = [i for i in range(len(header)) if i not in bands and header[i]]
        numeric = [i for i in others if any(map(is_number, body[:_SEARCHED_ROWS, i]))]
        titled = [i for i in numeric if headings.heads_values(header[i])]
        measured = [i for i in numeric if headings.name_position([header[i]]) is None]
        candidates = [i for i in titled if headings.plain(header[i]) != "y"] or titled or measured
        repeated = len(set(body[:, bands[0]])) <= 0.75 * len(body)
        one_spectrum = len(numeric) == 1 and len(others) > 1
        if len(candidates) == 1 and (repeated or one_spectrum) and parse_label(body[1, bands[0]]):
            return row, bands[0], candidates[0]
        if repeated and candidates and len(set(body[:, bands[0]])) > 2:
            raise UnreadableFileError(
                f"{cells.source} repeats its wavelengths, as a long table does, but several "
                "columns could hold the values. Head the right one 'value'."
            )
        return None
    return None


def _spectra_rows(
    cells: Cells, rows: list[int], band_column: int, others: list[int]
) -> list[list[int]]:
    """The rows of each spectrum. Those with the same name and other metadata stay apart."""
    bands = cells.text[rows, band_column]
    most = len(rows) / 2
    identifying = [
        column
        for column in others
        # Columns such as a band number or an error vary within one spectrum.
        if len(set(cells.text[rows, column])) <= most
        and (
            len(set(cells.text[rows, column])) == 1
            or len(set(zip(bands, cells.text[rows, column]))) > len(set(bands))
            or not is_number(cells.text[rows[0], column])
        )
    ]
    groups: dict[tuple[str, ...], list[int]] = {}
    keys = {text: folded(text) for text in set(cells.text[:, identifying].flat)}
    for row, key in zip(rows, cells.text[np.ix_(rows, identifying)].tolist()):
        groups.setdefault(tuple(keys[text] for text in key), []).append(row)
    return [run for group in groups.values() for run in _repeats(group, cells.text[:, band_column])]


def _repeats(group: list[int], bands: np.ndarray) -> list[list[int]]:
    """Split rows that go through the same wavelengths more than once."""
    if len(set(bands[group])) > 0.75 * len(group):
        return [group]
    runs: list[list[int]] = []
    seen: dict[str, int] = {}
    for row in group:
        turn = seen[bands[row]] = seen.get(bands[row], -1) + 1
        if turn == len(runs):
            runs.append([])
        runs[turn].append(row)
    return runs


def _shared_text(texts: np.ndarray) -> str:
    return unguard_text(texts[-1]) if len(set(map(folded, set(texts)))) == 1 else ""
