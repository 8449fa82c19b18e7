"""Abundances that change less between neighbours than noise would make them."""

from __future__ import annotations

import numpy as np

from ..core.abundances.smoothing import Smoother
from ..core.cleaning.noise import residual_noise
from ..core.cleaning.treatment import Treatment
from .treated import Summary, TreatedEstimator, Unmixed, rounded


class SmoothEstimator(TreatedEstimator):
    def __init__(
        self,
        endmembers: np.ndarray,
        constraint: str,
        treatment: Treatment,
        sample: np.ndarray,
        strength: float,
    ) -> None:
        super().__init__(endmembers, constraint, treatment)
        noise = residual_noise(self.misfit(sample, "smoothness")[1], self.weighted)
        level = float(np.sqrt(np.mean(noise**2)))
        self._smoother = Smoother(self.weighted, constraint, level, strength)
        self._strength, self.margin = strength, self._smoother.halo

    def refine(self, pixels: np.ndarray, where: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        return self._smoother.smooth(pixels, where, abundances, self.check)

    def summaries(self, sample: Unmixed) -> dict[str, Summary]:
        errors = self._smoother.errors
        summary = {
            "title": "Smoothness",
            "summary": f"Strength {self._strength:g}. Noise alone moves an abundance by "
            f"{errors.min():.2g} to {errors.max():.2g}. Steps between neighbours of about that "
            "size times the strength are flattened.",
            "standard_errors": rounded(errors),
        }
        return {"smoothness": summary}
