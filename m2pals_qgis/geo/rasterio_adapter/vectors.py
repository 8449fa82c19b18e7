"""Reads and writes layers and spreadsheets."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np
from rasterio.crs import CRS

from .. import failures
from ..paths import vector_path
from ..protocol import SHEET_OPTIONS, VECTOR_DRIVERS, Feature, Layer
from .calls import failing_as, without_warnings
from .cut_layers import require_whole

# pyogrio takes every path for a URL, in which these have a meaning.
_URL_SYNTAX = re.compile(r"[;!\t]|^//")


@contextmanager
def _pyogrio(product_error: Callable[[object], Exception]) -> Iterator[Any]:
    # Imported late: it loads a second GDAL, which runs on rasters alone do not need.
    import pyogrio
    import pyogrio.raw

    with failing_as(product_error), without_warnings():
        yield pyogrio


@contextmanager
def _readable(path: str) -> Iterator[str]:
    """The path, or where pyogrio would misread it, that of a copy of the file and its sidecars."""
    path = vector_path(path)
    if not (_URL_SYNTAX.search(path) and os.path.exists(path)):
        yield path
        return
    file = Path(path)
    with tempfile.TemporaryDirectory(prefix="m2pals-") as folder:
        for part in file.parent.iterdir():
            if part.stem == file.stem:
                copy: Callable = shutil.copytree if part.is_dir() else shutil.copyfile
                copy(part, Path(folder, _URL_SYNTAX.sub("_", part.name)))
        yield os.path.join(folder, _URL_SYNTAX.sub("_", file.name))


@contextmanager
def _writable(path: str) -> Iterator[str]:
    if not _URL_SYNTAX.search(path):
        yield path
        return
    file = Path(path)
    with tempfile.TemporaryDirectory(prefix="m2pals-") as folder:
        yield os.path.join(folder, f"layer{file.suffix}")
        for part in Path(folder).iterdir():
            shutil.copyfile(part, file.with_suffix(part.suffix))


def _layers(pyogrio: Any, plain: str, path: str) -> dict[str, tuple[str, bool]]:
    """By name, each layer's name in `plain`, and whether it has geometry."""
    own_names = {Path(plain).stem: Path(path).stem}  # many formats name a layer after its file
    return {
        own_names.get(name, name): (name, kind is not None)
        for name, kind in pyogrio.list_layers(plain)
    }


def list_layers(path: str) -> list[tuple[str, bool]]:
    failure = partial(failures.cannot_open, path, "vector file")
    with _pyogrio(failure) as pyogrio, _readable(path) as plain:
        return [(name, facts[1]) for name, facts in _layers(pyogrio, plain, path).items()]


def _plain_values(column: np.ndarray, declared: str) -> list[object]:
    """pyogrio turns a column of integers or booleans with NULLs into floats with NaN."""
    values = [None if value is None or _is_nan(value) else value for value in column.tolist()]
    if str(declared).startswith(("int", "bool")):
        kind = bool if declared == "bool" else int
        return [None if value is None else kind(value) for value in values]
    return [value.tolist() if isinstance(value, np.ndarray) else value for value in values]


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and value != value


def _exact(read: Callable, field: str, column: np.ndarray, declared: str) -> np.ndarray:
    """Floats round integers past 2**53, so those are read again without their NULLs."""
    if declared != "int64" or column.dtype.kind != "f" or not (np.abs(column) >= 2**53).any():
        return column
    quoted = field.replace('"', '""')
    exact = column.astype(object)
    exact[~np.isnan(column)] = read(where=f'"{quoted}" IS NOT NULL', columns=[field])[3][0].tolist()
    return exact


def read_layer(path: str, name: str) -> Layer:
    with _pyogrio(partial(failures.cannot_read, path)) as pyogrio, _readable(path) as plain:
        require_whole(vector_path(path), name)
        inner = name if plain == path else _layers(pyogrio, plain, path).get(name, (name,))[0]
        read = partial(pyogrio.raw.read, plain, layer=inner)
        meta, fids, geometries, columns = read(return_fids=True, datetime_as_string=True)
        crs = CRS.from_user_input(meta["crs"]).to_wkt() if meta["crs"] else ""
        fields = [str(field) for field in meta["fields"]]
        values = [
            _plain_values(_exact(read, field, column, declared), declared)
            for field, column, declared in zip(fields, columns, meta["dtypes"])
        ]
    features = [
        Feature(
            int(fid),
            None if geometries is None else geometries[index],
            {field: column[index] for field, column in zip(fields, values)},
        )
        for index, fid in enumerate(fids)
    ]
    return Layer(name, crs, fields, features, path)


def read_sheets(path: str) -> dict[str, list[list[object]]]:
    with _pyogrio(partial(failures.cannot_open, path, "spreadsheet")) as pyogrio:
        earlier = {key: pyogrio.get_gdal_config_option(key) for key in SHEET_OPTIONS}
        pyogrio.set_gdal_config_options(SHEET_OPTIONS)
        try:
            sheets = [read_layer(path, name) for name, _ in list_layers(path)]
        finally:
            pyogrio.set_gdal_config_options(earlier)
    return {
        sheet.name: [list(row.attributes.values()) for row in sheet.features] for sheet in sheets
    }


def write_layer(path: str, layer: Layer, geometry_type: str, field_types: Sequence[type]) -> None:
    columns: list[np.ndarray] = []
    nulls = []
    for name, field_type in zip(layer.fields, field_types):
        values = [feature.attributes.get(name) for feature in layer.features]
        filled = [field_type() if value is None else field_type(value) for value in values]
        columns.append(np.array(filled, dtype=object if field_type is str else field_type))
        nulls.append(np.array([value is None for value in values], dtype=bool))
    driver = VECTOR_DRIVERS[os.path.splitext(path)[1].lower()]
    with _pyogrio(partial(failures.cannot_write, path)) as pyogrio, _writable(path) as plain:
        pyogrio.raw.write(
            plain,
            np.array([feature.wkb for feature in layer.features], dtype=object),
            columns,
            list(layer.fields),
            field_mask=nulls,
            layer=layer.name,
            driver=driver,
            geometry_type=geometry_type,
            crs=layer.crs or None,
            # Older QGIS warns about newer versions of the format.
            dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,
        )
