"""The forms in which a source is named: `FILE|layername=NAME`, archives and subdatasets."""

from __future__ import annotations

import os

_LAYER = "|layername="


def split_layer(source: str | os.PathLike) -> tuple[str, str]:
    """The file of `FILE` or `FILE|layername=NAME`, and the layer's name or an empty one."""
    path, _, layer = os.fspath(source).partition(_LAYER)
    return path, layer


def with_layer(path: str, layer: str | None) -> str:
    return f"{path}{_LAYER}{layer}" if layer else path


def vector_path(path: str) -> str:
    """GDAL looks for layers in a ZIP only when it is told to."""
    is_zip = path.lower().endswith(".zip") and os.path.isfile(path)
    return f"/vsizip/{os.path.abspath(path)}" if is_zip else path
