"""What is done to pixels before they are searched or unmixed: gaps, repair and band weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import BandMismatchError, UnusableDataError
from ..progress import Progress, no_progress
from . import noise, repair

_SAMPLE_FOR_EACH_BAND = 2
_LEAST_SAMPLE = 100
_MOST_GUESSED = 0.15  # of a spectrum's bands, while there are better spectra


@dataclass(frozen=True, eq=False)
class Treatment:
    """A pixel counts if it has `min_bands`. `weights` is (bands,), or None for equal ones.

    `fills` replaces damage if `robust`, and else only serves to fill gaps for the search.
    """

    min_bands: int
    robust: bool = False
    fills: repair.Repair | None = None
    weights: np.ndarray | None = None

    def repaired(
        self, pixels: np.ndarray, progress: Progress = no_progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pixels without damage but with their gaps, and which values were replaced."""
        if not (self.robust and self.fills):
            return pixels, np.zeros(pixels.shape, bool)
        mended, damaged = self.fills.apply(pixels, progress)
        return np.where(damaged, mended, pixels), damaged

    def weighted(self, spectra: np.ndarray) -> np.ndarray:
        return spectra if self.weights is None else spectra * self.weights

    def whole(
        self, pixels: np.ndarray, progress: Progress = no_progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the search, which needs every band: the rows that can serve, and their spectra.

        Gaps are filled only if most of the pixels have some.
        """
        gaps = np.isnan(pixels).sum(axis=1)
        complete = gaps == 0
        if self.fills is None or 2 * complete.sum() >= len(pixels):
            rows = np.flatnonzero(complete)
        else:
            rows = np.flatnonzero(pixels.shape[1] - gaps >= self.min_bands)
        spectra = pixels[rows]
        if self.fills is None or not len(rows) or not (self.robust or gaps[rows].any()):
            return rows, spectra
        mended, damaged = self.fills.apply(spectra, progress)
        guessed = np.isnan(spectra) | (damaged & self.robust)
        shares = guessed.mean(axis=1)
        kept = shares <= max(_MOST_GUESSED, 2 * np.median(shares))
        return rows[kept], np.where(guessed, mended, spectra)[kept]


def fit_treatment(
    sample: np.ndarray,
    *,
    min_bands: int | None = None,
    robust: bool = False,
    noise_weights: bool = False,
    progress: Progress = no_progress,
) -> Treatment:
    """`sample` is (pixels, bands), with NaN for missing values."""
    bands = sample.shape[1]
    if min_bands is not None and min_bands > bands:
        raise BandMismatchError(
            f"No pixel can have {min_bands} bands, as only {bands} are in use. Lower the least "
            "number of bands.",
            settings=["min_bands"],
        )
    # An impulse often has the value of a fill, so damage comes with gaps.
    min_bands = min_bands or ((bands + 1) // 2 if robust else bands)
    sample = sample[np.isfinite(sample).sum(axis=1) >= min_bands]
    if robust:
        _require(sample, repair.LEAST_BANDS, _LEAST_SAMPLE, "Robust mode", "robust")
    can_fill = min_bands < bands and bands >= repair.LEAST_BANDS and len(sample) >= _LEAST_SAMPLE
    fills = repair.fit_repair(sample, progress) if robust or can_fill else None
    treatment = Treatment(min_bands, robust, fills)
    if not noise_weights:
        return treatment
    whole = treatment.whole(sample, progress)[1]
    name = "Weighting bands by noise"
    _require(whole, noise.LEAST_BANDS, _SAMPLE_FOR_EACH_BAND * bands, name, "noise_weights")
    return Treatment(min_bands, robust, fills, noise.noise_weights(whole))


def _require(sample: np.ndarray, bands: int, pixels: int, option: str, setting: str) -> None:
    if sample.shape[1] < bands:
        raise BandMismatchError(
            f"{option} judges each band by the others, and needs at least {bands}. Only "
            f"{sample.shape[1]} are in use, so turn it off.",
            settings=[setting],
        )
    if len(sample) < pixels:
        raise UnusableDataError(
            f"{option} learns from the scene, and needs at least {pixels} usable pixels. There "
            f"are {len(sample)}, so turn it off or use a larger extent.",
            settings=[setting],
        )
