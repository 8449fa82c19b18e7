"""Reads the valid pixels of part of an image, a few thousand at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.cover.presence import over_square
from ..core.progress import Progress
from ..geo.grid import Window
from ..geo.image import Image
from ..geo.windows import plan_windows

_BATCH = 16_384


def row_strips(image: Image) -> list[Window]:
    """The extent from top to bottom, cut where the file's blocks end."""
    return plan_windows(image.extent, (image.window_shape[0], image.grid.width))


def pixel_batches(
    image: Image, part: Window, progress: Progress, clearance: int = 0
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(pixels, 2) rows and columns on the whole grid, and their (pixels, bands).

    Pixels within `clearance` of nodata or a mask are left out.
    """
    windows = plan_windows(part, image.window_shape)
    for done, window in enumerate(windows):
        progress(done / len(windows))
        around = window.padded(clearance).overlap(part) or window
        values, valid = image.read(around)
        inner = (..., *window.relative_to(around).slices)
        values, valid = values[inner], over_square(valid, 2 * clearance + 1, np.logical_and)[inner]
        places = np.argwhere(valid)
        for start in range(0, len(places), _BATCH):
            progress((done + start / len(places)) / len(windows))
            batch = places[start : start + _BATCH]
            pixels = np.moveaxis(values, 0, -1)[batch[:, 0], batch[:, 1]]
            yield batch + (window.row, window.col), pixels.astype(float)


def progress_in(strip: Window, image: Image, progress: Progress) -> Progress:
    """Progress within one of `row_strips`, as progress over them all."""
    above = strip.row - image.extent.row
    return lambda fraction: progress((above + fraction * strip.height) / image.extent.height)
