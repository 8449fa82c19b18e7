"""Headings that name a band: `450`, `450nm`, `0,45`, `X450`, `wl_450`, `B3`, `Band 1 (450 nm)`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

METADATA_MARK = " (metadata)"
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[+-]?\d{1,2})?|(?<![a-z])\.\d+)"
_UNIT = r"(nm|nanomet(?:er|re)s?|[uµμ]m|microns?|micromet(?:er|re)s?)"
_BAND_WORD = r"(?:(?:[a-z]+[ _])?(?:b|band|bande|banda)|ch|channel|kanal|layer)"
_NUMBERED = re.compile(rf"({_BAND_WORD})[ _.#-]*(\d{{1,5}})(a?)")
# B1_sre and B1_mean, but not the spread or the unit of a band.
_SUFFIXED = re.compile(
    r"((?:[a-z]+_)?b(?:and)?)_?(\d\d?)(a?)[_.](?!s[td]|var|err|[nuµμ]m)([a-z]+|\d0m)"
)
_PREFIXED = re.compile(rf"([^\W\d][^\d]{{0,24}}?)??{_NUMBER}[ _.]*[(\[]?{_UNIT}?[)\]]?")
_THOUSANDS = re.compile(r"([1-9]\d?)(?:[ '’]|[.,](?=\d{3}[.,]))(\d{3}(?:[.,]\d+)? ?(?:nm)?)")
_UNDERSCORED = re.compile(r"(?<=\d)_(?=\d+[ _]*[a-zµμ]*$)")
_WITH_UNIT = re.compile(rf"(?<![\d.,]){_NUMBER} ?{_UNIT}(?![a-z])")
_BRACKETED = re.compile(rf"{_BAND_WORD}[ _]*\d+ *\({_NUMBER}\)")
_RANGE = re.compile(r"\d ?[-–] ?\d[\d.,]* ?[nuµμ]m")
_SUFFIX = re.compile(r"(?<=\d)[ _.](ref|refl|rfl|reflectance)$")
_COLOUR_ORDER = ("coastal", "aerosol", "blue", "green", "yellow", "red", "rededge", "nir", "swir")
_COLOURS = re.compile(r"(coastal|aerosol|blue|green|yellow|red)|b?(red[ _]?edge|nir|swir)[ _]?\d*")
_WAVELENGTH_PREFIX = re.compile(
    r"|x|r|w|f|wl|wv|wvl|nm|um|ref|refl|rfl|rrs|rho|reflectance|wave|wavelength|lambda|λ"
)


class Label(NamedTuple):
    """Labels of one table share a `style`. `numbered` ones may count bands: `B3`, but `B450`."""

    style: str
    number: float
    unit: str = ""
    numbered: bool = False
    may_be_thousands: bool = False


def parse_label(text: str) -> Label | None:
    if len(text) > 120 or text.endswith(METADATA_MARK):
        return None
    text = _SUFFIX.sub("", unicodedata.normalize("NFKC", text).strip().lower())
    if match := _THOUSANDS.fullmatch(text):
        text = match[1] + match[2]
    if match := _NUMBERED.fullmatch(text):
        return Label(match[1], int(match[2]) + 0.5 * bool(match[3]), numbered=True)
    if match := _SUFFIXED.fullmatch(text):
        style = match[1] if match[4][0].isdigit() else f"{match[1]} {match[4]}"
        return Label(style, int(match[2]) + 0.5 * bool(match[3]), numbered=True)
    if match := _COLOURS.fullmatch(text):
        colour = re.sub("[ _]", "", match[1] or match[2])
        return Label("colour", _COLOUR_ORDER.index(colour), numbered=True)
    if match := _BRACKETED.fullmatch(text):
        return Label("bracketed", _number(match[1]))
    if match := _PREFIXED.fullmatch(_UNDERSCORED.sub(".", text)):
        prefix, number, unit = (match[1] or "").strip(" _.-:@("), _number(match[2]), match[3] or ""
        grouped = bool(re.fullmatch(r"[1-9]\d?[.,]\d{3}", match[2]))
        if unit:
            return Label("phrase" if prefix else "unit", number, unit, may_be_thousands=grouped)
        # `level_1` and `site 12` are no bands, but `albedo_450` is one.
        if _WAVELENGTH_PREFIX.fullmatch(prefix) or number >= 300 or number % 1:
            return Label(prefix, number, may_be_thousands=grouped)
    if (match := _WITH_UNIT.search(text)) and not _RANGE.search(text):
        return Label("phrase", _number(match[1]), match[2])
    return None


def label_numbers(labels: Sequence[Label]) -> np.ndarray:
    """Among headings such as 850 and 950, `1.250` or `1,250` is 1250."""
    numbers = np.array([label.number for label in labels], dtype=float)
    grouped = np.array([label.may_be_thousands for label in labels])
    in_hundreds = np.any((numbers >= 300) & (numbers < 1000))
    return np.where(grouped & in_hundreds, np.round(numbers * 1e3), numbers)


def _number(text: str) -> float:
    return float(text.replace(",", "."))
