"""Tables in which each spectrum, or each group of them, has its own column of wavelengths."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..wavelengths import to_nanometres
from . import headings
from .cells import Cells
from .numbers import is_number, parse_numbers

_HEADER_ROWS = 20
_WORD = r"(?:wave ?lengths?|wvl?|wl|lambda|nm|[uµμ]m)"
_WITH_NAME = re.compile(rf"(?:^|.*[\W_]){_WORD}(?:$|[\W_\d].*)|x[\W_]*\d*", re.IGNORECASE)


def wavelength_blocks(cells: Cells) -> list[tuple[Cells, str]]:
    """Each column of wavelengths with the columns up to the next, and a name that stands over
    them. Empty for any other table."""
    for row, header in enumerate(cells.text[: min(_HEADER_ROWS, len(cells.text) - 2)]):
        if any(map(is_number, header)):
            break
        titled = [at for at, cell in enumerate(header) if _WITH_NAME.fullmatch(cell[:80])]
        starts = [at for at in titled if len(titled) > 1 and _holds_wavelengths(cells, row, at)]
        if len(starts) < 2:
            continue
        if min(np.diff([*starts, len(header)])) < 2:
            break
        return [_block(cells, row, *ends) for ends in zip(starts, [*starts[1:], len(header)])]
    return []


def _holds_wavelengths(cells: Cells, row: int, column: int) -> bool:
    texts = [cell for cell in cells.text[row + 1 :, column] if is_number(cell)]
    values = parse_numbers(texts, lambda _: cells.place(row + 1, column))
    in_order = abs(np.sign(np.diff(values)).sum()) >= 0.8 * (len(values) - 1)
    if len(values) < 2 or not in_order:
        return False
    wavelengths = to_nanometres(values)
    return wavelengths is not None and wavelengths.min() >= 300


def _block(cells: Cells, row: int, start: int, stop: int) -> tuple[Cells, str]:
    text = cells.text[row:, start:stop].copy()
    text[0, 0] = "wavelength"
    named = [cell for cell in text[0, 1:] if cell and not headings.heads_values(cell)]
    above = next(filter(None, cells.text[row - 1, start:stop]), "") if row else ""
    return replace(cells, text=text), "" if named else above
