"""Reads and writes rasters."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.transform import Affine
from rasterio.windows import Window as RasterioWindow

from .. import failures
from ..grid import Grid, Window
from ..protocol import OPEN_OPTIONS, BandInfo
from .calls import failing_as, without_warnings

_CACHE_BYTES = 48 * 2**20

# `read` checks each band against all others in Python, so 8 MB of a plain file take 3 times as
# long with 224 bands, and 10 times with 426. These releases have the same `_read` beneath it.
_HAS_BARE_READ = rasterio.__version__.startswith(("1.4.", "1.5."))


def _box(window: Window) -> RasterioWindow:
    return RasterioWindow(window.col, window.row, window.width, window.height)


class _Dataset:
    def __init__(self, path: str, options: Mapping[str, str]) -> None:
        self._options = options
        with without_warnings():  # a raster need not lie on a map
            self._handle = handle = rasterio.open(path)
        self.path = path
        self.driver: str = handle.driver
        transform = None if handle.transform.is_identity else handle.transform.to_gdal()
        crs = handle.crs.to_wkt() if handle.crs else ""
        self.grid = Grid(handle.height, handle.width, transform, crs)
        self.bands: Sequence[BandInfo] = [
            BandInfo(
                dtype="complex128" if dtype.startswith("complex") else dtype,
                nodata=nodata,
                scale=scale or 1.0,
                offset=offset or 0.0,
                description=description or "",
                is_alpha=colour == ColorInterp.alpha,
                has_mask=set(flags) <= {MaskFlags.per_dataset},
            )
            for dtype, nodata, scale, offset, description, colour, flags in zip(
                handle.dtypes,
                handle.nodatavals,
                handle.scales,
                handle.offsets,
                handle.descriptions,
                handle.colorinterp,
                handle.mask_flag_enums,
            )
        ]
        self.block_shape: tuple[int, int] = handle.block_shapes[0] if handle.count else (1, 1)
        self.files: Sequence[str] = handle.files
        listed = handle.tags(ns="SUBDATASETS")
        self.subdatasets: Sequence[str] = [listed[key] for key in listed if key.endswith("_NAME")]

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        return self._handle.tags(0 if band is None else int(band) + 1, ns=domain or None)

    def vrt_xml(self) -> str | None:
        return self._handle.tags(ns="xml:VRT").get("xml:VRT") if self.driver == "VRT" else None

    def read(
        self,
        window: Window,
        bands: Sequence[int],
        by_pixel: bool = False,
    ) -> np.ndarray:
        indexes, box = [int(band) + 1 for band in bands], _box(window)
        dtypes = {self.bands[band].dtype for band in bands}
        configured = rasterio.Env(**self._options) if self._options else nullcontext()
        with failing_as(partial(failures.cannot_read, self.path)), configured:
            if len(dtypes) > 1:
                return np.stack([self._handle.read(index, window=box) for index in indexes])
            dtype, shape = dtypes.pop(), (window.height, window.width)
            if by_pixel:
                values = np.empty((*shape, len(bands)), dtype).transpose(2, 0, 1)
            else:
                values = np.empty((len(bands), *shape), dtype)
            if _HAS_BARE_READ:
                return self._handle._read(indexes, values, box, dtype)
            return self._handle.read(indexes, window=box, out=values)

    def release(self) -> None:
        """rasterio cannot empty a dataset's share of the cache: see `bounded_cache`."""

    def read_mask(self, window: Window, band: int) -> np.ndarray:
        with failing_as(partial(failures.cannot_read, self.path)):
            return self._handle.read_masks(int(band) + 1, window=_box(window)) > 0

    def close(self) -> None:
        self._handle.close()


def open_raster(path: str, options: Mapping[str, str] | None = None) -> _Dataset:
    configured = rasterio.Env(**OPEN_OPTIONS, **(options or {}))
    with failing_as(partial(failures.cannot_open, path, "raster")), configured:
        return _Dataset(path, options or {})


def as_vrt(path: str) -> str:
    with failing_as(partial(failures.cannot_read, path)), rasterio.Env(**OPEN_OPTIONS):
        with rasterio.MemoryFile(ext=".vrt") as copy:
            rasterio.shutil.copy(path, copy.name, driver="VRT")
            described = copy.read()
    try:
        return described.decode()
    except UnicodeDecodeError:
        return described.decode("cp1252", "replace")


_cache_lock = threading.Lock()
_cache_sizes: list[int] = []


@contextmanager
def bounded_cache() -> Iterator[None]:
    """The last of several overlapping runs restores the size. One that the user set is kept."""
    with _cache_lock:
        _cache_sizes.append(get_gdal_config("GDAL_CACHEMAX"))
        if "GDAL_CACHEMAX" not in os.environ:
            set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        with _cache_lock:
            set_gdal_config("GDAL_CACHEMAX", _cache_sizes.pop())


class _Writer:
    def __init__(self, handle: Any, path: str) -> None:
        self._handle = handle
        self._failure = partial(failures.cannot_write, path)

    def write(self, window: Window, values: np.ndarray) -> None:
        with failing_as(self._failure):
            self._handle.write(np.asarray(values, self._handle.dtypes[0]), window=_box(window))

    def set_tags(self, tags: Mapping[str, str], band: int | None = None) -> None:
        self._handle.update_tags(0 if band is None else band + 1, **tags)

    def set_scale(self, scale: float) -> None:
        self._handle.scales = (scale,) * self._handle.count

    def close(self, overviews: Sequence[int] = (), resampling: str = "nearest") -> None:
        with failing_as(self._failure), rasterio.Env():
            try:
                if overviews:
                    self._handle.build_overviews(list(overviews), Resampling[resampling])
            finally:
                self._handle.close()


def create_raster(
    path: str,
    grid: Grid,
    band_names: Sequence[str],
    dtype: str,
    nodata: float | None,
    options: Mapping[str, str],
) -> _Writer:
    with failing_as(partial(failures.cannot_write, path)), without_warnings():
        handle = rasterio.open(
            path,
            "w",
            driver="GTiff",
            height=grid.height,
            width=grid.width,
            count=len(band_names),
            dtype=dtype,
            nodata=nodata,
            crs=CRS.from_user_input(grid.crs) if grid.crs else None,
            transform=Affine.from_gdal(*grid.transform) if grid.transform else None,
            **options,
        )
        handle.descriptions = tuple(band_names)
    return _Writer(handle, path)
