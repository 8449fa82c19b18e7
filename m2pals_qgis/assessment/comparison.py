"""A map's fractions beside those of a reference."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core.progress import Progress
from ..feedback import Feedback
from ..geo.coverage import Outlines
from ..geo.grid import Window
from ..geo.windows import group_by_window
from .fraction_raster import FractionRaster
from .kinds import Plots, Surface, centres_of
from .zone_sums import sum_zones

_POINT_WINDOW = (256, 256)


def beside_surface(
    fractions: FractionRaster, surface: Surface, min_cover: float, progress: Progress
) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """Windows of the surface's grid, with the map and the reference as (bands, rows, columns)."""
    read = partial(fractions.read_whole, bands=surface.bands)
    for window, shares in surface.batches(progress):
        if surface.coarsening:
            yield window, surface.coarsening.averaged(read, len(shares), window, min_cover), shares
        else:
            yield window, read(window), shares


def at_plots(
    fractions: FractionRaster,
    plots: Plots,
    min_cover: float,
    feedback: Feedback,
    progress: Progress,
) -> np.ndarray:
    """(the plots' bands, plots), with NaN for plots without data."""
    if plots.unit == "point":
        mapped = _at_points(fractions, centres_of(plots.shapes), progress)
    else:
        feedback.note("Each polygon is compared with the mean of the fractions inside it.")
        areas, known, whole = sum_zones(fractions, plots.layer, Outlines(plots.shapes), progress)
        enough = (known > 0) & (known >= (min_cover - 1e-6) * whole)
        mapped = areas.T / np.where(enough, known, np.nan)
    if lost := np.count_nonzero(np.isnan(mapped[0])):
        feedback.note(
            f"{lost:,} of {mapped.shape[1]:,} {plots.unit}s lie off the raster or on nodata."
        )
    return mapped[list(plots.bands)]


def _at_points(fractions: FractionRaster, points: np.ndarray, progress: Progress) -> np.ndarray:
    positions = np.floor(points[:, ::-1]).astype(np.int64)
    inside = np.flatnonzero(((positions >= 0) & (positions < fractions.grid.window[2:])).all(1))
    values = np.full((len(fractions.names), len(points)), np.nan)
    groups = group_by_window(positions[inside], _POINT_WINDOW, _POINT_WINDOW[0])
    for done, (window, members) in enumerate(groups):
        progress(done / len(groups))
        rows, cols = (positions[inside[members]] - window[:2]).T
        values[:, inside[members]] = fractions.read_whole(window)[:, rows, cols]
    return values
