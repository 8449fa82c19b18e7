"""The material and count of each value of a label raster."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core.errors import AmbiguousInputError, MissingFieldError, UnreadableFileError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.category_reading import Attributes, is_word, read_categories, whole_number
from ..geo.opening import open_layer
from ..geo.paths import split_layer
from ..geo.protocol import VECTOR_DRIVERS, Dataset, Layer
from ..settings.dictionaries import DictionarySettings
from ..settings.types import Source
from ..spectra.readers.text import read_text, split_cells
from .names import COUNT_FIELDS, MATERIAL_FIELDS, as_name, find_field

_LABEL_FIELDS = ("label", "value", "code", "class_id", "classvalue", "gridcode", "dn", "id")
_COMMENT = re.compile(r"#(?!([0-9a-fA-F]{6}|N/A|[A-Z/0]+[!?])$)")  # no colour or formula's error
_SETTING = "LABEL_NAMES, --label-names"

Row = Mapping[str, object]
LabelName = tuple[str, str]  # material and count; either may be empty


def label_names(
    dataset: Dataset,
    table: Source | None,
    settings: DictionarySettings,
    feedback: Feedback,
) -> dict[int, LabelName]:
    """From `table`, or else from what the raster says of itself. Empty if it says nothing."""
    if table:
        title = table.name if isinstance(table, Layer) else os.path.basename(table)
        attributes, place = _by_label(_rows(table), title), f"'{title}'"
    else:
        attributes, own = read_categories(dataset)
        place = f"the {own} of '{os.path.basename(dataset.path)}'"
    if not attributes:
        return {}
    rows = list(attributes.values())
    fields = list(rows[0])
    worded = [field for field in fields if any(is_word(row.get(field)) for row in rows)]
    material = find_field(fields, [settings.material_field]) or find_field(
        worded, (*MATERIAL_FIELDS, *worded)
    )
    if material is None:
        raise MissingFieldError(f"{place} has no column of names. Add one called material.")
    count = find_field(fields, (settings.count_field, *COUNT_FIELDS))
    feedback.note(f"The labels' names come from {place}, column '{material}'.")
    return {
        label: (as_name(row.get(material)), as_name(row.get(count or "")))
        for label, row in attributes.items()
    }


def _rows(table: Source) -> dict[str, Row]:
    """By their place, as a message would name it."""
    if isinstance(table, Layer):
        return {f"feature {each.fid}": each.attributes for each in table.features}
    path, layer = split_layer(table)
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".ods"):
        sheets = backend().read_sheets(path)
        return _under_header(sheets.get(layer) or next(iter(sheets.values()), []))
    if suffix not in (*VECTOR_DRIVERS, ".dbf"):
        return _under_header(split_cells(read_text(Path(path)), Path(path).name))
    layers = backend().list_layers(path)
    return _rows(
        backend().read_layer(path, layers[0][0]) if len(layers) == 1 else open_layer(table)
    )


def _under_header(cells: Sequence[Sequence[object]]) -> dict[str, Row]:
    """Titles, comments and notes are passed over: they fill one cell, or start with #."""
    rows = {}
    for number, row in enumerate(cells, 1):
        filled = list(filter(None, map(as_name, row)))
        if filled and not _COMMENT.match(filled[0]) and (len(filled) > 1 or not is_word(filled[0])):
            rows[number] = list(map(as_name, row))
    first = next(
        (at for at, row in rows.items() if any(whole_number(c) is not None for c in row)), 0
    )
    headers = [at for at, row in rows.items() if find_field(row, _LABEL_FIELDS)]
    if headers:
        # A title may hold one of those words too.
        start = max((at for at in headers if at < first), default=headers[0])
        header = rows[start]
    elif first and len(rows[first]) == 2 and whole_number(rows[first][0]) is not None:
        start, header = first - 1, ["label", "material"]
    else:
        start = min(rows, default=0)
        header = rows.get(start, [])
    return {f"row {at}": dict(zip(header, row)) for at, row in rows.items() if at > start}


def _by_label(rows: Mapping[str, Row], title: str) -> Attributes:
    fields = list(dict.fromkeys(field for row in rows.values() for field in row))
    # A column called label may hold the names, beside one of numbers.
    numeric = [
        each for each in fields if 2 * sum(is_word(r.get(each)) for r in rows.values()) <= len(rows)
    ]
    column = find_field(numeric, _LABEL_FIELDS)
    if column is None:
        raise MissingFieldError(
            f"'{title}' has no column of label numbers. Give a table ({_SETTING}) with the columns "
            f"label and material. It has: {listed(fields) or 'no rows'}."
        )
    found: Attributes = {}
    for place, row in rows.items():
        label = whole_number(row.get(column))
        if label is None and as_name(row.get(column)):
            raise UnreadableFileError(
                f"In {place} of '{title}', the {column} '{as_name(row[column])}' is not a whole "
                f"number. Correct it, or delete the row ({_SETTING})."
            )
        others = {key: row.get(key) for key in fields if key != column}
        if label is not None and found.setdefault(label, others) != others:
            raise AmbiguousInputError(
                f"'{title}' has different rows for the label {label}. Keep one ({_SETTING})."
            )
    return found
