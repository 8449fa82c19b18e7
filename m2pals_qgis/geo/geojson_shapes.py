"""GDAL drops a malformed GeoJSON geometry, or one of its parts or holes, often without a word."""

from __future__ import annotations

import json
import math
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..core.errors import UnreadableFileError

_WHOLE, _BY_LINE = (".geojson", ".json"), (".geojsonl", ".geojsons")
# How many lists lie around a position.
_NESTING = {
    "point": 0,
    "multipoint": 1,
    "linestring": 1,
    "multilinestring": 2,
    "polygon": 2,
    "multipolygon": 3,
}


def require_sound_shapes(path: str) -> None:
    if not (path.lower().endswith(_WHOLE + _BY_LINE) and os.path.isfile(path)):
        return
    numbers = count(1)

    def checked(entry: dict) -> dict | None:
        if entry.get("type") != "Feature":
            return entry
        number = next(numbers)
        if not _is_sound(entry.get("geometry")):
            raise _malformed(path, number)
        return None  # so that only one feature is in memory

    data = Path(path).read_bytes().replace(b"\x1e", b"")
    for text in data.splitlines() if path.lower().endswith(_BY_LINE) else [data]:
        # What is no plain JSON is for GDAL to judge.
        with suppress(json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            json.loads(text, object_hook=checked)


def _malformed(path: str, number: int) -> UnreadableFileError:
    return UnreadableFileError(
        f"Feature {number} of '{path}', counted from 1, has a malformed geometry: its coordinates "
        "are no pairs of numbers, or are not nested as its type needs. Correct it, or export the "
        "layer again."
    )


def _is_sound(shape: object) -> bool:
    if not isinstance(shape, dict):
        return shape is None
    if isinstance(members := shape.get("geometries"), list):
        return all(map(_is_sound, members))
    nesting = _NESTING.get(str(shape.get("type")).lower())
    return nesting is not None and _holds_positions(shape.get("coordinates"), nesting)


def _holds_positions(value: object, nesting: int) -> bool:
    if not isinstance(value, list):
        return False
    if nesting:
        return all(_holds_positions(each, nesting - 1) for each in value)
    are_numbers = all(isinstance(number, (int, float)) for number in value[:3])
    return len(value) != 1 and are_numbers and all(abs(number) < math.inf for number in value[:2])
