"""Cloud, cloud shadow and fill, from the quality layers of products."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from ..core.errors import NoPixelsError, UnreadableFileError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.archives import exists, name_of
from ..geo.grid import Window
from ..geo.handles import Handles
from ..geo.marks import known_quality
from ..geo.masks import JoinedMasks, Mask, PolygonMask, RasterMask
from ..geo.overlay import Overlay
from ..geo.windows import plan_windows
from .input_image import InputImage
from .product import QualityLayer

_COUNTED_SHAPE = (1024, 2048)
_MOSTLY = 0.5
_SWITCH = "keep the clouds (KEEP_CLOUDS, --keep-clouds)"


def open_quality_mask(image: InputImage, extent: Window, feedback: Feedback) -> Mask | None:
    """Says how much of the extent it leaves out."""
    layers = _layers(image, feedback)
    if not layers:
        return None
    with ExitStack() as on_failure:
        masks = []
        for layer in layers:
            # In a mosaic, one product's fill may lie over another's pixels.
            masks.append(_open(layer, image, with_fill=len(image.products) < 2))
            on_failure.callback(masks[-1].close)
        mask = JoinedMasks(masks)
        _report_share(mask, extent, feedback)
        on_failure.pop_all()
    return mask


def _layers(image: InputImage, feedback: Feedback) -> list[QualityLayer]:
    """Those of the products, or else a raster's own band, as in an export from Earth Engine."""
    if not image.products:
        dataset = image.dataset
        named = [known_quality(band.description) for band in dataset.bands]
        return [QualityLayer(dataset.path, each, (at,)) for at, each in enumerate(named) if each]
    layers = [layer for product in image.products for layer in product.quality]
    if missing := [layer.file for layer in layers if not exists(layer.file)]:
        feedback.warn(
            f"The product lacks {listed(list(map(name_of, missing)), 3)}, so cloud may be unmixed "
            "as ground. Put its quality layers beside its other files, or give a mask (MASK, "
            "--mask)."
        )
    return [layer for layer in layers if layer.file not in missing]


def _open(layer: QualityLayer, image: InputImage, with_fill: bool) -> Mask:
    grid = image.dataset.grid
    if layer.polygons:
        return PolygonMask(layer.polygons, grid, False, Feedback())
    try:
        source = Handles(layer.cube.open(), layer.cube.open) if layer.cube else layer.file
        overlay = Overlay(
            source if image.products else image.reopened().handles(), grid, Feedback()
        )
    except UnreadableFileError as error:
        raise UnreadableFileError(f"{error} To do without this quality layer, {_SWITCH}.") from None
    if max(layer.bands, default=0) >= len(overlay.dataset.bands):
        overlay.close()
        raise UnreadableFileError(
            f"The quality layer '{name_of(layer.file)}' has too few bands. Download it again, or "
            f"{_SWITCH}."
        )
    marks = layer.quality.with_fill() if with_fill else layer.quality.cloud
    return RasterMask(overlay, marks, bands=layer.bands, sees_nodata=True)


def _report_share(mask: Mask, extent: Window, feedback: Feedback) -> None:
    hidden = 0
    for window in plan_windows(extent, _COUNTED_SHAPE):
        feedback.check()
        hidden += int(np.count_nonzero(mask.excluded(window)))
    remedy = f" To unmix them too, {_SWITCH}." if hidden else ""
    if hidden == extent.size:
        raise NoPixelsError(
            f"The quality layers mark all pixels as cloud, cloud shadow or fill.{remedy}"
        )
    (feedback.warn if hidden > _MOSTLY * extent.size else feedback.note)(
        f"The quality layers mark {hidden:,} pixels ({100 * hidden / extent.size:.3g} %) as cloud, "
        f"cloud shadow or fill, which are left out.{remedy}"
    )
