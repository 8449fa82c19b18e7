"""Any reference as plots that can calibrate a run: their pixels, and shares that add up."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import UnusableDataError
from ..core.survey.drawing import tickets
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.coverage import Outline, polygons_in
from ..geo.grid import Grid
from ..geo.ground import Ground
from ..geo.protocol import Layer
from ..geo.shapes import needs_reprojection
from ..geo.windows import plan_windows
from ..geo.wkb import POLYGON, Part
from .kinds import SQUARE, Plots, Surface, centres_of
from .references import Reference
from .sample_areas import NoSample, design_of
from .sample_fields import PLOT, is_sample
from .share_fields import SUM_TOLERANCE

MOST_PLOTS = 2000
_MOST_PIXELS, _MOST_IN_A_PLOT = 12_000, 36
_COVER_WINDOW = (1024, 1024)


@dataclass(frozen=True, eq=False)
class KnownCover:
    """`shares` is (materials, plots), with NaN for a material that the reference does not give.

    `names` are what the user calls the plots, `centres` their (plots, 2) columns and rows, and
    `weights` the ground that each stands for. Each of the (pixels, 2) rows and columns in
    `positions` has its plot in `owners`, and its part of that plot in `parts`.
    """

    source: str
    mark: str
    files: Sequence[str]
    layer: Layer | None
    materials: Sequence[str]
    shares: np.ndarray
    names: np.ndarray
    centres: np.ndarray
    weights: np.ndarray
    positions: np.ndarray
    owners: np.ndarray
    parts: np.ndarray

    def _covered(self, valid: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, self.parts * valid, len(self.names))

    def kept_pixels(self, valid: np.ndarray) -> np.ndarray:
        """The `valid` pixels of the plots that have such on most of their ground."""
        return np.asarray(valid & (self._covered(valid) > 0.5)[self.owners])

    def with_pixels(self, valid: np.ndarray) -> KnownCover:
        """Only the kept pixels, and their plots."""
        covered, pixels = self._covered(valid), self.kept_pixels(valid)
        kept = covered > 0.5
        return replace(
            self,
            shares=self.shares[:, kept],
            names=self.names[kept],
            centres=self.centres[kept],
            weights=self.weights[kept],
            positions=self.positions[pixels],
            owners=(np.cumsum(kept) - 1)[self.owners[pixels]],
            parts=self.parts[pixels] / covered[self.owners[pixels]],
        )


def known_cover(reference: Reference, grid: Grid, feedback: Feedback) -> KnownCover:
    cover, count = reference.cover, len(reference.materials)
    if isinstance(cover, Surface):
        shares, shapes = _sampled(cover, count, grid, feedback)
        names = np.array([f"at row {y:.0f}, column {x:.0f}" for x, y in centres_of(shapes) // 1])
    else:
        shares, shapes = _completed(cover.shares, cover, count), cover.shapes
        features = cover.layer.features
        names = np.array([str(each.attributes.get(PLOT) or each.fid) for each in features])
    usable = ~np.isnan(shares).all(axis=0) & np.array(list(map(bool, shapes)), bool)
    if isinstance(cover, Plots) and (unfit := np.isfinite(cover.shares).any(0) & ~usable).any():
        feedback.note(
            f"Plots left out because the run's materials are over {SUM_TOLERANCE:.0%} off full "
            f"cover there: {unfit.sum():,}."
        )
    chosen = np.flatnonzero(usable)
    if not len(chosen):
        raise UnusableDataError(
            f"'{reference.name}' has no place on the image whose shares are given and add up to "
            "full cover. Label its plots, and check its position and its scale.",
            settings=["plots"],
        )
    if len(chosen) > MOST_PLOTS:
        feedback.note(f"{MOST_PLOTS:,} of {len(chosen):,} plots are used, drawn at random.")
        chosen = np.sort(chosen[np.argsort(tickets(chosen, 0))[:MOST_PLOTS]])
    most = int(np.clip(_MOST_PIXELS // len(chosen), 1, _MOST_IN_A_PLOT))
    pixels = [_pixels_of(shapes[at], grid, most) for at in chosen.tolist()]
    return KnownCover(
        reference.name,
        reference.mark,
        reference.files,
        reference.layer,
        reference.materials,
        shares[:, chosen],
        names[chosen],
        centres_of([shapes[at] for at in chosen.tolist()]),
        _weights(cover, usable)[chosen],
        np.concatenate([positions for positions, _ in pixels]),
        np.repeat(np.arange(len(chosen)), [len(parts) for _, parts in pixels]),
        np.concatenate([parts for _, parts in pixels]),
    )


def _completed(given: np.ndarray, cover: Surface | Plots, materials: int) -> np.ndarray:
    """(materials, places) that sum to one, or to less beside NaN. An unusable place is all NaN."""
    lacking, given = materials - len(given), np.clip(given, 0, None)
    shares = np.full((materials, given.shape[1]), np.nan)
    sums = given.sum(axis=0)
    if cover.are_classes or not lacking:
        shares[:] = 0
        shares[list(cover.bands)] = given / np.maximum(sums, 1e-9)
        usable = np.abs(sums - 1) <= SUM_TOLERANCE + 1e-6
    else:
        shares[:] = np.maximum(1 - sums, 0) if lacking == 1 else np.nan
        shares[list(cover.bands)] = given / np.maximum(sums, 1)
        usable = sums <= 1 + SUM_TOLERANCE + 1e-6
    return np.where(usable, shares, np.nan)


def _weights(cover: Surface | Plots, labelled: np.ndarray) -> np.ndarray:
    weights = np.ones(len(labelled))
    if isinstance(cover, Plots) and is_sample(cover.layer.fields):
        with suppress(NoSample):
            chosen, design, _ = design_of(cover, labelled)
            weights[chosen] = design.weights / design.weights.mean()
    return weights


def _sampled(
    surface: Surface, materials: int, grid: Grid, feedback: Feedback
) -> tuple[np.ndarray, Sequence[Sequence[Part]]]:
    """Some of a surface's pixels as plots."""
    cells, shares = np.empty(0, np.int64), np.empty((materials, 0))
    for window, given in surface.batches(lambda _: feedback.check()):
        rows, cols = np.nonzero(np.isfinite(given).all(axis=0))
        found = _completed(given[:, rows, cols], surface, materials)
        usable = ~np.isnan(found).all(axis=0)
        numbers = (rows + window.row) * surface.grid.width + cols + window.col
        cells, shares = np.append(cells, numbers[usable]), np.c_[shares, found[:, usable]]
        kept = np.argsort(tickets(cells, 0))[:MOST_PLOTS]
        cells, shares = cells[kept], shares[:, kept]
    feedback.note(f"{len(cells):,} pixels of the reference serve as plots.")
    corners = np.c_[cells % surface.grid.width, cells // surface.grid.width][:, None] + SQUARE
    if surface.coarsening and len(cells):
        points = surface.grid.to_map(corners.reshape(-1, 2))
        if needs_reprojection(surface.grid.crs, grid, "", Feedback()):
            points = backend().reproject(points, surface.grid.crs, grid.crs)
        corners = grid.to_pixels(points).round(6).reshape(corners.shape)
    return shares, [[Part(POLYGON, [ring])] if np.isfinite(ring).all() else [] for ring in corners]


def _pixels_of(shape: Sequence[Part], grid: Grid, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns on the grid, and each one's part of the shape. Large shapes are sampled."""
    polygons = polygons_in(shape)
    outline = Outline(polygons) if polygons else None
    if outline is None or outline.box.size <= 1:
        cell = np.floor(centres_of([shape])[:, ::-1]).astype(np.int64)
        cell = cell[((cell >= 0) & (cell < grid.window[2:])).all(axis=1)]
        return cell, np.ones(len(cell))
    box = outline.box.overlap(grid.window)
    cells, parts, inside = np.empty(0, np.int64), np.empty(0), 0.0
    for window in plan_windows(box, _COVER_WINDOW) if box else ():
        cover = outline.cover(window)
        rows, cols = np.nonzero(cover > 0.01)
        cells = np.append(cells, (rows + window.row) * grid.width + cols + window.col)
        parts, inside = np.append(parts, cover[rows, cols]), inside + cover.sum()
        kept = np.argsort(tickets(cells, 0))[:most]
        cells, parts = cells[kept], parts[kept]
    on_grid = min(inside / max(Ground("").polygon_areas([polygons])[0], 1e-9), 1)
    return np.c_[cells // grid.width, cells % grid.width], parts * on_grid / max(parts.sum(), 1e-9)
