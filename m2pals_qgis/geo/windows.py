"""Cuts a raster into windows that follow its blocks, so that each block is decoded once."""

from __future__ import annotations

import numpy as np

from .grid import Grid, Window

WINDOW_VALUES = 8_000_000
# GDAL holds a decoded block whole anyway. Only one past this size is cut, and decoded again.
_LARGEST_BLOCK_VALUES = 200_000_000


def window_shape(
    grid: Grid,
    block_shape: tuple[int, int],
    bands: int,
    least_side: int = 1,
    largest: tuple[int, int] | None = None,
) -> tuple[int, int]:
    """Rows and columns: whole blocks, as many as make a window of a handy size."""
    block_rows, block_cols = min(block_shape[0], grid.height), min(block_shape[1], grid.width)
    if block_rows * block_cols * bands > _LARGEST_BLOCK_VALUES:
        return max(_LARGEST_BLOCK_VALUES // 4 // (bands * block_cols), least_side), block_cols
    blocks = WINDOW_VALUES // (max(bands, 16) * block_rows * block_cols)
    least_down, least_across = -(-least_side // block_rows), -(-least_side // block_cols)
    most_down, most_across = (
        (largest[0] // block_rows, largest[1] // block_cols) if largest else (blocks, blocks)
    )
    across = max(min(blocks // least_down, most_across), least_across)
    across = min(across, -(-grid.width // block_cols))
    down = max(min(blocks // across, most_down), least_down)
    return down * block_rows, min(across * block_cols, grid.width)


def plan_windows(extent: Window, shape: tuple[int, int]) -> list[Window]:
    """The parts of `extent`, row by row, on a lattice of `shape` from the raster's corner."""
    rows, cols = shape
    cells = (
        Window(row, col, rows, cols).overlap(extent)
        for row in range(extent.row // rows * rows, extent.row + extent.height, rows)
        for col in range(extent.col // cols * cols, extent.col + extent.width, cols)
    )
    return [cell for cell in cells if cell]


def group_by_window(
    positions: np.ndarray, shape: tuple[int, int], block_rows: int
) -> list[tuple[Window, np.ndarray]]:
    """Windows around (pixels, 2) rows and columns, each with the indices of its pixels."""
    if not len(positions):
        return []
    cells = positions // shape
    order = np.lexsort((positions[:, 0], cells[:, 1], cells[:, 0]))
    # Strips without a wanted pixel are not read.
    skips_blocks = np.diff(positions[order, 0] // block_rows) > 1
    starts = np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1) | skips_blocks) + 1
    groups = []
    for members in np.split(order, starts):
        low, high = positions[members].min(axis=0), positions[members].max(axis=0)
        groups.append((Window(*low.tolist(), *(high - low + 1).tolist()), members))
    return groups
