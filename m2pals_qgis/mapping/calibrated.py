"""Another estimator's fractions, corrected by plots of known cover."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.calibration.correction import Correction
from ..core.progress import Progress
from ..endmembers.endmember import Endmember, materials_of, membership
from ..geo.grid import Window
from ..geo.image import Block, Image
from ..geo.windows import group_by_window
from .estimators import Estimate, Estimator, RasterLayout

_VALUES_AT_ONCE = 8_000_000


class CalibratedEstimator:
    """With `confidence`, its `uncertainty` comes from the errors at the plots."""

    def __init__(
        self,
        inner: Estimator,
        endmembers: Sequence[Endmember],
        spectra: np.ndarray,
        correction: Correction,
        confidence: bool,
    ) -> None:
        self._inner, self._spectra, self._correction = inner, spectra, correction
        self._membership, self._confidence = membership(endmembers), confidence
        self.margin, self.extras = inner.margin, dict(inner.extras)
        if confidence:
            self.extras["uncertainty"] = RasterLayout(tuple(materials_of(endmembers)))

    def __call__(self, block: Block) -> Estimate:
        estimate = self._inner(block)
        spectra, mapped = _inputs(block, estimate, self._spectra, self._membership)
        with np.errstate(invalid="ignore"):
            fractions = self._correction(spectra, mapped)
        shape, extras = (-1, *block.valid.shape), dict(estimate.extras)
        if self._confidence:
            extras["uncertainty"] = self._correction.half_widths(fractions).reshape(shape)
        return replace(estimate, fractions=fractions.reshape(shape), extras=extras)


def _inputs(
    block: Block, estimate: Estimate, endmembers: np.ndarray, materials: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(bands, pixels) and (materials, pixels). A pixel's fit stands in for bands that it lacks."""
    spectra = block.values.reshape(len(block.values), -1)
    mapped = estimate.cover(materials).reshape(materials.shape[1], -1)
    gapped = np.flatnonzero(~block.valid.ravel() & ~np.isnan(mapped[0]))
    if len(gapped):
        spectra = spectra.copy()
        fit = endmembers.T @ estimate.abundances.reshape(len(endmembers), -1)[:, gapped]
        spectra[:, gapped] = np.where(np.isnan(spectra[:, gapped]), fit, spectra[:, gapped])
    return spectra, mapped


def estimated_at(
    positions: np.ndarray,
    image: Image,
    estimator: Estimator,
    endmembers: Sequence[Endmember],
    spectra: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The (bands, pixels) and (materials, pixels) of a run, at (pixels, 2) rows and columns."""
    materials, margin = membership(endmembers), estimator.margin
    found = np.full((len(image.bands) + materials.shape[1], len(positions)), np.nan, np.float32)
    groups = group_by_window(positions, image.window_shape, image.handles.storage.block[0])
    step = max(_VALUES_AT_ONCE // (len(image.bands) * (2 * margin + 1) ** 2), 1)
    for done, (box, members) in enumerate(groups):
        window = box.padded(margin).overlap(image.grid.window) or box
        part = image.read_part(window)
        is_crowded = len(members) * (2 * margin + 1) ** 2 > window.size
        for some in [members] if is_crowded else np.split(members, range(step, len(members), step)):
            progress(done / len(groups))
            places = positions[some] - window[:2]
            if is_crowded:
                block, cells = image.block_of(part), places @ (window.width, 1)
            else:
                block, cells = _patches(image, part.stored, part.excluded, places, margin)
            inputs = _inputs(block, estimator(block), spectra, materials)
            found[:, some] = np.vstack([each[:, cells] for each in inputs])
    return found[: len(image.bands)], found[len(image.bands) :]


def _patches(
    image: Image, stored: np.ndarray, excluded: np.ndarray, places: np.ndarray, margin: int
) -> tuple[Block, np.ndarray]:
    """The squares around `places`, one below another, and the numbers of their middle pixels."""
    square = Window(0, 0, 1, 1).padded(margin)
    offsets = np.argwhere(np.ones(square[2:])) - margin
    wanted = (places[:, None] + offsets).reshape(-1, 2)
    rows, cols = np.clip(wanted, 0, np.subtract(excluded.shape, 1)).T
    beyond = (wanted != np.c_[rows, cols]).any(axis=1)
    values, valid = image.decode(stored[:, rows, cols], excluded[rows, cols] | beyond)
    block = Block(values.reshape(len(values), -1, square.width), valid.reshape(-1, square.width))
    return block, np.arange(len(places)) * square.size + square.size // 2
