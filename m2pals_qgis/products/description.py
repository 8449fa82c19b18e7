"""What a product knows, laid over a raster as ordinary scales, offsets and metadata."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..core.errors import UnreadableFileError
from ..geo.backend import backend
from ..geo.grid import Window
from ..geo.protocol import BandInfo, Dataset
from ..geo.vrt_bands import BandSource, band_sources
from ..geo.windows import plan_windows
from ..spectra.bands import DATE_TAG, LEVEL_TAG, PRODUCT_TAG
from ..spectra.responses import RESPONSE_TAG
from .cube import Cube
from .product import Product, ProductBand

_CHECKED_SHAPE = (1024, 2048)


@dataclass(frozen=True)
class Description:
    """Enough to open the raster again, in any process.

    Its pixels are those of `cube`, of the VRT `xml`, or else of the path that is opened.
    """

    bands: Sequence[BandInfo]
    band_tags: Sequence[Mapping[str, str]]
    tags: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[str] = ()
    cube: Cube | None = None
    xml: str = ""

    def open(self, path: str, options: Mapping[str, str] | None = None) -> Dataset:
        raster = self.cube.open() if self.cube else backend().open_raster(self.xml or path, options)
        return cast(Dataset, _Described(raster, path, self))


class _Described:
    def __init__(self, raster: Any, path: str, description: Description) -> None:
        self._raster, self._description = raster, description
        self.path, self.bands = path, description.bands
        own = [file for file in raster.files if not file.startswith("<")]
        self.files = list(dict.fromkeys([*own, *description.files]))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raster, name)

    def read(self, window: Window, bands: Sequence[int], by_pixel: bool = False) -> np.ndarray:
        try:
            return self._raster.read(window, bands, by_pixel)
        except UnreadableFileError:
            if not self._description.xml:
                raise
            # A VRT in memory has its text for a name, and GDAL does not say which file failed.
            sources = band_sources(self._raster)
            for source in (source for band in bands for source in sources[band]):
                _read_through(source)
            raise

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        added = self._description.tags if band is None else self._description.band_tags[band]
        return {**self._raster.tags(band, domain), **({} if domain else added)}


def _read_through(source: BandSource) -> None:
    with closing(backend().open_raster(source.path)) as file:
        for window in plan_windows(file.grid.window, _CHECKED_SHAPE):
            file.read(window, [source.band])
            file.release()


def product_tags(products: Sequence[Product]) -> dict[str, str]:
    """A mosaic of several days has no date."""
    dates = {product.date for product in products}
    tags = {
        PRODUCT_TAG: " and ".join(dict.fromkeys(product.title for product in products)),
        LEVEL_TAG: max(product.level for product in products),
        DATE_TAG: str(dates.pop() or "") if len(dates) == 1 else "",
    }
    return {key: value for key, value in tags.items() if value}


def band_tags(band: ProductBand) -> dict[str, str]:
    tags = {"wavelength": f"{band.wavelength:.10g}", "wavelength_units": "nm"}
    tags["bbl"] = f"{band.good:d}"
    if band.width:
        tags["fwhm"] = f"{band.width:.10g}"
    if band.response is not None:
        tags[RESPONSE_TAG] = " ".join(f"{value:g}" for value in band.response)
    return tags


def band_info(info: BandInfo, band: ProductBand) -> BandInfo:
    return replace(
        info,
        scale=band.scale,
        offset=band.offset,
        nodata=band.nodata if info.nodata is None else info.nodata,
        description=band.name,
    )
