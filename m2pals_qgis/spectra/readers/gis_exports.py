"""Spectra as other image programs export them: ENVI's regions, and SCP's signatures."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...geo.envi_rois import parse_rois
from ..band_names import band_keys, counts_from_one
from ..library import Library
from ..limits import check_size
from ..wavelengths import to_nanometres
from .cells import NoSpectraError
from .numbers import is_missing, is_number, parse_numbers

_SIGNATURE_FILE = re.compile(r"\d+_(.+?)_\d+_(.+)")
_LONGEST_SIGNATURE = 3000  # rows


def read_rois(path: Path, text: str) -> Library:
    """Each pixel is a spectrum of its region's material."""
    rois = parse_rois(text, path.name)
    if not rois.bands:
        raise NoSpectraError(
            f"{path.name} has the places of its pixels, and no values. Give it as areas, or "
            "export it with the band values."
        )
    check_size(path.name, len(rois.names), len(rois.bands))
    seen: Counter[str] = Counter()
    names = []
    for material in rois.names:
        seen[material] += 1
        names.append(f"{material} {seen[material]}")
    return Library(
        names=names,
        spectra=rois.values[:, len(rois.places) :],
        attributes={"name": names, "material": rois.names},
        source=path.name,
        # ENVI calls the bands of any image B1, B2 and so on.
        band_names=() if counts_from_one(band_keys(rois.bands) or ()) else rois.bands,
    )


def read_signature(path: Path, rows: Sequence[Sequence[str]]) -> Library | None:
    """The Semi-Automatic Classification Plugin writes value, wavelength and deviation, with no
    header. None for any other table, such as a table that starts with its wavelengths."""
    if len(rows) > _LONGEST_SIGNATURE:
        return None
    # A title has one or two cells, and a header has three.
    body = [
        row
        for row in rows
        if sum(map(bool, row)) > 2
        or any(map(is_number, row[:1]))
        or (len(row) > 2 and not row[0] and is_number(row[1]))
    ]
    if len(body) < 3 or any(len(row) < 3 or any(row[3:]) for row in body):
        return None
    cells = [cell.strip() for row in body for cell in row[:3]]
    if not all(is_number(cell) or is_missing(cell) for cell in cells):
        return None
    values, axis, spread = parse_numbers(cells, lambda _: path.name).reshape(-1, 3).T
    if not np.all(np.diff(axis) > 0) or np.any(spread < 0):
        return None
    wavelengths, counted = to_nanometres(axis), np.array_equal(axis, np.arange(len(axis)) + 1)
    if not counted and (wavelengths is None or wavelengths[0] < 300 or np.ptp(wavelengths) < 100):
        return None
    named = _SIGNATURE_FILE.fullmatch(path.stem)
    rival = to_nanometres(values) if abs(np.sign(np.diff(values)).sum()) == len(rows) - 1 else None
    is_named = named or "signature" in path.stem.lower()
    if rival is not None and not (is_named and values.max() < 100):
        return None
    # The file is named after the macroclass and the class, each with its number.
    material, name = named.groups() if named else (path.stem, path.stem)
    attributes = {"name": [name], "material": [material]}
    return Library([name], values[None], wavelengths, attributes=attributes, source=path.name)
