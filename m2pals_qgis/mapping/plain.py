"""Exact least squares, pixel by pixel, on pixels that have every band."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.abundances import AbundanceSolver
from ..geo.image import Block
from .estimators import Estimate, RasterLayout, fill_shade


class PlainEstimator:
    margin = 0

    def __init__(self, endmembers: np.ndarray, constraint: str) -> None:
        self.extras: Mapping[str, RasterLayout] = {}
        self._endmembers = endmembers
        self._solver = AbundanceSolver(endmembers, constraint)

    def __call__(self, block: Block) -> Estimate:
        bands, *shape = block.values.shape
        valid = block.valid.ravel()
        values = block.values.reshape(bands, -1)
        # Other pixels hold NaN and get NaN, which is quicker than picking out most of a window.
        is_whole = np.count_nonzero(valid) > 0.7 * valid.size
        picked = slice(None) if is_whole else valid
        abundances, *sums = self._solver.solve_with_squares(values[:, picked].T)
        fill_shade(abundances, self._endmembers)
        maps = np.empty((abundances.shape[1] + 2, valid.size), np.float32)
        if not is_whole:
            maps.fill(np.nan)
        maps[:-2, picked], maps[-2, picked], maps[-1, picked] = abundances.T, *sums
        stack = maps.reshape(-1, *shape)
        return Estimate(stack[:-2], stack[-2], stack[-1], np.broadcast_to(np.uint16(bands), shape))
