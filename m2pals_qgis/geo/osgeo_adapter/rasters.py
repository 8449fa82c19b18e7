"""Reads and writes rasters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from osgeo import gdal

from .. import failures
from ..grid import Grid, Window
from ..protocol import OPEN_OPTIONS, BandInfo
from .calls import IDENTITY, failing_as, open_file, required
from .configuration import configured

_FLUSH_BYTES = 2**23


def _gdal_type(dtype: np.dtype) -> int:
    known = gdal.GetDataTypeByName(dtype.name)
    return known if known and dtype != np.uint8 else gdal.GDT_Byte


def _band_info(band: Any) -> BandInfo:
    dtype = gdal.GetDataTypeName(band.DataType).lower()
    if dtype == "byte":
        is_signed = not hasattr(gdal, "GDT_Int8") and (
            band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE"
        )
        dtype = "int8" if is_signed else "uint8"
    return BandInfo(
        dtype="complex128" if dtype.startswith("c") else dtype,
        nodata=band.GetNoDataValue(),
        scale=band.GetScale() or 1.0,
        offset=band.GetOffset() or 0.0,
        description=band.GetDescription(),
        is_alpha=band.GetColorInterpretation() == gdal.GCI_AlphaBand,
        has_mask=band.GetMaskFlags() in (0, gdal.GMF_PER_DATASET),
    )


class _Dataset:
    def __init__(self, path: str, options: Mapping[str, str]) -> None:
        self._options = options
        self._xml: str | None = None
        self._unreleased = 0
        self._handle = handle = open_file(path, gdal.OF_RASTER, "raster")
        self.path = path
        self.driver: str = handle.GetDriver().ShortName
        transform = tuple(handle.GetGeoTransform())
        self.grid = Grid(
            handle.RasterYSize,
            handle.RasterXSize,
            None if transform == IDENTITY else transform,
            handle.GetProjection() or "",
        )
        bands = [handle.GetRasterBand(index + 1) for index in range(handle.RasterCount)]
        self.bands: Sequence[BandInfo] = [_band_info(band) for band in bands]
        block_width, block_height = bands[0].GetBlockSize() if bands else (1, 1)
        self.block_shape: tuple[int, int] = (block_height, block_width)
        self.files: Sequence[str] = handle.GetFileList() or []
        self.subdatasets: Sequence[str] = [name for name, _ in handle.GetSubDatasets()]

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        owner = self._handle if band is None else self._handle.GetRasterBand(band + 1)
        return dict(owner.GetMetadata_Dict(domain) or {})

    def vrt_xml(self) -> str | None:
        if self.driver == "VRT" and self._xml is None:
            self._xml = self._handle.GetMetadata("xml:VRT")[0]
        return self._xml

    def read(
        self,
        window: Window,
        bands: Sequence[int],
        by_pixel: bool = False,
    ) -> np.ndarray:
        dtype = np.result_type(*{self.bands[band].dtype for band in bands})
        count, height, width = shape = len(bands), int(window.height), int(window.width)
        steps = (1, width * count, count) if by_pixel else (height * width, width, 1)
        strides = tuple(step * dtype.itemsize for step in steps)
        with failing_as(partial(failures.cannot_read, self.path)), configured(self._options):
            buffer = required(
                self._handle.ReadRaster(
                    *_box(window),
                    buf_type=_gdal_type(dtype),
                    band_list=[int(band) + 1 for band in bands],
                    **dict(zip(("buf_band_space", "buf_line_space", "buf_pixel_space"), strides)),
                )
            )
        self._unreleased += len(buffer)
        return np.ndarray(shape, dtype, buffer, strides=strides)

    def release(self) -> None:
        if self.driver == "GTiff" and self.block_shape[0] == 1 and self.bands[0].dtype == "uint8":
            # One tall strip is streamed. Flushed as a whole, it would be decoded from its start.
            for index in range(len(self.bands)):
                self._handle.GetRasterBand(index + 1).FlushCache()
        elif self.driver != "VRT" or self._unreleased > _FLUSH_BYTES:  # a VRT visits all its files
            self._unreleased = 0
            self._handle.FlushCache()

    def read_mask(self, window: Window, band: int) -> np.ndarray:
        with failing_as(partial(failures.cannot_read, self.path)):
            mask = self._handle.GetRasterBand(int(band) + 1).GetMaskBand()
            buffer = required(mask.ReadRaster(*_box(window), buf_type=gdal.GDT_Byte))
        return np.frombuffer(buffer, np.uint8).reshape(window.height, window.width) > 0

    def close(self) -> None:
        self._handle = None


def _box(window: Window) -> tuple[int, int, int, int]:
    return int(window.col), int(window.row), int(window.width), int(window.height)


def open_raster(path: str, options: Mapping[str, str] | None = None) -> _Dataset:
    with configured({**OPEN_OPTIONS, **(options or {})}):
        return _Dataset(path, options or {})


def as_vrt(path: str) -> str:
    with failing_as(partial(failures.cannot_read, path)), configured(OPEN_OPTIONS):
        source = required(gdal.Open(path))
        copy = required(gdal.GetDriverByName("VRT").CreateCopy("", source))
        described = copy.GetMetadata("xml:VRT")[0]
        del copy  # it must not outlive its source
    # The bindings give bytes for text that is not UTF-8.
    return described.decode("cp1252", "replace") if isinstance(described, bytes) else described


def bounded_cache() -> AbstractContextManager[None]:
    """The cache's size belongs to the host program, so datasets here empty their own share."""
    return nullcontext()


