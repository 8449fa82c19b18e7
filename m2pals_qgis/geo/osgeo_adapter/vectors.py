"""Reads and writes layers and spreadsheets."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from osgeo import gdal, ogr

from .. import failures
from ..paths import vector_path
from ..protocol import SHEET_OPTIONS, VECTOR_DRIVERS, Feature, Layer
from .calls import failing_as, open_file, required, spatial_reference
from .configuration import configured, thread_options

_FIELD_TYPES = {str: ogr.OFTString, int: ogr.OFTInteger64, float: ogr.OFTReal}


def _layers(source: Any) -> list[Any]:
    return [source.GetLayer(index) for index in range(source.GetLayerCount())]


def list_layers(path: str) -> list[tuple[str, bool]]:
    source = open_file(vector_path(path), gdal.OF_VECTOR, "vector file")
    with failing_as(partial(failures.cannot_read, path)):
        return [(layer.GetName(), layer.GetGeomType() != ogr.wkbNone) for layer in _layers(source)]


def _value(feature: Any, index: int, kind: tuple[int, int]) -> object:
    if not feature.IsFieldSetAndNotNull(index):
        return None
    if kind[0] == ogr.OFTBinary:
        return bytes(feature.GetFieldAsBinary(index))
    value = feature.GetField(index)
    if kind == (ogr.OFTInteger, ogr.OFSTBoolean):
        return bool(value)
    if kind[0] in (ogr.OFTDate, ogr.OFTDateTime):
        # OGR's own form is 2020/01/31 12:00:00+02; this is ISO 8601.
        value = value.replace("/", "-").replace(" ", "T")
        zone = re.search(r"T.*([+-]\d\d):?(\d\d)?$", value)
        if zone:
            offset = f"{zone[1]}:{zone[2] or '00'}"
            return value[: zone.start(1)] + ("Z" if offset == "+00:00" else offset)
    return value


def _feature(feature: Any, fields: Sequence[str], kinds: Sequence[tuple[int, int]]) -> Feature:
    geometry = feature.GetGeometryRef()
    values = [_value(feature, index, kind) for index, kind in enumerate(kinds)]
    wkb = None if geometry is None else bytes(geometry.GetLinearGeometry().ExportToIsoWkb())
    return Feature(feature.GetFID(), wkb, dict(zip(fields, values)))


def read_layer(path: str, name: str) -> Layer:
    source = open_file(vector_path(path), gdal.OF_VECTOR, "vector file")
    with failing_as(partial(failures.cannot_read, path)):
        layer = required(source.GetLayerByName(name))
        fields = [field.GetName() for field in layer.schema]
        kinds = [(field.GetType(), field.GetSubType()) for field in layer.schema]
        features = [_feature(feature, fields, kinds) for feature in layer]
        crs = layer.GetSpatialRef()
        return Layer(name, crs.ExportToWkt() if crs else "", fields, features, path)


def read_sheets(path: str) -> dict[str, list[list[object]]]:
    if thread_options() is None:
        reason = f"GDAL {gdal.__version__} would guess at its header; save the sheet as CSV"
        raise failures.cannot_open(path, "spreadsheet", reason)
    with configured(SHEET_OPTIONS):
        source = open_file(path, gdal.OF_VECTOR, "spreadsheet")
        with failing_as(partial(failures.cannot_read, path)):
            return {
                sheet.GetName(): [
                    [row.GetField(index) for index in range(row.GetFieldCount())] for row in sheet
                ]
                for sheet in _layers(source)
            }


def write_layer(path: str, layer: Layer, geometry_type: str, field_types: Sequence[type]) -> None:
    driver = gdal.GetDriverByName(VECTOR_DRIVERS[os.path.splitext(path)[1].lower()])
    with failing_as(partial(failures.cannot_write, path)):
        target = required(driver.Create(path, 0, 0, 0, gdal.GDT_Unknown))
        crs = spatial_reference(layer.crs) if layer.crs else None
        options = ["ENCODING=UTF-8"] if driver.ShortName == "ESRI Shapefile" else []
        kind = getattr(ogr, f"wkb{geometry_type}")
        table = required(target.CreateLayer(layer.name, crs, kind, options))
        for name, field_type in zip(layer.fields, field_types):
            table.CreateField(ogr.FieldDefn(name, _FIELD_TYPES[field_type]))
        table.StartTransaction()
        for feature in layer.features:
            row = ogr.Feature(table.GetLayerDefn())
            for index, (name, field_type) in enumerate(zip(layer.fields, field_types)):
                if feature.attributes.get(name) is not None:
                    row.SetField(index, field_type(feature.attributes[name]))
            if feature.wkb is not None:
                row.SetGeometry(ogr.CreateGeometryFromWkb(feature.wkb))
            table.CreateFeature(row)
        table.CommitTransaction()
        del table, target
