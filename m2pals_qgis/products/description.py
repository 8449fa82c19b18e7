"""What a product knows, laid over a raster as ordinary scales, offsets and metadata."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from ..geo.backend import backend
from ..geo.protocol import BandInfo, Dataset
from ..spectra.bands import DATE_TAG, LEVEL_TAG, PRODUCT_TAG
from ..spectra.responses import RESPONSE_TAG
from .cube import Cube
from .product import Product, ProductBand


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

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        added = self._description.tags if band is None else self._description.band_tags[band]
        return {**self._raster.tags(band, domain), **({} if domain else added)}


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
