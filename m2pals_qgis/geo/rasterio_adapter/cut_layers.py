"""Finds the cut vector files that pyogrio reads as whole, since it drops GDAL's complaints."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

from .. import failures

_FEATURE_A_LINE = (".geojsonl", ".geojsons")


def require_whole(path: str, layer: str) -> None:
    for header, size in _shapefiles(path, layer):
        claimed = 2 * int.from_bytes(header[24:28], "big")
        if size < claimed:
            reason = f"it holds {size:,} bytes, but its header claims {claimed:,}"
            raise failures.cannot_read(path, reason)
    if path.lower().endswith(_FEATURE_A_LINE) and os.path.isfile(path):
        text = Path(path).read_bytes().rstrip()
        try:
            json.loads(text.rpartition(b"\x1e" if b"\x1e" in text else b"\n")[2] or "{}")
        except ValueError:
            raise failures.cannot_read(path, "it ends within a feature") from None


def _shapefiles(path: str, layer: str) -> Iterator[tuple[bytes, int]]:
    """The header and the size of the layer's .shp, if it has one."""
    names = (f"{layer}.shp", f"{layer}.SHP")
    if path.startswith("/vsizip/"):
        inner = Path(path.removeprefix("/vsizip/"))
        for file in filter(zipfile.is_zipfile, (inner, *inner.parents)):
            with zipfile.ZipFile(file) as archive:
                for member in archive.infolist():
                    if os.path.basename(member.filename) in names:
                        with archive.open(member) as opened:
                            yield opened.read(100), member.file_size
    elif os.path.isdir(path) or path.lower().endswith((".shp", ".shx", ".dbf")):
        folder = Path(path) if os.path.isdir(path) else Path(path).parent
        for file in filter(Path.is_file, map(folder.joinpath, names)):
            with file.open("rb") as opened:
                yield opened.read(100), file.stat().st_size
