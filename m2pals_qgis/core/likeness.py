"""Grows a patch of like pixels from one of them."""

from __future__ import annotations

import heapq
import math

import numpy as np

_TOLERANCE = 0.25
_FEWEST, _MOST = 9, 400


def like_pixels(values: np.ndarray, seed: tuple[int, int], sample: np.ndarray) -> np.ndarray:
    """A mask of the pixels of `values`, (rows, columns, bands), that join `seed` and resemble it.

    A pixel is alike if it differs from the seed by under a quarter of what the median pixel of
    `sample`, (pixels, bands), does. The nearest of those joins first. A patch of too few takes the
    most alike of the others too, so that there is a choice of endmembers. NaN never joins.
    """
    spectrum = values[seed]
    differences = _difference(values, spectrum)
    limit = _TOLERANCE * np.median(_difference(sample, spectrum))
    inside = np.zeros(differences.shape, bool)
    queued = ~np.isfinite(differences)
    border: list[tuple[float, float, int, int]] = [] if queued[seed] else [(0.0, 0.0, *seed)]
    queued[seed] = True
    for size in range(_MOST):
        if not border or (border[0][0] > limit and size >= _FEWEST):
            break
        _, _, row, col = heapq.heappop(border)
        inside[row, col] = True
        for near in ((row - 1, col), (row + 1, col), (row, col - 1), (row, col + 1)):
            if 0 <= near[0] < len(inside) and 0 <= near[1] < len(inside[0]) and not queued[near]:
                queued[near] = True
                heapq.heappush(
                    border, (max(differences[near], limit), math.dist(near, seed), *near)
                )
    return inside


def _difference(pixels: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """The angle, plus a little of the difference in brightness, which shade changes too."""
    tiny = np.finfo(np.float32).tiny
    lengths, length = np.linalg.norm(pixels, axis=-1) + tiny, np.linalg.norm(spectrum) + tiny
    shapes = np.linalg.norm(pixels / lengths[..., None] - spectrum / length, axis=-1)
    return shapes + 0.3 * np.abs(lengths - length) / (lengths + length)
