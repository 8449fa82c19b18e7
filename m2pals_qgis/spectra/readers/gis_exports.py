"""Spectra as other image programs export them: ENVI's regions, and SCP's signatures."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...geo.envi_rois import parse_rois
from ..band_names import band_keys, counts_from_one
from ..library import Library
from ..limits import check_size
from ..wavelengths import to_nanometres
from .cells import NoSpectraError

_NUMBER = r" *(-?\d+\.?\d*(?:e[+-]?\d+)?|nan) *"
_SIGNATURE_ROW = re.compile(rf"{_NUMBER}[,;\t]{_NUMBER}[,;\t]{_NUMBER}[,;\t]?", re.IGNORECASE)
_SIGNATURE_FILE = re.compile(r"\d+_(.+?)_\d+_(.+)")
_LONGEST_SIGNATURE = 200_000  # characters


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


def read_signature(path: Path, text: str) -> Library | None:
    """The Semi-Automatic Classification Plugin writes value, wavelength and deviation, with no
    header. None for any other text, such as a table that starts with its wavelengths."""
    if len(text) > _LONGEST_SIGNATURE:
        return None
    rows = [_SIGNATURE_ROW.fullmatch(line) for line in text.split("\n") if line.strip(" ,;\t")]
    if len(rows) < 3 or not all(rows):
        return None
    values, axis, spread = np.array([row.groups() for row in rows if row], dtype=float).T
    if not np.all(np.diff(axis) > 0) or np.any(spread < 0):
        return None
    wavelengths, counted = to_nanometres(axis), np.array_equal(axis, np.arange(len(axis)) + 1)
    if not counted and (wavelengths is None or wavelengths[0] < 300 or np.ptp(wavelengths) < 100):
        return None
    named = _SIGNATURE_FILE.fullmatch(path.stem)
    rival = to_nanometres(values) if abs(np.sign(np.diff(values)).sum()) == len(rows) - 1 else None
    is_named = named or "signature" in path.stem.lower()
    if rival is not None and not is_named:
        return None
    # The file is named after the macroclass and the class, each with its number.
    material, name = named.groups() if named else (path.stem, path.stem)
    attributes = {"name": [name], "material": [material]}
    return Library([name], values[None], wavelengths, attributes=attributes, source=path.name)
