"""Makes one layer to draw on, from a product, from band files or from tiles."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from ..core.errors import OutputError, SettingError
from ..feedback import Feedback
from ..geo.archives import files_in, holds_files, name_of, without_token
from ..geo.backend import backend
from ..geo.image import Image
from ..geo.masks import Mask
from ..geo.staging import Staging, staged
from ..geo.windows import plan_windows
from ..geo.writing import result_raster
from ..products.description import Description
from ..products.finding import file_owner, find_product
from ..products.input_image import PREVIEW_TAG, RESOLUTION_TAG, SOURCE_TAG, InputImage, open_input
from ..products.joining import joined
from ..products.quality_masks import open_quality_mask
from ..products.stacks import Piece, Stack, StackedBand, portable
from ..products.true_colours import true_colours
from ..settings.image import OpenSettings
from ..settings.types import FilePath
from ..spectra.vrt_sources import spectral_bands
from .interface import job

_RASTERS = (".tif", ".tiff", ".jp2", ".img", ".bsq", ".bil", ".bip")


@job(OpenSettings)
def open_image(
    paths: FilePath | Sequence[FilePath],
    out: FilePath,
    *,
    feedback: Feedback | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
) -> Path:
    """Write a product, band files in any order, or adjoining tiles as one image, and return it.

    Args:
        paths: A product's folder, archive or metadata file, or rasters, or a folder of them.
        out: A VRT (.vrt), which copies nothing, or a GeoTIFF (.tif) for a copy as reflectance.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import open_image, write_example
        >>> open_image(write_example("example")["scene"], "scene.vrt").name
        'scene.vrt'
    """
    settings, feedback = OpenSettings.taken_from(locals()), feedback or Feedback()
    target, sources = Path(out), _sources(paths, feedback)
    if target.suffix.lower() not in (".vrt", ".tif", ".tiff"):
        raise OutputError(
            f"An image cannot be written to '{out}'. Give a file that ends in .vrt, or in .tif "
            "for a copy."
        )
    is_copy = target.suffix.lower() != ".vrt"
    with ExitStack() as cleanup:
        cleanup.enter_context(backend().bounded_cache())
        images = []
        for source in sources:
            feedback.check()
            # Each band file would name its product again.
            said = feedback if len(sources) == 1 else Feedback()
            images.append(
                cleanup.enter_context(closing(open_input(source, said, settings.resolution)))
            )
        is_cube = len(images) == 1 and images[0].is_whole and images[0].products[0].cube
        stack = None if is_cube else joined(images, feedback)
        image = cleanup.enter_context(closing(_opened(stack, images))) if stack else images[0]
        targets = {"image": target}
        if is_cube and not is_copy:
            targets["colours"] = target.with_suffix(".colours.tif")
        with staged(targets) as staging:
            staging.protect([file for each in images for file in each.files])
            if is_copy:
                window = image.dataset.grid.window
                mask = None if settings.keep_clouds else open_quality_mask(image, window, feedback)
                _write_copy(staging["image"], image, spectral_bands(image.dataset), mask, feedback)
            else:
                stack = stack or _write_colours(staging, image, feedback)
                _write_vrt(staging, stack, images, settings, true_colours(image.dataset))
            feedback.progress(1)
        grid, count = image.dataset.grid, len(image.dataset.bands)
    feedback.note(f"The image has {grid.width:,} x {grid.height:,} pixels and {count} bands.")
    if count == 1:
        feedback.warn("Unmixing needs several bands. Give the other band files too.")
    return target


def _sources(paths: FilePath | Sequence[FilePath], feedback: Feedback) -> list[str]:
    """A folder that holds no product stands for its rasters, and a lone band for its product."""
    given = [paths] if isinstance(paths, (str, os.PathLike)) else paths
    is_listed = isinstance(given, (list, tuple))
    if not (is_listed and given and all(isinstance(each, (str, os.PathLike)) for each in given)):
        raise SettingError("There is nothing to open. Give a product, band files or tiles.")
    sources: list[str] = []
    for path in [os.fspath(each) for each in given]:
        files = files_in(path) if holds_files(path) and not find_product(path) else []
        rasters = [file for file in files if file.lower().endswith(_RASTERS)]
        is_flat = len({os.path.dirname(file) for file in rasters}) == 1
        sources += rasters if is_flat else [path]
    if len(sources) == 1 and (product := file_owner(sources[0])) and find_product(product.path):
        feedback.note(f"'{name_of(sources[0])}' is a part of a product, which is opened whole.")
        return [product.path]
    return list(dict.fromkeys(sources))


def _opened(stack: Stack, images: Sequence[InputImage]) -> InputImage:
    infos, tags = [band.info for band in stack.bands], [band.tags for band in stack.bands]
    description = Description(infos, tags, xml=stack.xml())
    products = {each.path: each for image in images for each in image.products}
    return InputImage(description.open(images[0].dataset.path), description, [*products.values()])


def _write_copy(
    path: str, source: InputImage, bands: list[int], mask: Mask | None, feedback: Feedback
) -> None:
    dataset = source.dataset
    names = [dataset.bands[band].description for band in bands]
    with ExitStack() as cleanup:
        handles = cleanup.enter_context(closing(source.reopened().handles()))
        if mask:
            cleanup.callback(mask.close)
        image = Image(handles, bands, dataset.grid.window, mask)
        shape = image.window_shape
        raster = cleanup.enter_context(result_raster(path, dataset.grid, names, window_shape=shape))
        raster.set_tags(dataset.tags())
        for at, band in enumerate(bands):
            raster.set_tags(dataset.tags(band), at)
        windows = plan_windows(image.extent, shape)
        for done, window in enumerate(windows):
            feedback.progress(done / len(windows))
            raster.write(window, image.read(window).values)


def _write_colours(staging: Staging, image: InputImage, feedback: Feedback) -> Stack:
    """No VRT can turn a cube's axes, so it shows three bands and leads M2PALS to the rest."""
    dataset, colours = image.dataset, true_colours(image.dataset) or [0]
    _write_copy(staging["colours"], image, colours, None, feedback)
    feedback.note(
        "The VRT shows the product's true colours, and M2PALS reads all bands through it. For "
        "other programs, write a copy (.tif)."
    )
    file = str(staging.targets["colours"])
    bands = [
        StackedBand(
            replace(dataset.bands[band], dtype="float32", nodata=float("nan"), scale=1, offset=0),
            dataset.tags(band),
            [Piece(file, at, dataset.grid)],
        )
        for at, band in enumerate(colours)
    ]
    return Stack(dataset.grid, bands, {**dataset.tags(), PREVIEW_TAG: "yes"})


def _write_vrt(
    staging: Staging,
    stack: Stack,
    images: Sequence[InputImage],
    settings: OpenSettings,
    colours: Sequence[int],
) -> None:
    folder, tags = str(staging.targets["image"].parent), dict(stack.tags)
    if len(images) == 1 and images[0].is_whole:
        tags[SOURCE_TAG] = portable(images[0].products[0].path, folder)
        tags.update({RESOLUTION_TAG: settings.resolution} if settings.resolution else {})
    if any(without_token(file) != file for image in images for file in image.files):
        raise OutputError(
            "A VRT would hold the key of the signed address. Write a copy (.tif), or give the "
            "address to Unmix itself."
        )
    shown = range(3) if PREVIEW_TAG in tags else colours
    Path(staging["image"]).write_text(
        stack._replace(tags=tags).xml(folder, shown), encoding="utf-8"
    )
