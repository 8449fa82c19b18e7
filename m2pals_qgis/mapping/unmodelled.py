"""Pixels that the endmembers fit too badly get no fractions, as in MESMA."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..geo.image import Block
from .estimators import Estimate, Estimator


class ResidualLimit:
    def __init__(self, inner: Estimator, membership: np.ndarray, most: float) -> None:
        self.margin, self.extras = inner.margin, inner.extras
        self._inner, self._membership, self._most = inner, membership, most

    def __call__(self, block: Block) -> Estimate:
        estimate = self._inner(block)
        fractions = np.where(estimate.rmse > self._most, np.nan, estimate.cover(self._membership))
        return replace(estimate, fractions=fractions)
