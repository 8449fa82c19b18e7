"""What the two GDAL adapters provide. They pass facts on and interpret nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .grid import Grid, Window

VECTOR_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile"}
# GDAL would otherwise leave a file beside a compressed raster that it only reads.
OPEN_OPTIONS = {"CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO"}
# Left to itself, OGR guesses which row is the header and converts whole columns.
SHEET_OPTIONS = {
    f"OGR_{driver}_{option}": value
    for driver in ("XLSX", "XLS", "ODS")
    for option, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}


@dataclass(frozen=True)
class BandInfo:
    dtype: str
    nodata: float | None
    scale: float
    offset: float
    description: str
    is_alpha: bool
    has_mask: bool  # a stored mask, apart from nodata and alpha


class Dataset(Protocol):
    """An open raster, for one thread at a time. Bands count from 0."""

    path: str
    driver: str
    grid: Grid
    bands: Sequence[BandInfo]
    block_shape: tuple[int, int]  # rows, columns
    files: Sequence[str]  # with sidecars, and a VRT's sources
    subdatasets: Sequence[str]

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        """Metadata of a band, or of the dataset."""

    def vrt_xml(self) -> str | None:
        """The description of a VRT; None for other drivers."""

    def read(
        self,
        window: Window,
        bands: Sequence[int],
        by_pixel: bool = False,
    ) -> np.ndarray:
        """Stored values as (bands, rows, columns), in the bands' own type.

        `by_pixel` asks for a pixel's bands side by side in memory.
        """

    def release(self) -> None:
        """Its cached blocks will not be needed again."""

    def read_mask(self, window: Window, band: int) -> np.ndarray:
        """(rows, columns), True where the band's mask says valid."""

    def close(self) -> None: ...


class ArrayFile(Protocol):
    """An open HDF5 or netCDF-4 file. Arrays and groups have paths such as `/group/array`."""

    path: str
    names: Sequence[str]  # of the arrays

    def attribute(self, owner: str, name: str) -> object:
        """A number, a text, a tuple of them, or None. The owner '' is the file itself."""

    def shape(self, name: str) -> tuple[int, ...]: ...

    def chunks(self, name: str) -> tuple[int, ...]:
        """The sides of what is stored together: all 1 for a plain array."""

    def read(self, name: str, box: Sequence[slice] = ()) -> np.ndarray:
        """Slices of the first axes, in steps of 1. Texts come whole, as a list."""

    def close(self) -> None: ...


class RasterWriter(Protocol):
    def write(self, window: Window, values: np.ndarray) -> None:
        """Write (bands, rows, columns)."""

    def set_tags(self, tags: Mapping[str, str], band: int | None = None) -> None: ...

    def set_scale(self, scale: float) -> None:
        """Declare that every band is stored in steps of this size."""

    def close(self, overviews: Sequence[int] = (), resampling: str = "nearest") -> None: ...


class Feature(NamedTuple):
    """`wkb` is None without a geometry. NULL attributes are None."""

    fid: int
    wkb: bytes | None
    attributes: Mapping[str, object]


@dataclass(frozen=True)
class Layer:
    """A vector layer in memory. `crs` is WKT, or empty if it has none."""

    name: str
    crs: str
    fields: Sequence[str]
    features: Sequence[Feature]
    path: str = ""


class Backend(Protocol):
    """A module that wraps one binding of GDAL. It raises the product's own errors."""

    def open_raster(self, path: str, options: Mapping[str, str] | None = None) -> Dataset:
        """`options` configure GDAL while it opens and reads this dataset."""

    def open_arrays(self, path: str) -> ArrayFile: ...

    def fetch(self, path: str, most: int) -> bytes | None:
        """The first bytes of a file at an address, or None if it cannot be had."""

    def bounded_cache(self) -> AbstractContextManager[None]:
        """Within it, released and written blocks do not pile up in GDAL's cache."""

    def as_vrt(self, path: str) -> str:
        """Any raster described as a VRT, which holds its categories and attribute table."""

    def create_raster(
        self,
        path: str,
        grid: Grid,
        band_names: Sequence[str],
        dtype: str,
        nodata: float | None,
        options: Mapping[str, str],
    ) -> RasterWriter:
        """A GeoTIFF with GDAL's creation options."""

    def list_layers(self, path: str) -> list[tuple[str, bool]]:
        """Each layer's name, and whether it has geometry."""

    def read_layer(self, path: str, name: str) -> Layer:
        """Curves come back as line segments."""

    def read_sheets(self, path: str) -> dict[str, list[list[object]]]:
        """Every row of every sheet of a spreadsheet, header rows too. Empty cells are None."""

    def write_layer(
        self, path: str, layer: Layer, geometry_type: str, field_types: Sequence[type]
    ) -> None:
        """In one of `VECTOR_DRIVERS`. Fields are str, int or float; geometry is e.g. `Point`."""

    def as_wkt(self, crs: str) -> str:
        """From a text such as `EPSG:32633`."""

    def same_crs(self, first: str, second: str) -> bool: ...

    def reproject(self, points: np.ndarray, source: str, target: str) -> np.ndarray:
        """(points, 2) as x, y. Points that cannot be transformed are not finite."""

    def rasterize(
        self, shapes: Sequence[dict], shape: tuple[int, int], all_touched: bool
    ) -> np.ndarray:
        """True under GeoJSON geometries whose coordinates are (column, row) in pixels."""

    def polygonize(self, labels: np.ndarray) -> list[tuple[dict, int]]:
        """GeoJSON polygons in pixel coordinates, with their label. Label 0 is left out."""

    def gdal_version(self) -> str: ...
