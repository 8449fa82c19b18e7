"""A fitted model of cover: how it maps a window, and how it is stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..abundances.products import slices, staggered
from ..regression.features import Features
from ..regression.kernel import KernelRegression, nearest_shares
from .presence import MARGIN, kept_share

_CHUNK = staggered(8192)  # pixels, whose kernel values stay in the cache


@dataclass(frozen=True, eq=False)
class CoverModel:
    """fractions = nearest shares to `contrast` * believed(`blend` * regressed + rest * linear).

    For each material, `suspicion` says how far it needs evidence nearby, from 0 to 1, and
    `false_levels` up to what fraction.
    """

    features: Features
    regression: KernelRegression
    blend: float
    contrast: float
    suspicion: np.ndarray
    false_levels: np.ndarray

    @property
    def margin(self) -> int:
        return MARGIN if self.suspicion.any() else 0

    def __call__(self, values: np.ndarray, linear: np.ndarray) -> np.ndarray:
        """From (bands, rows, columns) and the linear fractions to (materials, rows, columns)."""
        regressed = self.regressed(values.reshape(len(values), -1)).reshape(linear.shape)
        cover = linear + np.float32(self.blend) * (regressed - linear)
        for at in np.flatnonzero(self.suspicion):
            kept = kept_share(cover[at], regressed[at], float(self.false_levels[at]))
            cover[at] *= 1 - float(self.suspicion[at]) * (1 - kept)
        cover *= np.float32(self.contrast) / cover.sum(axis=0)
        flat = cover.reshape(len(cover), -1)
        for part in slices(flat.shape[1], 2 * _CHUNK) if self.contrast > 1 else ():
            flat[:, part] = nearest_shares(flat[:, part])
        return flat.reshape(linear.shape)

    def regressed(self, columns: np.ndarray) -> np.ndarray:
        """From (bands, pixels) to (materials, pixels)."""
        shares = np.empty((len(self.suspicion), columns.shape[1]), np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for part in slices(columns.shape[1], _CHUNK):
                shares[:, part] = nearest_shares(self.regression(self.features(columns[:, part])))
        return shares

    def in_order(self, materials: Sequence[int] | np.ndarray) -> CoverModel:
        return replace(
            self,
            regression=replace(self.regression, weights=self.regression.weights[materials]),
            suspicion=self.suspicion[materials],
            false_levels=self.false_levels[materials],
        )

    def through(self, matrix: np.ndarray) -> CoverModel:
        """For other pixels, which this (known bands, their bands) matrix turns into known ones."""
        basis = (self.features.basis @ matrix).astype(np.float32)
        return replace(self, features=replace(self.features, basis=basis))

    def stored(self) -> dict[str, Any]:
        """A stored format: numbers and arrays."""
        plain = {key: getattr(self, key) for key in ("blend", "contrast", "suspicion")}
        parts = {**vars(self.features), **vars(self.regression)}
        return {**plain, "false_levels": self.false_levels, **parts}


def restored_model(stored: Mapping[str, Any]) -> CoverModel:
    """Raises ValueError, KeyError or TypeError unless `stored` is a whole model."""
    keys = "basis", "mixing", "exponents", "weights", "suspicion", "false_levels"
    arrays = [np.asarray(stored[key], np.float32) for key in keys]
    basis, mixing, exponents, weights, suspicion, false_levels = arrays
    blend, contrast = float(stored["blend"]), float(stored["contrast"])
    fits = (
        basis.ndim == 2
        and mixing.shape[1:] == (len(basis) + 2,)
        and exponents.shape[1:] == (len(mixing) + 2,)
        and weights.shape[1:] == (len(exponents),)
        and suspicion.shape == false_levels.shape == (len(weights),)
    )
    if not (
        fits and all(np.isfinite(each).all() for each in arrays) and 0 <= blend <= 1 <= contrast
    ):
        raise ValueError("not a model of cover")
    regression = KernelRegression(exponents, weights)
    return CoverModel(Features(basis, mixing), regression, blend, contrast, suspicion, false_levels)
