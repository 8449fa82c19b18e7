"""Fractions from a model of cover, beside the abundances of a least-squares estimator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.cover.predicting import CoverModel
from ..geo.image import Block
from .estimators import Estimate, Estimator, mixed


class CoverEstimator:
    """With `fills`, a pixel's missing bands are taken from its fit by these endmembers."""

    def __init__(
        self, inner: Estimator, model: CoverModel, membership: np.ndarray, fills: np.ndarray | None
    ) -> None:
        self.margin, self.extras = inner.margin + model.margin, inner.extras
        self._inner, self._model, self._membership, self._fills = inner, model, membership, fills

    def __call__(self, block: Block) -> Estimate:
        estimate, values = self._inner(block), block.values
        if self._fills is not None and not block.valid.all():
            fit = mixed(self._fills.T.astype(np.float32), estimate.abundances)
            values = np.where(np.isnan(values), fit, values)
        return replace(estimate, fractions=self._model(values, estimate.cover(self._membership)))
