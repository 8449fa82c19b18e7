"""Sums a raster's fractions over polygons, with each pixel weighted by its true area inside."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.progress import Progress
from ..geo.coverage import Outlines, polygons_in
from ..geo.ground import Ground
from ..geo.protocol import Layer
from ..geo.regridding import square_windows
from ..geo.wkb import Part, read_parts
from .fraction_raster import FractionRaster


def polygons_of(layer: Layer) -> list[list[Part]]:
    """Each feature's polygons, in the layer's own coordinates."""
    return [polygons_in(read_parts(each.wkb)) if each.wkb else [] for each in layer.features]


def sum_zones(
    raster: FractionRaster, zones: Layer, outlines: Outlines, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In square metres: (zones, materials), each zone's area with data, and its whole area."""
    grid, ground, bands = raster.grid, Ground(raster.grid.crs), len(raster.names)
    sums = np.zeros((len(outlines.each), bands + 2))
    windows = [each for each in square_windows(grid.window, bands) if outlines.near(each)]
    for done, window in enumerate(windows):
        values, areas = raster.read_whole(window), ground.pixel_areas(grid, window)
        known = ~np.isnan(values[0])
        values[:, ~known] = 0
        for zone, (rows, cols), cover in outlines.covers(window):
            progress(done / len(windows))
            cover *= areas[rows, cols]
            sums[zone, :bands] += np.einsum("mrc,rc->m", values[:, rows, cols], cover)
            sums[zone, bands:] += (cover * known[rows, cols]).sum(), cover.sum()
    whole = sums[:, -1]
    beyond = [
        at
        for at, each in enumerate(outlines.each)
        if each is None or each.box.overlap(grid.window) != each.box
    ]
    # Far from the raster its projection may fail, so these are measured in their own CRS.
    polygons = polygons_of(replace(zones, features=[zones.features[at] for at in beyond]))
    own = Ground(zones.crs) if zones.crs and grid.crs else ground
    whole[beyond] = np.fmax(own.polygon_areas(polygons), whole[beyond])
    return sums[:, :bands], sums[:, bands], whole


def sum_raster(raster: FractionRaster, progress: Progress) -> tuple[np.ndarray, float]:
    """In square metres: each material's area, and the area with data."""
    ground, bands = Ground(raster.grid.crs), len(raster.names)
    sums, mapped = np.zeros(bands), 0.0
    windows = square_windows(raster.grid.window, bands)
    for done, window in enumerate(windows):
        progress(done / len(windows))
        values = raster.read_whole(window)
        known = ~np.isnan(values[0])
        areas = ground.pixel_areas(raster.grid, window)[known]
        sums, mapped = sums + values[:, known] @ areas, mapped + float(areas.sum())
    return sums, mapped
