"""From whatever the user gives, a folder, an archive or a file, to its product."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import closing

from ..core.errors import AmbiguousInputError, M2palsError, UnreadableFileError
from ..core.wording import listed
from ..geo.archives import absolute, exists, files_in, holds_files, is_archive, name_of
from ..geo.backend import backend
from . import desis, emit, enmap, landsat, neon, prisma, sentinel2
from .product import CubeReader, Product, Reader

_READERS: Sequence[Reader] = (sentinel2, landsat, desis, enmap)
_CUBE_READERS: Sequence[CubeReader] = (emit, prisma, neon)
_ARRAYS = re.compile(r"(?!NETCDF:|HDF5:).*\.(nc4?|he?5|hdf5)", re.IGNORECASE)
_CUBE_SUBDATASET = re.compile(
    r'(?:NETCDF|HDF5):"?(.+?)"?:[^:]*(?:reflectance(?:_data)?|radiance|(?:VNIR|SWIR)_Cube)', re.I
)
_SENTINEL_SUBDATASET = re.compile(r"SENTINEL2_L(?:1C|2A):(.+):(\d0)m:EPSG_\d+")
_WITHIN_SAFE = re.compile(r"[/\\](manifest\.safe|GRANULE[/\\][^/\\]+[/\\]MTD_TL\.xml)$")
_KNOWN = (
    "Sentinel-2 (MTD_MSIL2A.xml or MTD_MSIL1C.xml), Landsat (*_MTL.txt), EnMAP or DESIS "
    "(*-METADATA.XML), EMIT (*_RFL_*.nc), PRISMA (PRS_L2D_*.he5) or NEON (*_reflectance.h5)"
)


def find_product(path: str, resolution: int | None = None) -> Product | None:
    """None for any other kind of raster."""
    if match := _CUBE_SUBDATASET.fullmatch(path):
        path = match[1]
    path = _WITHIN_SAFE.sub("", absolute(path))
    main = _main_file(path) if holds_files(path) else path
    return _read(main, resolution) if main else None


def _read(path: str, resolution: int | None) -> Product | None:
    name = name_of(path)
    for reader in _READERS:
        if reader.MAIN_FILE.fullmatch(name):
            return reader.read(path, resolution)
    if not _ARRAYS.fullmatch(name) or not exists(path):
        return None
    try:
        file = backend().open_arrays(path)
    except M2palsError:
        if any(reader.MAIN_FILE.fullmatch(name) for reader in _CUBE_READERS):
            raise
        return None  # such as a classic netCDF file, which is no HDF5
    with closing(file):
        return next(filter(None, (reader.read(file) for reader in _CUBE_READERS)), None)


def _main_file(container: str) -> str | None:
    files = files_in(container)
    patterns = [reader.MAIN_FILE for reader in _READERS] + [r.MAIN_FILE for r in _CUBE_READERS]
    # Landsat has its metadata in three forms.
    found = {
        os.path.splitext(file)[0]: file
        for file in files
        if any(pattern.fullmatch(name_of(file)) for pattern in patterns)
    }
    if len(found) > 1:
        names = [os.path.relpath(file, os.path.commonpath(list(found))) for file in found.values()]
        raise AmbiguousInputError(
            f"'{container}' holds {len(found)} products: {listed(names, 4)}. Give one of them."
        )
    mains = list(found.values()) or list(filter(_ARRAYS.fullmatch, files))
    return mains[0] if len(mains) == 1 else None


def no_product_in(container: str) -> UnreadableFileError:
    """For a folder or an archive that GDAL cannot open either."""
    if inner := [name_of(file) for file in files_in(container) if is_archive(file)]:
        return UnreadableFileError(
            f"'{container}' holds no product itself, but archives: {listed(inner, 4)}. "
            + ("Give one of them." if os.path.isdir(container) else "Unpack it, and give one.")
        )
    return UnreadableFileError(
        f"'{container}' lacks the main file of a product: {_KNOWN}. Download the product whole, "
        "or join its band files with Open image (m2pals open)."
    )


def subdataset_owner(path: str) -> Product | None:
    """The product of one of GDAL's Sentinel-2 subdatasets."""
    match = _SENTINEL_SUBDATASET.fullmatch(path)
    return find_product(match[1], int(match[2])) if match else None


def cube_owner(path: str) -> Product | None:
    """The product of one of GDAL's subdatasets of an HDF5 or netCDF file."""
    return find_product(path) if _CUBE_SUBDATASET.fullmatch(path) else None


def file_owner(path: str, resolution: int | None = None) -> Product | None:
    """The product that a raster file is a part of."""
    for reader in _READERS:
        if reader.PART.fullmatch(name_of(path)):
            return reader.product_of(absolute(path), resolution)
    return None


def may_lead_to_product(path: str) -> bool:
    """By its name alone, which spares opening each tile of a large mosaic."""
    name = name_of(path)
    is_part = any(reader.PART.fullmatch(name) for reader in _READERS)
    return is_part or name.lower().endswith(".vrt") or path.startswith("SENTINEL2_")
