"""A raster of fractions as an input: a band for each material, named after it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from ..core.errors import UnusableDataError
from ..feedback import Feedback
from ..geo.grid import Window
from ..geo.opening import open_dataset
from ..geo.protocol import Dataset
from ..geo.regridding import Regridding
from ..geo.shapes import needs_reprojection
from ..inputs.names import distinct_names
from .kinds import Target
from .mosaics import described

_HUGE = 1e20
_SUM_TOLERANCE = 0.05
_LARGEST_MEAN_SUM = 5


class FractionRaster:
    """`names` are the bands' descriptions, or `band 1`, `band 2`... For one thread."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.grid = dataset, dataset.grid
        self.name = os.path.basename(dataset.path)
        self.files = [dataset.path, *dataset.files]
        self._bands = [at for at, band in enumerate(dataset.bands) if not band.is_alpha] or [0]
        names, self.tags = described(dataset)
        self.has_names = any(names)
        self.names = distinct_names([names[at] or f"band {at + 1}" for at in self._bands])
        self._pixels_read, self._sum_read = 0, 0.0

    def read(self, window: Window) -> np.ndarray:
        """(bands, rows, columns), scaled, and NaN for nodata."""
        stored = self.dataset.read(window, self._bands)
        values = stored.astype(np.result_type(stored.dtype, np.float32))
        missing = ~(np.abs(values) < _HUGE)
        for at, band in enumerate(self.dataset.bands[index] for index in self._bands):
            if band.nodata == 0:
                # A fraction of 0 is a value, as long as the pixel holds anything else.
                missing[at] |= ~stored.any(axis=0)
            elif band.nodata is not None and abs(band.nodata) < _HUGE:
                missing[at] |= values[at] == values.dtype.type(band.nodata)
            if (band.scale, band.offset) != (1, 0):
                values[at] = values[at] * band.scale + band.offset
        values[missing] = np.nan
        for index, band in enumerate(self.dataset.bands):
            if band.is_alpha and index not in self._bands:
                values[:, self.dataset.read(window, [index])[0] == 0] = np.nan
        if self.dataset.bands[self._bands[0]].has_mask:
            values[:, ~self.dataset.read_mask(window, self._bands[0])] = np.nan
        return values

    def read_whole(self, window: Window, bands: Sequence[int] | None = None) -> np.ndarray:
        """The same, or some of its `bands`, where a pixel that lacks any band lacks all."""
        values = self.read(window)
        sums = values.sum(axis=0)
        missing = np.isnan(sums)
        values[:, missing] = np.nan
        self._pixels_read += missing.size - np.count_nonzero(missing)
        self._sum_read += float(np.nansum(sums, dtype=float))
        return values if bands is None else values[list(bands)]

    def check_sums(self, feedback: Feedback) -> None:
        """Judge whether the pixels that `read_whole` gave were fractions."""
        mean = self._sum_read / self._pixels_read if self._pixels_read else 1
        found = f"The bands of '{self.name}' sum to {mean:.3g} in the average pixel, not to 1."
        if not -_SUM_TOLERANCE <= mean <= _LARGEST_MEAN_SUM:
            raise UnusableDataError(
                f"{found} Give the fractions of a run (fractions.tif), or another raster that "
                "runs from 0 to 1. Check its nodata value too."
            )
        if abs(mean - 1) > _SUM_TOLERANCE:
            feedback.warn(
                f"{found} They are used as they are. Of a run's rasters, fractions.tif holds "
                "shares of the ground, and abundances.tif does not."
            )


def lying_on(raster: Target, other: Target, feedback: Feedback) -> Regridding:
    """How a raster lies on the grid of `other`."""
    own, grid = raster.grid, other.grid
    if own.window == grid.window and not (own.transform and grid.transform):
        feedback.note("Without a georeference on both, the rasters are paired pixel by pixel.")
        own = replace(own, transform=grid.transform, crs=grid.crs)
    regridding = Regridding(own, grid, needs_reprojection(own.crs, grid, raster.name, feedback))
    if regridding.extent is None:
        raise UnusableDataError(
            f"The two rasters, '{raster.name}' and '{other.name}', do not overlap. Check the "
            "position and CRS of the images that they come from."
        )
    return regridding


@contextmanager
def open_fractions(path: str | os.PathLike, feedback: Feedback) -> Iterator[FractionRaster]:
    with closing(open_dataset(path, feedback)) as dataset:
        yield FractionRaster(dataset)
