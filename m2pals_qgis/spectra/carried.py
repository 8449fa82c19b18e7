"""A model that travels inside an endmember table, in its last columns. A stored format.

It is JSON, compressed with zlib, written in base 64 and cut into cells that a spreadsheet can hold.
Each cell starts with `m2pals:VERSION:NUMBER/CELLS:`. It is only ever read as data.
"""

from __future__ import annotations

import json
import re
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import UnreadableFileError
from ..feedback import Feedback
from .library import Library, folded

VERSION = 1
_COLUMN = "model"
_CELL = re.compile(r"m2pals:(\d{1,4}):(\d{1,6})/\d{1,6}:")
_CELL_LENGTH = 30_000
_MOST_BYTES = 64 * 2**20


def with_carried(library: Library, carried: Mapping[str, Any]) -> Library:
    """`carried` holds JSON's types, and arrays of numbers."""
    if not carried:
        return library
    content = json.dumps({"endmembers": _identity(library), "model": carried}, default=_packed)
    text = b64encode(zlib.compress(content.encode())).decode()
    pieces = [text[at : at + _CELL_LENGTH] for at in range(0, len(text), _CELL_LENGTH)]
    cells = [f"m2pals:{VERSION}:{at + 1}/{len(pieces)}:{each}" for at, each in enumerate(pieces)]
    rows = len(library.names)
    cells += [""] * (-len(cells) % rows)
    columns = {
        _COLUMN + (f" (part {at // rows + 1})" if at else ""): cells[at : at + rows]
        for at in range(0, len(cells), rows)
    }
    return replace(library, attributes={**library.attributes, **columns})


def carried_by(library: Library, feedback: Feedback) -> dict[str, Any]:
    """Nothing for another tool's table, and with a warning for one that was edited."""
    cells = [
        (int(start[1]), int(start[2]), cell[start.end() :])
        for column, texts in library.attributes.items()
        for cell in (texts if folded(column).startswith(_COLUMN) else ())
        if (start := _CELL.match(cell))
    ]
    if not cells:
        return {}
    if max(cells)[0] > VERSION:
        raise UnreadableFileError(
            f"'{library.source}' was written by a later release of M2PALS. Update M2PALS, or "
            f"delete its '{_COLUMN}' columns to use its endmembers alone."
        )
    try:
        packed = b64decode("".join(cell[-1] for cell in sorted(set(cells))))
        text = zlib.decompressobj().decompress(packed, _MOST_BYTES)
        content = json.loads(text, object_hook=_unpacked)
        if _same(content["endmembers"], _identity(library)):
            return dict(content["model"])
    except (ValueError, TypeError, KeyError, RecursionError, zlib.error):
        pass
    feedback.warn(
        f"The materials, spectra or '{_COLUMN}' cells of '{library.source}' were changed after its "
        "run, so the run's model is not used, and fractions follow from the abundances alone. To "
        "compare dates, use the table as it was written."
    )
    return {}


def _identity(library: Library) -> list[tuple[str, float]]:
    lengths = np.sqrt(np.nansum(np.square(library.spectra, dtype=float), axis=1)).tolist()
    return sorted(zip(map(folded, library.column("material") or library.names), lengths))


def _same(stored: list[list[Any]], found: list[tuple[str, float]]) -> bool:
    """A spreadsheet may have rounded the values."""
    return len(stored) == len(found) and all(
        name == other and abs(length - measured) <= 1e-3 * length
        for (name, length), (other, measured) in zip(stored, found)
    )


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    stored = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
    return {
        "array": b64encode(stored.tobytes()).decode(),
        "type": stored.dtype.str,
        "shape": value.shape,
    }


def _unpacked(value: dict[str, Any]) -> Any:
    if value.keys() != {"array", "type", "shape"}:
        return value
    if not re.fullmatch(r"[<|][biuf][1248]", value["type"]):
        raise ValueError(value["type"])
    return np.frombuffer(b64decode(value["array"]), value["type"]).reshape(value["shape"]).copy()