class _Writer:
    def __init__(self, handle: Any, path: str, dtype: str) -> None:
        self._handle = handle
        self._dtype = dtype
        self._unflushed = 0
        self._failure = partial(failures.cannot_write, path)

    def write(self, window: Window, values: np.ndarray) -> None:
        with failing_as(self._failure):
            data = np.ascontiguousarray(values, self._dtype).data.cast("B")
            self._handle.WriteRaster(*_box(window), data)
            self._unflushed += len(data)
            if self._unflushed > _FLUSH_BYTES:
                self._unflushed = 0
                self._handle.FlushCache()

    def set_tags(self, tags: Mapping[str, str], band: int | None = None) -> None:
        owner = self._handle if band is None else self._handle.GetRasterBand(band + 1)
        for key, value in tags.items():
            owner.SetMetadataItem(key, value)

    def set_scale(self, scale: float) -> None:
        for index in range(self._handle.RasterCount):
            self._handle.GetRasterBand(index + 1).SetScale(scale)

    def close(self, overviews: Sequence[int] = (), resampling: str = "nearest") -> None:
        handle, self._handle = self._handle, None
        if handle is None:
            return
        with failing_as(self._failure):
            try:
                if overviews:
                    handle.BuildOverviews(resampling.upper(), list(overviews))
                handle.FlushCache()
            finally:
                del handle


def create_raster(
    path: str,
    grid: Grid,
    band_names: Sequence[str],
    dtype: str,
    nodata: float | None,
    options: Mapping[str, str],
) -> _Writer:
    with failing_as(partial(failures.cannot_write, path)):
        settings = [f"{key}={value}" for key, value in options.items()]
        size = (grid.width, grid.height, len(band_names))
        driver = gdal.GetDriverByName("GTiff")
        handle = required(driver.Create(path, *size, _gdal_type(np.dtype(dtype)), settings))
        if grid.transform:
            handle.SetGeoTransform(grid.transform)
        if grid.crs:
            handle.SetProjection(grid.crs)
        for index, name in enumerate(band_names):
            band = handle.GetRasterBand(index + 1)
            band.SetDescription(name)
            if nodata is not None:
                band.SetNoDataValue(nodata)
    return _Writer(handle, path, dtype)
