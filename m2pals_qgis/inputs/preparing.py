"""The first step: a raster is opened, described, sampled and cleaned, once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from ..core.cleaning.wild import WILD_FACTOR, wild_limit
from ..core.errors import AmbiguousInputError, NoPixelsError, SettingError
from ..core.progress import Progress, no_progress
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.grid import Grid, Window
from ..geo.image import Image
from ..geo.masks import JoinedMasks, Mask, extent_window, open_mask, warn_if_idle
from ..geo.nodata import frequent_small_fills
from ..geo.sampling import sample_pixels
from ..products.input_image import InputImage, open_input
from ..products.quality_masks import open_quality_mask
from ..settings.image import ImageSettings
from ..settings.options import OptionSettings
from ..settings.types import FilePath
from ..spectra.bands import Bands
from ..spectra.raster_bands import describe_bands
from .scene import Scene
from .stripes import destriped

SAMPLE_SIZE = 10_000


@contextmanager
def prepare_scene(
    raster: FilePath,
    settings: ImageSettings,
    feedback: Feedback,
    progress: Progress = no_progress,
) -> Iterator[Scene]:
    with ExitStack() as cleanup:
        cleanup.enter_context(backend().bounded_cache())
        source = cleanup.enter_context(closing(open_input(raster, feedback, settings.resolution)))
        bands = describe_bands(
            source.dataset,
            feedback=feedback,
            sensor=settings.sensor,
            wavelengths=settings.wavelengths,
            widths=settings.widths,
            bad_bands=settings.bad_bands,
            exclude=settings.exclude,
            scale=settings.raster_scale,
        )
        if settings.raster_offset is not None:
            source, bands = _with_offset(source, bands, settings.raster_offset)
        handles, grid = cleanup.enter_context(closing(source.handles())), source.dataset.grid
        extent = _extent(settings.extent, grid, feedback) if settings.extent else grid.window
        mask = _mask(source, extent, settings, cleanup, feedback)
        used = np.flatnonzero(bands.good).tolist()
        image = Image(handles, used, extent, mask, bands.reflectance_scale or 1.0)
        _describe(image, feedback)
        scene = _survey(image, bands, feedback, progress)
        if isinstance(settings, OptionSettings):
            scene = replace(scene, options=settings.only(OptionSettings))
        yield destriped(scene, lambda _: progress(1))


def warn_of_fills(image: Image, feedback: Feedback) -> None:
    """For after the whole image has been read."""
    seen = sorted(image.missing.fills_seen)
    if fills := [f"{value:g}" for value in seen if abs(value) < image.wild_limit]:
        feedback.warn(
            f"These fill values are not declared, and were taken as nodata: {listed(fills, 8)}."
        )
    if wild := [f"{value:g}" for value in seen if abs(value) >= image.wild_limit]:
        feedback.warn(
            f"These values are over {WILD_FACTOR} times as large as the rest of the raster and are "
            f"not declared as a fill. They were taken as nodata: {listed(wild, 8)}."
        )


def _with_offset(source: InputImage, bands: Bands, offset: float) -> tuple[InputImage, Bands]:
    """The offset is a reflectance, and takes the place of the one that the raster declares."""
    scales = [band.scale for band in source.dataset.bands]
    if offset and not bands.reflectance_scale and set(scales) == {1}:
        raise SettingError(
            "An offset needs the raster's scale too. Set its value for a reflectance of 1, such "
            "as 10000.",
            settings=["raster_scale"],
        )
    divisor = bands.reflectance_scale or 1.0
    scaling = np.array([[scale / divisor, offset] for scale in scales])
    return source.reopened(offset * divisor), replace(bands, scaling=scaling)


def _mask(
    source: InputImage,
    extent: Window,
    settings: ImageSettings,
    cleanup: ExitStack,
    feedback: Feedback,
) -> Mask | None:
    """The user's mask, and the product's own of clouds."""
    masks = []
    if settings.mask:
        rule = settings.mask_values, settings.invert_mask
        masks.append(open_mask(settings.mask, source.dataset.grid, *rule, feedback))
        cleanup.callback(masks[0].close)
        warn_if_idle(masks[0], extent, feedback)
    if not settings.keep_clouds and (clouds := open_quality_mask(source, extent, feedback)):
        masks.append(clouds)
        cleanup.callback(clouds.close)
    return JoinedMasks(masks) if masks else None


def _extent(text: str, grid: Grid, feedback: Feedback) -> Window:
    """GDAL and rasterio give bounds in another order, and those too can meet the raster."""
    with suppress(ValueError):
        west, second, third, north = map(float, text.split(","))
        other_order, as_given = (
            np.abs(grid.to_pixels(np.array(corners)) / (grid.width, grid.height) - 0.5).max()
            for corners in ([[west, second], [third, north]], [[west, third], [second, north]])
        )
        if other_order <= 1 and as_given > 10:
            raise AmbiguousInputError(
                f"The extent {text} seems to be xmin, ymin, xmax, ymax. Give it as xmin, xmax, "
                f"ymin, ymax: {west:.12g},{third:.12g},{second:.12g},{north:.12g}.",
                settings=["extent"],
            )
    return extent_window(text, grid, feedback)


def _describe(image: Image, feedback: Feedback) -> None:
    dataset, grid = image.dataset, image.grid
    feedback.note(
        f"The raster has {grid.width:,} x {grid.height:,} pixels and {len(dataset.bands)} bands."
    )
    if grid.transform is None:
        feedback.note("It has no georeference: x is the column, and y the row counted downward.")
    scalings = {(dataset.bands[band].scale, dataset.bands[band].offset) for band in image.bands}
    if len(scalings) > 1:
        feedback.note("Each band's own scale and offset are applied.")
    elif scalings != {(1, 0)}:
        feedback.note("Its scale ({:g}) and offset ({:g}) are applied.".format(*scalings.pop()))
    for index, band in enumerate(dataset.bands):
        if band.is_alpha:
            _describe_alpha(image, index, feedback)


def _describe_alpha(image: Image, band: int, feedback: Feedback) -> None:
    """GDAL marks the last of four 8-bit bands as alpha by default, also where it is infrared."""
    grid = image.grid
    middle = Window(grid.height // 2, 0, 1, grid.width)
    with image.handles.borrowed() as dataset:
        values = dataset.read(middle, [band])
    if np.mean((values > 0) & (values < values.max())) < 0.5:
        feedback.note(f"Band {band + 1} is an alpha band. Pixels where it is 0 are nodata.")
        return
    feedback.warn(
        f"Band {band + 1} is marked as alpha and is not unmixed, but it looks like measurements. "
        f"To use it: gdal_translate -of VRT -colorinterp_{band + 1} undefined RASTER NEW.vrt"
    )


def _survey(image: Image, bands: Bands, feedback: Feedback, progress: Progress) -> Scene:
    """Sample the image, and drop the bands that hold nothing before any pixel is judged."""
    positions, stored, excluded = sample_pixels(image, SAMPLE_SIZE, progress)
    image = replace(image, more_fills=frequent_small_fills(stored))
    measured = ~np.isnan(image.decode(stored, excluded).values)
    image = replace(image, wild_limit=wild_limit(np.where(measured, stored, 0).T))
    good = bands.good.copy()
    for is_dead, reason in ((_constant, "are constant"), (_empty, "hold no data in most pixels")):
        dead = is_dead(_with_data(image.decode(stored, excluded).values)[0])
        if dead.any():
            dropped = np.array(image.bands)[dead]
            feedback.note(f"Bands that {reason} are not used: {_ranges(dropped + 1)}.")
            good[dropped] = False
            image, stored = replace(image, bands=np.flatnonzero(good).tolist()), stored[~dead]
    values, has_data = _with_data(image.decode(stored, excluded).values)
    scene = Scene(image, replace(bands, good=good), np.empty(0), positions[has_data])
    return replace(scene, sample=scene.on_all_bands(values.T))


def _with_data(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (bands, pixels), the pixels that have any value, and which those are."""
    has_data = ~np.isnan(values).all(axis=0)
    if not has_data.any():
        raise NoPixelsError(
            "The raster has no pixel with data, or none that the mask and the extent leave. Check "
            "its nodata value, the mask (MASK, --mask) and the extent (EXTENT, --extent)."
        )
    return values[:, has_data], has_data


def _constant(values: np.ndarray) -> np.ndarray:
    spread = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    # In a tiny or uniform image, no band is at fault.
    return (spread == 0) & (spread > 0).any() & (values.shape[1] >= 20)


def _empty(values: np.ndarray) -> np.ndarray:
    empty = np.isnan(values).mean(axis=1) > 0.5
    return empty & ~empty.all()


def _ranges(numbers: np.ndarray) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
