"""Finding a table's band axis: the row or column that holds wavelengths or band names."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..band_labels import Label, label_numbers, parse_label
from ..endmember_table import COLUMNS, is_endmember_header
from ..wavelengths import is_wavenumber, stated_factor, to_nanometres
from .headings import heads_bands, heads_wavelengths, is_unit, name_position

DECLARED = 20  # the evidence of a heading such as `wavelength`
_FEW_NAMES = 20


@dataclass(frozen=True, eq=False)
class BandAxis:
    """`cells` are the bands' positions in the line, in band order. `evidence` grows with how
    sure it is that this line is an axis, and not values or identifiers that look like one."""

    cells: list[int]
    wavelengths: np.ndarray | None
    evidence: float
    names: Sequence[str] = ()


def read_axis(line: Sequence[str]) -> BandAxis | None:
    labels = {i: label for i, cell in enumerate(line) if cell and (label := parse_label(cell))}
    if is_endmember_header(line):
        labels = {i: label for i, label in labels.items() if i >= len(COLUMNS)}
    if not labels:
        return None
    style = Counter(label.style for label in labels.values()).most_common(1)[0][0]
    # `400` and `410 nm` in one header are one axis.
    styles = {"", "unit"} if style in ("", "unit") else {style}
    chosen = {i: label for i, label in labels.items() if label.style in styles}
    others = [cell for i, cell in enumerate(line) if cell and i not in chosen]
    # s300 to s999 look like wavelengths, but not after s1 to s299.
    counted = re.compile(rf"{re.escape(style)}[ _.:-]*\d\d?\d?", re.IGNORECASE)
    if style and sum(bool(counted.fullmatch(cell)) for cell in others[:400]) > _FEW_NAMES:
        return None
    titles = [cell for cell in others[:200] if heads_wavelengths(cell) or heads_bands(cell)]
    if len(others) > 2 and all(map(is_unit, titles)) and others[0] not in titles:
        titles = []  # a spectrum's metadata may name the unit too
    declared = bool(titles) or is_endmember_header(line)
    if len(chosen) < 2 and not is_endmember_header(line):
        return None
    units = [cell for cell in others[:200] if stated_factor(cell) or is_wavenumber(cell)]
    unit = " ".join([*titles, *(cell for cell in units if len(cell) < 9)])
    named = name_position(others[:200]) is not None
    texts = [line[i].lower() for i in chosen]
    titled = bool(titles) and not any(map(heads_wavelengths, titles))
    axis = _band_numbers(chosen, titled, alphabetical=texts == sorted(texts))
    axis = axis or _wavelengths(chosen, unit, declared, named)
    if axis is None:
        return None
    is_named = axis.wavelengths is None and chosen[axis.cells[0]].numbered
    names = [line[cell] for cell in axis.cells] if is_named else ()
    return BandAxis(axis.cells, axis.wavelengths, axis.evidence + DECLARED * declared, names)


def _band_numbers(labels: dict[int, Label], titled: bool, alphabetical: bool) -> BandAxis | None:
    cells = list(labels)
    numbers = np.array([label.number for label in labels.values()])
    first = labels[cells[0]]
    if first.numbered and numbers.min() < 300:
        # Programs that sort columns by name put B11 before B2, and nir before red. Any other
        # short stack, such as B2, B3, B4, B8, B5, is in its raster's order.
        complete = np.array_equal(np.sort(numbers), np.arange(len(numbers)) + 1)
        if alphabetical or (complete and (first.style not in ("b", "colour") or len(cells) > 13)):
            cells = [cells[i] for i in np.argsort(numbers, kind="stable")]
        return BandAxis(cells, None, 6 + math.log2(len(cells)))
    whole = not first.unit and not np.any(numbers % 1) and np.all(np.diff(numbers) > 0)
    counted = numbers[0] <= 1 and np.all(np.diff(numbers) == 1)
    if whole and (counted or (numbers[0] < 100 and (titled or len(cells) > 20))):
        return BandAxis(cells, None, 0.5)
    return None


def _wavelengths(
    labels: dict[int, Label], unit: str, declared: bool, named: bool
) -> BandAxis | None:
    numbers = label_numbers(list(labels.values()))
    first = next(iter(labels.values()))
    wavelengths = to_nanometres(numbers, first.unit or unit)
    if wavelengths is None:
        return None
    steps = np.sign(np.diff(numbers))
    in_order = abs(steps.sum()) >= 0.8 * len(steps)
    in_nanometres = np.array_equal(wavelengths, np.round(numbers, 6))
    spread = wavelengths.max() / max(wavelengths.min(), 1e-9)
    distinct = len(np.unique(numbers)) > 0.9 * len(numbers)
    marked = bool(first.style) or (named and distinct and wavelengths.min() >= 300)
    plausible = 180 <= wavelengths.min() <= 15000 and spread > 1.02
    if not declared and not (plausible and (in_order or marked)):
        return None
    evidence = math.log2(len(numbers)) + 2 * in_nanometres + 2 * bool(first.style) + 2 * in_order
    return BandAxis(list(labels), wavelengths, evidence)
