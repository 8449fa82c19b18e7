"""How a raster is stored, and so how it is read fastest."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from contextlib import closing
from statistics import median_low
from typing import NamedTuple

from ..core.errors import M2palsError
from .archives import beside
from .backend import backend
from .protocol import Dataset
from .tiff_blocks import tiff_blocks
from .unpacking import needs_unpacking

_DEEPEST_VRT = 4
_SOURCES_SEEN = 16
_SMALL_TILE_VALUES = 2**21
# GDAL keeps a hundred of a VRT's files open, for all threads, and reads them band by band. A
# window over more than its thread's share would open each again for every band.
_TILES_A_WINDOW = 3, 4
# Most of the time to open a small GeoTIFF goes to its folder's list and to its CRS.
_QUICK_OPENING = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE", "GDAL_GEOREF_SOURCES": "PAM"}
# In GDAL's own writing of a VRT: a source's file, and its boxes in that file and in the VRT.
_SOURCE = re.compile(
    r'Source\b[^<>]*>\s*<SourceFilename relativeToVRT="(.)"[^>]*>([^<]*)<(.*?)</\w+Source>', re.S
)
_BOX = re.compile(r'<(?:Src|Dst)Rect[^>]*xSize="([^"]*)" ySize="([^"]*)"')


class Storage(NamedTuple):
    """`block` is the rows and columns that can only be read or decoded together.

    `by_pixel` is for reading, and `options` for opening. Reading plain data in the file's own
    order, past GDAL's cache, is several times as fast as the default. A mosaic of many files
    limits a window to the `largest` rows and columns.
    """

    block: tuple[int, int]
    by_pixel: bool = False
    options: Mapping[str, str] = {}
    largest: tuple[int, int] | None = None


def storage_of(dataset: Dataset, depth: int = 0) -> Storage:
    """Of the plain copy, if the raster gets one. A VRT's sources do not."""
    structure = dataset.tags(domain="IMAGE_STRUCTURE")
    by_pixel = structure.get("INTERLEAVE") == "PIXEL"
    if dataset.driver == "GTiff" and "COMPRESSION" not in structure and tiff_blocks(dataset.path):
        return Storage(dataset.block_shape, by_pixel, {"GTIFF_DIRECT_IO": "YES"})
    if dataset.driver == "ENVI" or (not depth and needs_unpacking(dataset)):
        # Only for BSQ: with this option GDAL 3.6 returns other bands' lines from a BIL file.
        options = {"GDAL_ONE_BIG_READ": "YES"} if structure.get("INTERLEAVE") == "BAND" else {}
        return Storage((1, dataset.grid.width), by_pixel, options)
    if dataset.driver == "VRT" and depth < _DEEPEST_VRT:
        return _of_sources(dataset, depth)
    return Storage(dataset.block_shape)


class _Source(NamedTuple):
    """Rows and columns: of its box in the VRT, and of the VRT for one of its own."""

    path: str
    shape: tuple[int, int]
    zoom: tuple[float, float]


def _of_sources(vrt: Dataset, depth: int) -> Storage:
    """A VRT reports blocks of its own, but the work is in decoding those of its sources."""
    sources, largest = _sources(vrt), None
    partial = [each.shape for each in sources if each.shape != (vrt.grid.height, vrt.grid.width)]
    if len(partial) > _SOURCES_SEEN:
        rows, cols = (median_low(sides) for sides in zip(*partial))
        largest = rows * _TILES_A_WINDOW[0], cols * _TILES_A_WINDOW[1]
        if rows * cols * len(vrt.bands) <= _SMALL_TILE_VALUES:
            are_tiffs = all(each.path.lower().endswith((".tif", ".tiff")) for each in sources)
            return Storage((rows, cols), False, _QUICK_OPENING if are_tiffs else {}, largest)
    blocks = []
    for source in sources[:_SOURCES_SEEN]:
        try:
            with closing(backend().open_raster(source.path)) as dataset:
                inner = storage_of(dataset, depth + 1)
        except M2palsError:
            return Storage(vrt.block_shape)  # reading the pixels reports it
        blocks.append((inner.block[0] * source.zoom[0], inner.block[1] * source.zoom[1]))
        largest = largest or inner.largest
    rows, cols = (max(round(max(sides)), 1) for sides in zip(*blocks or [vrt.block_shape]))
    return Storage((rows, cols), largest=largest)


def _sources(vrt: Dataset) -> list[_Source]:
    described = {name: (flag, rest) for flag, name, rest in _SOURCE.findall(vrt.vrt_xml() or "")}
    sources = []
    for name, (is_relative, rest) in described.items():
        path = beside(vrt.path, html.unescape(name)) if is_relative == "1" else html.unescape(name)
        boxes = [(max(float(rows), 1), max(float(cols), 1)) for cols, rows in _BOX.findall(rest)]
        own, shown = boxes if len(boxes) == 2 else [(vrt.grid.height, vrt.grid.width)] * 2
        shape = round(shown[0]), round(shown[1])
        sources.append(_Source(path, shape, (shown[0] / own[0], shown[1] / own[1])))
    return sources
