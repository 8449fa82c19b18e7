"""Opens whatever a job is given as its image: a product, or any raster."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import UnreadableFileError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.archives import beside, exists, holds_files, name_of
from ..geo.handles import Handles
from ..geo.opening import open_dataset
from ..geo.protocol import Dataset
from ..spectra.bands import DATE_TAG
from .description import Description
from .finding import find_product, no_product_in
from .product import Product, date_in, product_name
from .tracing import cube_behind, trace_products
from .whole import describe_product

# In a VRT that Open image wrote: the product that it stands for, and how that was opened.
SOURCE_TAG, RESOLUTION_TAG, PREVIEW_TAG = "M2PALS_SOURCE", "M2PALS_RESOLUTION", "M2PALS_PREVIEW"


@dataclass(frozen=True)
class InputImage:
    """`dataset` has the scales and metadata of the `products` whose bands it shows, if any.

    `is_whole` says that it is one product, and not a part of it or a user's VRT.
    """

    dataset: Dataset
    description: Description | None = None
    products: Sequence[Product] = ()
    is_whole: bool = False

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys([self.dataset.path, *self.dataset.files]))

    def handles(self) -> Handles:
        """They take the dataset over, and close it."""
        return Handles(self.dataset, self.description.open if self.description else None)

    def reopened(self, offset: float | None = None) -> InputImage:
        """The same image with a dataset of its own, and with one `offset` for every band."""
        bands = [b if offset is None else replace(b, offset=offset) for b in self.dataset.bands]
        known = replace(self.description or Description(bands, [{}] * len(bands)), bands=bands)
        return replace(self, dataset=known.open(self.dataset.path), description=known)

    def close(self) -> None:
        self.dataset.close()


def open_input(
    path: str | os.PathLike, feedback: Feedback, resolution: str | int | None = None
) -> InputImage:
    """`resolution` is Sentinel-2's, in metres."""
    path, resolution = os.fspath(path), int(resolution) if resolution else None
    product = find_product(path, resolution)
    image = open_product(product) if product else _open_raster(path, feedback, resolution)
    for each in image.products:
        taken = f", taken on {each.date}" if each.date else ""
        subject = "The raster is" if image.is_whole else "The raster shows bands of"
        feedback.note(f"{subject} the {each.title} product '{product_name(each.path)}'{taken}.")
        if image.is_whole and each.others:
            feedback.note(f"Left out as no surface reflectance: {listed(each.others)}.")
    if resolution and not (image.is_whole and "Sentinel" in image.products[0].title):
        feedback.note("The resolution is for a whole Sentinel-2 product, and has no effect here.")
    return image


def open_product(product: Product, more_files: Sequence[str] = ()) -> InputImage:
    description = describe_product(product)
    description = replace(description, files=[*description.files, *more_files])
    return InputImage(description.open(product.image or product.path), description, [product], True)


def product_date(path: str | os.PathLike) -> datetime.date | None:
    """The day on which a product was taken, also through a VRT or a copy by Open image."""
    with closing(open_input(path, Feedback())) as image:
        return date_in(image.dataset.tags().get(DATE_TAG, ""))


def _open_raster(path: str, feedback: Feedback, resolution: int | None) -> InputImage:
    try:
        dataset = open_dataset(path, feedback)
    except UnreadableFileError:
        if holds_files(path):
            raise no_product_in(path) from None
        raise
    with ExitStack() as cleanup:
        cleanup.callback(dataset.close)
        if product := _stood_for(dataset, resolution) or cube_behind(dataset):
            return open_product(product, [dataset.path])
        if traced := trace_products(dataset):
            return InputImage(traced[0].open(dataset.path), *traced)
        cleanup.pop_all()
    return InputImage(dataset)


def _stood_for(vrt: Dataset, resolution: int | None) -> Product | None:
    """The product of a VRT by Open image. Tools pass its metadata on to what they cut from it."""
    tags = vrt.tags()
    if SOURCE_TAG not in tags:
        return None
    source, metres = tags[SOURCE_TAG], tags.get(RESOLUTION_TAG, "")
    if not (os.path.isabs(source) or source.startswith(("/vsi", "http"))):
        source = beside(vrt.path, source)
    if vrt.driver == "VRT" and exists(source):
        product = find_product(source, int(metres) if metres.isdecimal() else None)
        if product and _shows(vrt, product, PREVIEW_TAG in tags):
            return find_product(source, resolution) if resolution else product
    if PREVIEW_TAG in tags:
        raise UnreadableFileError(
            f"'{name_of(vrt.path)}' only shows the colours of '{source}', which is missing or on "
            "another grid. Give the product itself, with an extent (EXTENT, --extent) for a part."
        )
    return None


def _shows(vrt: Dataset, product: Product, is_preview: bool) -> bool:
    with closing(open_product(product)) as whole:
        both = whole.dataset, vrt
        names = [[band.description for band in each.bands] for each in both]
        places = [[*each.grid.window, *(each.grid.transform or [0] * 6)] for each in both]
    lies_alike = np.allclose(places[0], places[1], rtol=1e-12, atol=0)
    return bool(lies_alike) and (is_preview or names[0] == names[1])
