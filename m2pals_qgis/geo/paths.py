"""The forms in which a source is named: `FILE|layername=NAME`, archives and subdatasets."""

from __future__ import annotations

import os
import re
from pathlib import Path

_LAYER = "|layername="
_WRAPPED = re.compile(
    r"/vsi(?:zip|tar|gzip|7z|rar)/(?:\{(.+)\}.*|(.+))"
    r"|/vsisubfile/[\d_]+,(.+)"
    r"|(?:(?:zip|tar|gzip|file|vrt)\+?)+://(.+)"
    r'|\w\w+:(?:[^"]*"(.+?)".*|(?!//)(.+))'  # a subdataset, as in NETCDF:"FILE":NAME
)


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


def local_file(name: str, folder: str = "") -> Path | None:
    """The file or folder on disk that holds a source. Relative names start at `folder`."""
    if os.path.exists(plain := os.path.join(folder, name)):
        return Path(os.path.abspath(plain))
    if found := _WRAPPED.fullmatch(name):
        inner = next(filter(None, found.groups()))
        if whole := local_file(inner, folder):
            return whole
        # The name goes on inside the file, after one of these.
        heads = (inner[: cut.start()] for cut in re.finditer(r"[/\\:!?]", inner))
        files = (Path(os.path.abspath(os.path.join(folder, head))) for head in heads)
        return next(filter(os.path.isfile, files), None)
    return None
