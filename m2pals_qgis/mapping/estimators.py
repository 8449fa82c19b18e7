"""Turns one window of the image into abundances, under the run's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..core.abundances import AbundanceSolver
from ..endmembers.choosing import Choice
from ..endmembers.endmember import spectra_of
from ..feedback import Feedback
from ..geo.image import Block
from ..settings.model import ModelSettings


@dataclass(frozen=True)
class RasterLayout:
    band_names: tuple[str, ...]
    dtype: str = "float32"
    nodata: float = np.nan


@dataclass(frozen=True, eq=False)
class Estimate:
    """`abundances` is (endmembers, rows, columns), and NaN at pixels that were not unmixed.

    The next three are (rows, columns): the sums over bands of a pixel's squared residuals and
    squared values, and the number of bands in those sums. `extras` are (bands, rows, columns).
    """

    abundances: np.ndarray
    squared_residuals: np.ndarray
    squared_values: np.ndarray
    band_counts: np.ndarray
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)


class Estimator(Protocol):
    """Called from several threads, with `halo` more pixels around a window where they exist.

    `extras` describes its further rasters, by the key of their output.
    """

    halo: int
    extras: Mapping[str, RasterLayout]

    def __call__(self, block: Block) -> Estimate: ...


class PlainEstimator:
    """Exact least squares, pixel by pixel."""

    halo = 0

    def __init__(self, endmembers: np.ndarray, constraint: str) -> None:
        self.extras: Mapping[str, RasterLayout] = {}
        self._solver = AbundanceSolver(endmembers, constraint)
        is_shade = ~endmembers.any(axis=1)
        # Only sum-to-one gives a black endmember an abundance by itself.
        self._shade = np.flatnonzero(is_shade)[: constraint != "sum-to-one"]

    def __call__(self, block: Block) -> Estimate:
        bands, *shape = block.values.shape
        valid = block.valid.ravel()
        values = block.values.reshape(bands, -1)
        # Other pixels hold NaN and get NaN, which is quicker than picking out most of a window.
        picked = slice(None) if valid.mean() > 0.7 else valid
        abundances, *sums = self._solver.solve_with_squares(values[:, picked].T)
        for shade in self._shade:
            abundances[:, shade] = np.maximum(1 - abundances.sum(axis=1), 0)
        maps = np.full((abundances.shape[1] + 2, valid.size), np.nan, np.float32)
        maps[:-2, picked], maps[-2, picked], maps[-1, picked] = abundances.T, *sums
        stack = maps.reshape(-1, *shape)
        return Estimate(stack[:-2], stack[-2], stack[-1], np.broadcast_to(bands, shape))


def make_estimator(choice: Choice, settings: ModelSettings, feedback: Feedback) -> Estimator:
    endmembers = spectra_of(choice.endmembers, choice.scene)
    count, bands = np.count_nonzero(endmembers.any(axis=1)), endmembers.shape[1]
    if count > bands + (settings.constraint == "sum-to-one"):
        feedback.warn(
            f"With {count} endmembers and only {bands} bands, many mixtures fit a pixel equally "
            "well, and the maps show one of them. Use fewer endmembers for a unique answer."
        )
    return PlainEstimator(endmembers, settings.constraint)
