"""Writes vector files, and makes sure that they are whole."""

from __future__ import annotations

from collections.abc import Sequence

from ..core.errors import UnreadableFileError
from . import failures
from .backend import backend
from .protocol import Layer

RESERVED_FIELDS = ("fid", "geom")  # a GeoPackage keeps these for itself


def write_layer(path: str, layer: Layer, geometry_type: str, field_types: Sequence[type]) -> None:
    """OGR writes much only as the file closes, and then a full disk goes unreported."""
    backend().write_layer(path, layer, geometry_type, field_types)
    try:
        names = [name for name, _ in backend().list_layers(path)]
        counts = [len(backend().read_layer(path, name).features) for name in names]
    except UnreadableFileError:
        counts = []
    if len(layer.features) not in counts:
        raise failures.cannot_write(path, "it does not read back")


def field_type(values: Sequence[object]) -> type:
    kinds = {type(value) for value in values if value is not None}
    if kinds and kinds <= {int, bool}:
        return int
    return float if kinds and kinds <= {int, float} else str
