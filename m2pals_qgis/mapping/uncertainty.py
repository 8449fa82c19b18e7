"""Abundances, with how far each fraction may be from the truth."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..core.cleaning.noise import misfit_factor, residual_noise
from ..core.cleaning.treatment import Treatment
from ..core.confidence.intervals import Confidence
from ..core.confidence.near_equals import near_equals
from ..core.progress import Progress, no_progress
from ..core.wording import listed
from ..endmembers.endmember import Endmember, materials_of, membership
from .estimators import RasterLayout
from .treated import Summary, TreatedEstimator, Unmixed, rounded


class UncertaintyEstimator(TreatedEstimator):
    """`rivals` are the atoms of each endmember's dictionary."""

    def __init__(
        self,
        spectra: np.ndarray,
        constraint: str,
        treatment: Treatment,
        sample: np.ndarray,
        endmembers: Sequence[Endmember],
        rivals: Iterable[np.ndarray],
        check: Progress = no_progress,
    ) -> None:
        super().__init__(spectra, constraint, treatment)
        sample, residuals = self.misfit(sample, "confidence")
        noise = residual_noise(residuals, self.weighted)
        weighted = (treatment.weighted(each) for each in rivals)
        equals = near_equals(sample, self.weighted, weighted, constraint, check)
        factor = misfit_factor(residuals / noise)
        self._confidence = Confidence(
            self.weighted, membership(endmembers), constraint, noise, factor, equals
        )
        self._names = [each.name for each in endmembers]
        self.extras["uncertainty"] = RasterLayout(tuple(materials_of(endmembers)))

    def further(self, pixels: np.ndarray, abundances: np.ndarray) -> dict[str, np.ndarray]:
        return {"uncertainty": self._confidence.half_widths(pixels, abundances, self.check)}

    def summaries(self, sample: Unmixed) -> dict[str, Summary]:
        widths, choices = sample.extras["uncertainty"], self._confidence.choices
        widths = widths[np.isfinite(widths).all(axis=1)]
        medians = np.median(widths, axis=0) if len(widths) else np.ones(widths.shape[1])
        by_material = dict(zip(self.extras["uncertainty"].band_names, rounded(medians)))
        rivals = sum(choices) - len(choices)
        sources = f"the residuals and {rivals} near-equal spectra" if rivals else "the residuals"
        summary = {
            "title": "Confidence",
            "summary": f"90 % intervals, from {sources}, are typically "
            f"{listed([f'{name} ±{width:.2g}' for name, width in by_material.items()])}. They do "
            "not cover a wrong or missing material.",
            "median_half_width": by_material,
            "near_equals": {name: count - 1 for name, count in zip(self._names, choices)},
        }
        return {"confidence": summary}
