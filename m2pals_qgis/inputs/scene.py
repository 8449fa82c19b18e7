"""A raster made ready for unmixing: its usable bands and a sample of its pixels."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.cleaning.treatment import Treatment, fit_treatment
from ..core.errors import UnusableDataError
from ..core.progress import Progress, no_progress
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.grid import Window
from ..geo.handles import Handles
from ..geo.image import Image
from ..geo.masks import extent_window, open_mask, warn_if_idle
from ..geo.nodata import frequent_small_fills
from ..geo.opening import open_dataset
from ..geo.sampling import sample_pixels
from ..settings.image import ImageSettings
from ..settings.options import OptionSettings
from ..spectra.bands import Bands
from ..spectra.raster_bands import describe_bands

SAMPLE_SIZE = 10_000


@dataclass(frozen=True, eq=False)
class Scene:
    """`image` reads the bands that `bands.good` marks.

    `sample` is (pixels, all bands), with NaN in unused bands and for missing values, and
    `sample_positions` holds its (pixels, 2) rows and columns.
    """

    image: Image
    bands: Bands
    sample: np.ndarray
    sample_positions: np.ndarray
    options: OptionSettings = OptionSettings()

    @property
    def files(self) -> list[str]:
        mask = self.image.mask
        return [self.image.dataset.path, *self.image.dataset.files, *(mask.files if mask else ())]

    @cached_property
    def treatment(self) -> Treatment:
        """What the options do to pixels on the used bands."""
        return fit_treatment(
            self.sample[:, self.bands.good],
            min_bands=self.options.min_bands,
            robust=self.options.robust,
            noise_weights=self.options.noise_weights,
        )

    @cached_property
    def _whole(self) -> tuple[np.ndarray, np.ndarray]:
        rows, pixels = self.treatment.whole(self.sample[:, self.bands.good])
        return rows, pixels.astype(float)

    @property
    def pixels(self) -> np.ndarray:
        """The sample's complete or repaired pixels, (pixels, used bands)."""
        if not len(self._whole[0]):
            raise UnusableDataError(
                "Every pixel of the raster lacks some band. Leave out the bands with gaps "
                "(BAD_BANDS, --bad-bands), unmix pixels from the bands that they have (MIN_BANDS, "
                "--min-bands), or check the raster's nodata value."
            )
        return self._whole[1]

    @property
    def positions(self) -> np.ndarray:
        """The rows and columns of `pixels`."""
        return self.sample_positions[self._whole[0]]

    def on_bands(self, good: np.ndarray) -> Scene:
        """The same scene, on fewer bands."""
        return Scene(
            replace(self.image, bands=np.flatnonzero(good).tolist()),
            replace(self.bands, good=good),
            np.where(good, self.sample, np.nan),
            self.sample_positions,
            self.options,
        )

    def on_all_bands(self, spectra: np.ndarray) -> np.ndarray:
        """From (spectra, used bands) to (spectra, all bands), with NaN in the others."""
        wide = np.full((len(spectra), len(self.bands.good)), np.nan)
        wide[:, self.bands.good] = spectra
        return wide


@contextmanager
def open_scene(
    raster: str | os.PathLike,
    settings: ImageSettings,
    feedback: Feedback,
    progress: Progress = no_progress,
) -> Iterator[Scene]:
    with ExitStack() as cleanup:
        cleanup.enter_context(backend().bounded_cache())
        dataset = open_dataset(raster, feedback)
        handles = Handles(dataset)
        cleanup.callback(handles.close)
        grid = dataset.grid
        bands = describe_bands(
            dataset,
            feedback=feedback,
            sensor=settings.sensor,
            wavelengths=settings.wavelengths,
            widths=settings.widths,
            bad_bands=settings.bad_bands,
            exclude=settings.exclude,
            scale=settings.raster_scale,
        )
        mask = None
        if settings.mask:
            mask = open_mask(
                settings.mask, grid, settings.mask_values, settings.invert_mask, feedback
            )
            cleanup.callback(mask.close)
        extent = extent_window(settings.extent, grid, feedback) if settings.extent else grid.window
        if mask:
            warn_if_idle(mask, extent, feedback)
        if not bands.good.any():
            raise UnusableDataError(
                "Every band of the raster is flagged as bad or excluded. Change the bad bands "
                "(BAD_BANDS, --bad-bands) or the excluded ranges (EXCLUDE, --exclude)."
            )
        used = np.flatnonzero(bands.good).tolist()
        image = Image(handles, used, extent, mask, bands.reflectance_scale or 1.0)
        _describe(image, feedback)
        yield _survey(image, bands, feedback, progress)


def warn_of_fills(image: Image, feedback: Feedback) -> None:
    """For after the whole image has been read."""
    if fills := sorted(image.missing.fills_seen):
        values = ", ".join(f"{fill:g}" for fill in fills[:8])
        feedback.warn(f"These fill values are not declared, and were taken as nodata: {values}.")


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
        raise UnusableDataError(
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
