"""Lists and ranges of bands and wavelengths, as users type them."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np

from ..core.errors import SettingError
from .readers.envi_header import numbers_in, parse_header
from .readers.text import read_text
from .wavelengths import SHORTEST

_UNIT = r"nm|nanomet(?:er|re)s?|[uµμ]m|microns?|micromet(?:er|re)s?"
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_RANGE = re.compile(rf"{_NUMBER}?(?:(-){_NUMBER}?)?")


def parse_list(text: str, field: str, setting: str) -> np.ndarray:
    """Numbers, typed out or in a file. Of an ENVI header, the `field` is taken."""
    if os.path.isfile(text):
        text = read_text(Path(text))
        if text.lstrip().upper().startswith("ENVI"):
            values = numbers_in(parse_header(text).get(field, ""))
            text = "" if values is None else " ".join(map(str, values))
        text = re.sub(r"\A\s*[^\W\d].*\n", "", text)
    items = _items(text)
    if not items or not all(re.fullmatch(rf"{_NUMBER}(e[+-]?\d\d?)?", item) for item in items):
        raise SettingError(
            f"'{text[:60]}' ({setting}) is neither a list of numbers, such as 490,560,665, "
            "nor a file that holds one."
        )
    return np.array(items, dtype=float)


def count_listed(text: str) -> int:
    """How many wavelengths or band names are typed out, or are in a file."""
    if os.path.isfile(text):
        return len(parse_list(text, "wavelength", "WAVELENGTHS, --wavelengths"))
    return len(_items(text))


def parse_band_numbers(text: str, count: int) -> np.ndarray:
    """A mask over `count` bands, from `1-3, 104, 220-`."""
    setting = "BAD_BANDS, --bad-bands"
    chosen = np.zeros(count, dtype=bool)
    for low, high in _ranges(text, setting, "1-3,104-113"):
        low, high = 1 if low is None else low, count if high is None else high
        if low % 1 or high % 1 or not 1 <= low <= high <= count:
            raise SettingError(
                f"'{text}' ({setting}) must hold band numbers from 1 to {count}. "
                "For wavelengths, use EXCLUDE, --exclude."
            )
        chosen[int(low) - 1 : int(high)] = True
    return chosen


def parse_wavelength_ranges(text: str, wavelengths: np.ndarray) -> np.ndarray:
    """A mask over the bands, from `1340-1460, >2400` in nanometres or micrometres.

    A single wavelength stands for the band nearest to it.
    """
    chosen = np.zeros(len(wavelengths), dtype=bool)
    for ends in _ranges(text, "EXCLUDE, --exclude", "1340-1460,1790-1960"):
        factor = 1e3 if all(end < SHORTEST for end in ends if end is not None) else 1.0
        low, high = (None if end is None else round(end * factor, 6) for end in ends)
        if low is not None and low == high:
            distances = np.abs(wavelengths - low)
            chosen |= distances <= min(distances.min(), 0.025 * low)
        else:
            chosen |= (wavelengths >= (low or 0)) & (wavelengths <= (high or np.inf))
    return chosen


def _ranges(text: str, setting: str, example: str) -> list[tuple[float | None, float | None]]:
    plain = re.sub(_UNIT, "", text.lower())
    plain = re.sub(r"(?<=\d)\s*(-|–|—|\.\.|:|to)\s*(?=\.?\d)", "-", plain)
    plain = re.sub(r"[<≤]=?\s*", "-", re.sub(r"[>≥]=?\s*([\d.]+)", r"\1-", plain))
    ranges: list[tuple[float | None, float | None]] = []
    for item in _items(plain):
        match = _RANGE.fullmatch(item)
        if not match or not (match[1] or match[3]):
            raise SettingError(f"'{text}' ({setting}) is no list of ranges, such as {example}.")
        low, high = (float(end) if end else None for end in (match[1], match[3]))
        if low is not None and high is not None:
            low, high = sorted((low, high))
        ranges.append((low, high if match[2] else low))
    return ranges


def _items(text: str) -> list[str]:
    text = re.sub(rf"{_UNIT}|[\[\](){{}}]", " ", text.lower())
    # `0,45; 0,56` and `1,34-1,46` have decimal commas, and `450,560` has none.
    if "." not in text and re.match(r"\s*(0,\d|\d,\d+-\d,\d+(\s|;|$)|\d+,\d+\s*[;\n]\s*\d)", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return re.findall(r"[^,;\s]+", text)
