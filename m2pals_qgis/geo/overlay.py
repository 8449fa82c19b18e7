"""Reads one raster on the grid of another, by nearest neighbour."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..feedback import Feedback
from .archives import name_of
from .backend import backend
from .grid import Grid, Window
from .handles import Handles
from .marks import Marks
from .opening import open_dataset
from .protocol import Dataset
from .shapes import needs_reprojection
from .windows import group_by_window, window_shape

_NODE_SPACING = 32
_LARGEST_BOX = 2**22  # pixels


class Overlay:
    """A mask or label raster as seen from `grid`. Any thread may read it."""

    def __init__(self, source: str | os.PathLike | Handles, grid: Grid, feedback: Feedback) -> None:
        self._handles = (
            source if isinstance(source, Handles) else Handles(open_dataset(source, feedback))
        )
        self._grid = grid
        own, name = self.dataset.grid, name_of(self.dataset.path)
        same_size = own.window == grid.window
        if same_size and not (own.transform and grid.transform):
            self._reproject, self._aligned = False, True
        else:
            self._reproject = needs_reprojection(own.crs, grid, name, feedback)
            corners = np.array([[0, 0], [grid.width, 0], [0, grid.height]])
            shift = np.abs(own.to_pixels(grid.to_map(corners)) - corners).max()
            self._aligned = same_size and not self._reproject and bool(shift < 0.01)
        if not self._aligned:
            feedback.note(
                f"'{name}' is on another grid, and is read at the raster's pixel centres."
            )

    @property
    def dataset(self) -> Dataset:
        return self._handles.first

    def read(self, window: Window, band: int = 0) -> np.ndarray:
        """(rows, columns) as floats, with NaN for nodata and where the overlay does not reach."""

        def values(part: Window) -> np.ndarray:
            stored, has_data = self._read_own(part, [band])
            return np.where(has_data[0], stored[0].astype(float), np.nan)

        return self._on_grid(window, values, np.nan)

    def marked(
        self, window: Window, bands: Sequence[int], marks: Marks, sees_nodata: bool = False
    ) -> np.ndarray:
        """(rows, columns), True where any band is marked. Nodata is not, unless `sees_nodata`."""

        def flags(part: Window) -> np.ndarray:
            stored, has_data = self._read_own(part, bands)
            return np.asarray((marks(stored) & (has_data | sees_nodata)).any(axis=0))

        return self._on_grid(window, flags, False)

    def close(self) -> None:
        self._handles.close()

    def _read_own(self, window: Window, bands: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The stored values, and which of them are data."""
        info = self.dataset.bands[bands[0]]
        with self._handles.borrowed() as dataset:
            stored = dataset.read(window, bands)
            has_data = np.ones(stored.shape, bool)
            if info.has_mask:
                has_data &= dataset.read_mask(window, bands[0])
            dataset.release()
        if info.nodata is not None:
            is_float = stored.dtype.kind == "f"
            has_data &= stored != (stored.dtype.type(info.nodata) if is_float else info.nodata)
        return stored, has_data

    def _on_grid(
        self, window: Window, read: Callable[[Window], np.ndarray], outside: float
    ) -> np.ndarray:
        if self._aligned:
            return read(window)
        own = self.dataset.grid
        values = np.full((window.height, window.width), outside)
        if not self._reproject and _is_upright(own) and _is_upright(self._grid):
            # Rows then map to rows and columns to columns, which spares a place for each pixel.
            steps = np.arange(max(window.height, window.width))[:, None] + window[:2]
            places = np.floor(own.to_pixels(self._grid.centres(steps)).round(6)).astype(np.int64)
            rows, cols = places[: window.height, 1], places[: window.width, 0]
            down = np.flatnonzero((rows >= 0) & (rows < own.height))
            across = np.flatnonzero((cols >= 0) & (cols < own.width))
            if not len(down) or not len(across):
                return values
            rows, cols = rows[down], cols[across]
            box = Window(*map(int, (rows.min(), cols.min(), np.ptp(rows) + 1, np.ptp(cols) + 1)))
            if box.size <= max(window.size, _LARGEST_BOX):
                target = slice(down[0], down[-1] + 1), slice(across[0], across[-1] + 1)
                values[target] = read(box)[rows - box.row][:, cols - box.col]
                return values
        places = np.floor(self._own_positions(window))
        inside = np.flatnonzero(((places >= 0) & (places < (own.height, own.width))).all(axis=1))
        positions = places[inside].astype(np.int64)
        blocks = self.dataset.block_shape
        for part, members in group_by_window(positions, window_shape(own, blocks, 1), blocks[0]):
            rows, cols = (positions[members] - (part.row, part.col)).T
            values.flat[inside[members]] = read(part)[rows, cols]
        return values

    def _own_positions(self, window: Window) -> np.ndarray:
        """(pixels, 2) fractional rows and columns. Only a lattice of nodes is reprojected."""
        from scipy.interpolate import RectBivariateSpline  # slow to import, and seldom needed

        rows = np.arange(window.row, window.row + window.height)
        cols = np.arange(window.col, window.col + window.width)
        nodes = [
            np.arange(axis[0] // _NODE_SPACING, axis[-1] // _NODE_SPACING + 2) * _NODE_SPACING
            for axis in (rows, cols)
        ]
        lattice = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)
        points = self._grid.centres(lattice.reshape(-1, 2))
        if self._reproject:
            points = backend().reproject(points, self._grid.crs, self.dataset.grid.crs)
        with np.errstate(invalid="ignore"):
            places = self.dataset.grid.to_pixels(points).reshape(lattice.shape)
        places = np.where(np.isfinite(places), places, -1e15)
        splines = [RectBivariateSpline(*nodes, places[..., axis], kx=1, ky=1) for axis in (1, 0)]
        return np.stack([spline(rows, cols).ravel() for spline in splines], axis=1).round(6)


def _is_upright(grid: Grid) -> bool:
    return grid.transform is None or grid.transform[2] == grid.transform[4] == 0
