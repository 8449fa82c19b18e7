"""The material and count of each value of a label raster."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..core.errors import AmbiguousInputError, MissingFieldError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.category_reading import Attributes, is_word, read_categories, whole_number
from ..geo.opening import open_layer
from ..geo.protocol import VECTOR_DRIVERS, Dataset, Layer
from ..settings.dictionaries import DictionarySettings
from ..spectra.readers.text import read_text, split_cells
from .names import COUNT_FIELDS, MATERIAL_FIELDS, as_name, find_field

_LABEL_FIELDS = ("label", "value", "code", "class_id", "classvalue", "gridcode", "dn", "id")
_SETTING = "LABEL_NAMES, --label-names"

Row = Mapping[str, object]
LabelName = tuple[str, str]  # material and count; either may be empty


def label_names(
    dataset: Dataset,
    table: str | os.PathLike | Layer | None,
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


def _rows(table: str | os.PathLike | Layer) -> list[Row]:
    if isinstance(table, Layer):
        return [feature.attributes for feature in table.features]
    path = os.fspath(table)
    suffix = Path(path.partition("|")[0]).suffix.lower()
    if suffix in (".xlsx", ".ods"):
        return _under_header(next(iter(backend().read_sheets(path).values()), []))
    if suffix not in (*VECTOR_DRIVERS, ".dbf"):
        return _under_header(split_cells(read_text(Path(path)), Path(path).name))
    layers = backend().list_layers(path.partition("|")[0])
    return _rows(backend().read_layer(path, layers[0][0]) if len(layers) == 1 else open_layer(path))


def _under_header(cells: Sequence[Sequence[object]]) -> list[Row]:
    cells = [row for row in cells if any(map(as_name, row))]
    if cells and len(cells[0]) == 2 and whole_number(cells[0][0]) is not None:
        cells = [("label", "material"), *cells]
    return [dict(zip(map(as_name, cells[0]), row)) for row in cells[1:]]


def _by_label(rows: Sequence[Row], title: str) -> Attributes:
    fields = list(rows[0]) if rows else []
    numeric = [each for each in fields if not any(is_word(row.get(each)) for row in rows)]
    column = find_field(numeric, _LABEL_FIELDS)
    if column is None:
        raise MissingFieldError(
            f"'{title}' has no column of label numbers. Give a table ({_SETTING}) with the columns "
            f"label and material. It has: {listed(fields) or 'no rows'}."
        )
    found: Attributes = {}
    for row in rows:
        label = whole_number(row.get(column))
        others = {key: row[key] for key in row if key != column}
        if label is not None and found.setdefault(label, others) != others:
            raise AmbiguousInputError(
                f"'{title}' has different rows for the label {label}. Keep one ({_SETTING})."
            )
    return found
