"""Several rasters of the same fractions, read together on one grid that holds them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

import numpy as np

from ..core.errors import UnusableDataError
from ..core.progress import Progress
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.grid import Grid, Window
from ..geo.regridding import Regridding, square_windows
from ..geo.shapes import needs_reprojection
from ..geo.writing import result_raster
from .fraction_raster import open_fractions

Summary = Callable[[np.ndarray], np.ndarray]  # of (rasters, materials, rows, columns)
_LEAST_COVER = 0.5
_POINTS_A_SIDE = 17
_SPARSEST = 100


def write_summaries(
    rasters: Sequence[Path], summaries: Mapping[str, Summary], compression: str, progress: Progress
) -> None:
    """Write each summary to its path, on the first raster's pixels.

    Windows shrink as rasters are added, and one file is open at a time, so memory stays the same.
    """
    grids = []
    for raster in rasters:
        with open_fractions(raster, Feedback()) as opened:
            grids.append(opened.grid)
            names = opened.names
    moved = [needs_reprojection(each.crs, grids[0], "", Feedback()) for each in grids]
    grid = _around(grids, moved)
    places = [Regridding(own, grid, reproject) for own, reproject in zip(grids, moved)]
    windows = square_windows(grid.window, len(rasters) * len(names))
    with ExitStack() as stack:
        stack.enter_context(backend().bounded_cache())
        writers = {
            path: stack.enter_context(result_raster(path, grid, names, compression=compression))
            for path in summaries
        }
        for done, window in enumerate(windows):
            values = np.full((len(rasters), len(names), *window[2:]), np.nan, np.float32)
            for at, (raster, place) in enumerate(zip(rasters, places)):
                progress(done / len(windows))
                if place.extent and window.overlap(place.extent):
                    values[at] = _read(raster, place, grid, window)
            for path, summary in summaries.items():
                writers[path].write(window, summary(values))


def _read(raster: Path, place: Regridding, grid: Grid, window: Window) -> np.ndarray:
    with open_fractions(raster, Feedback()) as opened:
        if opened.grid == grid:
            return opened.read_whole(window)
        return place.averaged(opened.read_whole, len(opened.names), window, _LEAST_COVER)


def _around(grids: Sequence[Grid], moved: Sequence[bool]) -> Grid:
    first, outlines = grids[0], []
    for grid, reproject in zip(grids, moved):
        axes = (np.linspace(0, side, _POINTS_A_SIDE) for side in (grid.width, grid.height))
        points = grid.to_map(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
        points = backend().reproject(points, grid.crs, first.crs) if reproject else points
        outlines.append(first.to_pixels(points[np.isfinite(points).all(axis=1)]).round(2))
    pixels = np.vstack(outlines)
    low, high = np.floor(pixels.min(axis=0)), np.ceil(pixels.max(axis=0))
    width, height = map(int, high - low)
    if width * height > _SPARSEST * sum(
        np.ptp(each, axis=0).prod() for each in outlines if len(each)
    ):
        raise UnusableDataError(
            "The images lie too far apart for one raster to join them. Run each area as a series "
            "of its own."
        )
    if first.transform is None:
        return Grid(height, width)
    (x, y), terms = first.to_map(low).tolist(), first.transform
    return Grid(height, width, (x, *terms[1:3], y, *terms[4:]), first.crs)
