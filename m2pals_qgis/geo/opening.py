"""Opens a user's raster or vector file, and refuses what GDAL would misread in silence."""

from __future__ import annotations

import os
import re
import zlib

import numpy as np

from ..core.errors import AmbiguousInputError, UnreadableFileError
from ..feedback import Feedback
from .archives import read_metadata
from .backend import backend
from .cubes import require_bands_first
from .envi_rois import is_roi_text, roi_layer
from .geojson_shapes import require_sound_shapes
from .grid import Grid
from .paths import split_layer, with_layer
from .protocol import Dataset, Layer

MAX_BANDS = 4_000
MAX_PIXELS = 100_000_000_000
_ENVI_DATA_SUFFIXES = ("", ".bsq", ".bil", ".bip", ".img", ".dat", ".raw", ".bin")
_REFLECTANCE = re.compile(r"[:/](surface_)?reflectance(_data)?$", re.IGNORECASE)
_NOT_DATA_LAYERS = {"layer_styles", "qgis_projects"}


def open_dataset(path: str | os.PathLike, feedback: Feedback) -> Dataset:
    """Open a raster, given as its file, its ENVI header or its container."""
    dataset = backend().open_raster(_data_file(os.fspath(path)))
    if not dataset.bands:
        dataset = _only_cube(dataset, feedback)
    grid = dataset.grid
    if len(dataset.bands) > MAX_BANDS or grid.height * grid.width > MAX_PIXELS:
        raise UnreadableFileError(
            f"'{path}' claims {grid.width:,} x {grid.height:,} pixels and {len(dataset.bands):,} "
            f"bands; the limits are {MAX_PIXELS:,} pixels and {MAX_BANDS:,} bands. Check its "
            "header, or cut it into parts."
        )
    if any(band.dtype.startswith("complex") for band in dataset.bands):
        raise UnreadableFileError(f"'{path}' holds complex numbers. Give a reflectance image.")
    require_bands_first(dataset)
    _require_whole(dataset)
    return dataset


def _data_file(path: str) -> str:
    stem, suffix = os.path.splitext(path)
    if suffix.lower() != ".hdr":
        return path
    candidates = [stem + end for ending in _ENVI_DATA_SUFFIXES for end in (ending, ending.upper())]
    return next(filter(os.path.isfile, candidates), path)


def _only_cube(container: Dataset, feedback: Feedback) -> Dataset:
    names = list(container.subdatasets)
    cubes = [part for part in map(backend().open_raster, names) if len(part.bands) > 1]
    # An uncertainty or a mask often has the shape of its reflectance.
    named = [part for part in cubes if _REFLECTANCE.search(part.path)]
    if len(cubes) > 1 and len(named) == 1:
        feedback.note(f"Of the file's {len(cubes)} cubes, {named[0].path} is used.")
        return named[0]
    for part in cubes:
        require_bands_first(part)
    if len(cubes) == 1:
        feedback.note(f"Of the file's {len(names)} subdatasets, {cubes[0].path} is the only cube.")
        return cubes[0]
    if not names:
        raise UnreadableFileError(f"'{container.path}' has no bands. Give a multiband image.")
    raise AmbiguousInputError(
        f"'{container.path}' holds several rasters. Give one of them, or a VRT that stacks them, "
        f"as the input: {', '.join(names[:12])}"
    )


def _require_whole(dataset: Dataset) -> None:
    """GDAL reads zeros past the end of an ENVI file."""
    if dataset.driver == "VRT":
        for source in dataset.files:
            if source != dataset.path and _has_envi_header(source):
                part = backend().open_raster(source)
                _require_whole(part)
                part.close()
    if dataset.driver != "ENVI" or not os.path.isfile(dataset.path):
        return
    claimed = claimed_size(dataset)
    path = dataset.path
    held = _unpacked_size(path, claimed) if is_gzipped(dataset) else os.path.getsize(path)
    if held < claimed:
        raise UnreadableFileError(
            f"'{dataset.path}' holds {held:,} bytes of data, but its header claims {claimed:,}. "
            "The file is cut short or the header is wrong. Copy or download both again."
        )


def claimed_size(envi: Dataset) -> int:
    """The bytes that an ENVI header promises, once unpacked."""
    offset = _header_field(envi, "header_offset")
    pixel_bytes = sum(np.dtype(band.dtype).itemsize for band in envi.bands)
    return envi.grid.height * envi.grid.width * pixel_bytes + int(
        offset if offset.isdecimal() else 0
    )


def is_gzipped(envi: Dataset) -> bool:
    return _header_field(envi, "file_compression") != "0"


def _header_field(envi: Dataset, name: str) -> str:
    fields = {key.lower(): value for key, value in envi.tags(domain="ENVI").items()}
    return fields.get(name, "0").strip()


def _has_envi_header(path: str) -> bool:
    stem, suffix = os.path.splitext(path)
    if suffix.lower() in (".hdr", ".xml", ".ovr") or not os.path.isfile(path):
        return False
    return suffix.lower() in _ENVI_DATA_SUFFIXES and any(
        os.path.isfile(f"{base}.hdr") for base in (path, stem)
    )


def _unpacked_size(path: str, expected: int) -> int:
    with open(path, "rb") as file:
        # A whole gzip file ends with its length, which spares unpacking it.
        file.seek(max(os.path.getsize(path) - 4, 0))
        if int.from_bytes(file.read(4), "little") == expected % 2**32:
            return expected
        file.seek(0)
        size, unpacker = 0, zlib.decompressobj(wbits=31)
        try:
            while packed := unpacker.unused_data or file.read(1 << 16):
                if unpacker.eof:
                    unpacker = zlib.decompressobj(wbits=31)
                size += len(unpacker.decompress(packed))
        except zlib.error:
            pass
    return size


def open_layer(source: str | os.PathLike | Layer, grid: Grid | None = None) -> Layer:
    """Read `FILE`, or `FILE|layername=NAME` where a file has several layers with geometry.

    ENVI's regions of interest are pixels, and need the `grid` that they were drawn on.
    """
    if isinstance(source, Layer):
        return source
    path, named = split_layer(source)
    if grid and path.lower().endswith(".txt") and os.path.isfile(path):
        text = read_metadata(path).decode("utf-8-sig", "replace")
        if is_roi_text(text):
            return roi_layer(text, path, grid)
    require_sound_shapes(path)
    layers = backend().list_layers(path)
    names = [name for name, has_geometry in layers if has_geometry and name not in _NOT_DATA_LAYERS]
    if not names:
        raise UnreadableFileError(
            f"'{path}' has no layer with geometry. Give polygons or points, in a complete file."
        )
    if named not in names and (named or len(names) > 1):
        raise AmbiguousInputError(
            f"'{path}' has the layers {', '.join(names)}. Name one of them, as in "
            f"'{with_layer(path, names[0])}'."
        )
    return backend().read_layer(path, named or names[0])
