"""One date's areas in each zone, as (zones, materials + 2) square metres.

The last two columns are the area that has data, and the zone's whole area.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..core.progress import Progress
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.coverage import Outlines
from ..geo.ground import Ground
from ..geo.protocol import Layer
from ..geo.regridding import square_windows
from ..geo.shapes import shapes_on_grid
from .fraction_raster import open_fractions
from .zone_sums import sum_raster, sum_zones


def date_sums(
    fractions: Path, zones: Layer | None, feedback: Feedback, progress: Progress
) -> np.ndarray:
    """Without zones, the raster is the one zone."""
    with backend().bounded_cache(), open_fractions(fractions, Feedback()) as raster:
        if zones is not None:
            outlines = Outlines(shapes_on_grid(zones, raster.grid, feedback))
            return np.column_stack(sum_zones(raster, zones, outlines, progress))
        grid, ground = raster.grid, Ground(raster.grid.crs)
        whole = sum(ground.pixel_areas(grid, each).sum() for each in square_windows(grid.window, 1))
        areas, seen = sum_raster(raster, progress)
        return np.array([[*areas, seen, whole]])


def shares_of(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The materials' shares and areas, NaN where nothing was seen, and the share that was seen."""
    seen, whole = sums[..., -2:-1], sums[..., -1]
    areas = np.where(seen > 0, sums[..., :-2], np.nan)
    valid = np.minimum(seen[..., 0] / np.where(whole > 0, whole, 1), 1)
    return areas / np.where(seen > 0, seen, 1), areas, valid
