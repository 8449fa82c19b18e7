"""Draws check plots from a raster of fractions, as a layer with a field for each material."""

from __future__ import annotations

import numpy as np

from ..core.errors import UnusableDataError
from ..core.survey.drawing import Lottery, Stratum, tickets
from ..feedback import Feedback
from ..geo.ground import Ground
from ..geo.protocol import Feature, Layer
from ..geo.regridding import square_windows
from ..geo.windows import plan_windows
from ..geo.wkb import polygon_wkb
from .fraction_raster import FractionRaster
from .kinds import SQUARE
from .sample_fields import SAMPLE_FIELDS, field_of

_LEAST_IN_BLOCKS = 0.9


def draw_sample(
    raster: FractionRaster, number: int, side: int, seed: int, feedback: Feedback
) -> Layer:
    """Plots are squares of `side` pixels that all have data. Strata are dominant materials."""
    lottery, mapped_area = _entered(raster, number, side, seed, feedback)
    strata = lottery.strata()
    if not strata:
        raise UnusableDataError(
            f"'{raster.name}' has no square of {side} x {side} pixels with data. Give other "
            "fractions, or smaller plots.",
            settings=["block"],
        )
    reach = sum(each.area for each in strata) / mapped_area
    if reach < _LEAST_IN_BLOCKS:
        feedback.warn(
            f"Only {reach:.0%} of the mapped ground lies in whole plots of {side} x {side} pixels. "
            "The rest cannot be drawn, and is taken to be like it. Smaller plots reach more."
        )
    fields = [*SAMPLE_FIELDS, *map(field_of, raster.names)]
    features = []
    for plot, (stratum, cell) in enumerate(_interleaved(strata, seed), 1):
        cells, size, area = strata[stratum]
        corner = divmod(cell, raster.grid.width // side)[::-1]
        outline = polygon_wkb([raster.grid.to_map(side * (SQUARE + corner))])
        design = plot, stratum + 1, size / len(cells), area / reach, 0
        features.append(Feature(plot, outline, dict(zip(SAMPLE_FIELDS, design))))
    if len(features) < number:
        feedback.warn(f"'{raster.name}' has room for only {len(features):,} plots. All are taken.")
    feedback.note(f"{len(features):,} plots are drawn in {len(strata)} strata, with seed {seed}.")
    return Layer("plots", raster.grid.crs, fields, features)


def _entered(
    raster: FractionRaster, number: int, side: int, seed: int, feedback: Feedback
) -> tuple[Lottery, float]:
    """All whole squares in a lottery, and the area with data."""
    grid, ground, count = raster.grid, Ground(raster.grid.crs), len(raster.names)
    lottery, mapped_area = Lottery(count, number, seed), 0.0
    step = max(max(square_windows(grid.window, count)[0][2:]) // side, 1) * side
    windows = plan_windows(grid.window, (step, step))
    for done, window in enumerate(windows):
        feedback.progress(0.95 * done / len(windows))
        values, areas = raster.read_whole(window), ground.pixel_areas(grid, window)
        mapped_area += float(areas[~np.isnan(values[0])].sum())
        values, areas = _block_sums(values, side), _block_sums(areas[None], side)[0]
        rows, cols = np.nonzero(~np.isnan(values[0]) & (areas > 0))
        cells = (rows + window.row // side) * (grid.width // side) + cols + window.col // side
        lottery.add(cells, values[:, rows, cols].argmax(axis=0), areas[rows, cols])
    raster.check_sums(feedback)
    return lottery, mapped_area


def _block_sums(values: np.ndarray, side: int) -> np.ndarray:
    rows, cols = (each // side for each in values.shape[1:])
    blocks = values[:, : rows * side, : cols * side].reshape(len(values), rows, side, cols, side)
    return np.asarray(blocks.sum(axis=(2, 4)))


def _interleaved(strata: list[Stratum], seed: int) -> list[tuple[int, int]]:
    """(stratum, cell) in an order whose first few are a sample too, and which shows no pattern."""
    owners = np.repeat(np.arange(len(strata)), [len(each.cells) for each in strata])
    cells = np.concatenate([each.cells for each in strata])
    jitter = tickets(cells, seed + 1) / 2.0**64
    ranks = np.concatenate([np.arange(len(each.cells)) for each in strata])
    order = np.argsort((ranks + jitter) / np.bincount(owners)[owners])
    return list(zip(owners[order].tolist(), cells[order].tolist()))
