"""A raster that shows bands of products: one of their files, a subdataset, or a VRT of those."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from ..core.errors import AmbiguousInputError, M2palsError, UnreadableFileError
from ..geo.archives import name_of
from ..geo.backend import backend
from ..geo.protocol import BandInfo, Dataset
from ..geo.vrt_bands import BandSource, band_sources
from ..spectra.band_names import NO_REFLECTANCE_TAG, is_no_reflectance
from .description import Description, band_info, band_tags, product_tags
from .finding import cube_owner, file_owner, may_lead_to_product, subdataset_owner
from .product import Product, ProductBand
from .whole import product_files, require_band_count

_DEEPEST_VRT = 5


class _Origin(NamedTuple):
    """`band` is None for a layer of the product that is no surface reflectance."""

    product: Product
    band: ProductBand | None
    rescaled: bool = False


class _Tracer:
    """Opens each file once, however many bands lead to it."""

    def __init__(self) -> None:
        self._known: dict[str, list[list[_Origin]]] = {}

    def origins(self, dataset: Dataset, depth: int = 0) -> list[list[_Origin]]:
        """For each band, one for each piece that comes from a product."""
        if product := subdataset_owner(dataset.path):
            return [[_by_name(product, b.description.partition(",")[0])] for b in dataset.bands]
        if product := file_owner(dataset.path):
            if not product.image:
                return [[_by_name(product, name_of(dataset.path))]] * len(dataset.bands)
            require_band_count(product, len(dataset.bands))
            return [[_Origin(product, band)] for band in product.bands]
        sources = band_sources(dataset) if depth < _DEEPEST_VRT else {}
        return [
            [origin for source in sources.get(band, ()) for origin in self._through(source, depth)]
            for band in range(len(dataset.bands))
        ]

    def _through(self, source: BandSource, depth: int) -> list[_Origin]:
        if source.path not in self._known:
            self._known[source.path] = self._of_file(source.path, depth + 1)
        origins = self._known[source.path]
        found = origins[source.band] if source.band < len(origins) else []
        return [each._replace(rescaled=each.rescaled or source.rescaled) for each in found]

    def _of_file(self, path: str, depth: int) -> list[list[_Origin]]:
        if not may_lead_to_product(path):
            return []
        try:
            dataset = backend().open_raster(path)
        except M2palsError:
            return []  # reading the pixels reports it
        with closing(dataset):
            return self.origins(dataset, depth)


def _by_name(product: Product, name: str) -> _Origin:
    return _Origin(product, None if is_no_reflectance(name) else product.band_named(name))


def cube_behind(vrt: Dataset) -> Product | None:
    """The product whose cube a VRT shows whole, as GDAL sees it: often with rows for bands."""
    sources = [source for found in band_sources(vrt).values() for source in found]
    for path in dict.fromkeys(source.path for source in sources):
        if not (product := cube_owner(path)):
            continue
        with closing(backend().open_raster(path)) as cube:
            whole = [BandSource(path, band) for band in range(len(cube.bands))]
            if sources == whole and vrt.grid.window == cube.grid.window:
                return product
        if len(whole) != len(product.bands):
            raise UnreadableFileError(
                f"'{name_of(vrt.path)}' takes the rows of '{name_of(product.path)}' for bands. "
                "Give the product itself, with an extent (EXTENT, --extent) for a part."
            )
    return None


def trace_products(dataset: Dataset) -> tuple[Description, list[Product]] | None:
    """None unless some band is a product's reflectance."""
    origins = _Tracer().origins(dataset)
    if not any(each.band for band in origins for each in band):
        return None
    products = list({each.product.path: each.product for band in origins for each in band}.values())
    infos, tags = [], []
    for at, (info, found) in enumerate(zip(dataset.bands, origins)):
        band = found[0].band if found else None
        if band is None:
            infos.append(info)
            tags.append({NO_REFLECTANCE_TAG: "yes"} if found else {})
            continue
        infos.append(_info(info, found, band, dataset.path))
        own = dataset.tags(at)
        tags.append({key: value for key, value in band_tags(band).items() if key not in own})
    return Description(infos, tags, product_tags(products), product_files(products)), products


def _info(info: BandInfo, origins: Sequence[_Origin], band: ProductBand, path: str) -> BandInfo:
    """A raster's own scaling wins, unless it is a scale alone where an offset belongs."""
    declares = info.offset or (info.scale != 1 and not band.offset)
    if declares or any(each.rescaled for each in origins):
        return replace(info, description=band.name)
    if len({(each.band.scale, each.band.offset) for each in origins if each.band}) > 1:
        raise AmbiguousInputError(
            f"'{name_of(path)}' joins products that differ in their scale or offset, so no one "
            "rule gives its reflectance. Unmix each by itself."
        )
    return band_info(info, band)
