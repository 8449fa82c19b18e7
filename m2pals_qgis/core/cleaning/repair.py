"""Finds and replaces damaged values, from how the bands of a scene's pixels vary together.

A pixel is fitted by the scene's leading components, with little weight on the values that lie far
from the fit. Those are then replaced by the fit. No endmember is involved, so one repair serves
the search and every model of abundances.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..abundances.stacked import eliminate
from ..progress import Progress, no_progress

LEAST_BANDS = 20
# The fit starts stiff, so that it cannot bend to a run of damaged bands.
_RANKS = (2, 3, 3, 4, 6, 8, 12, 12)
_STIFF_RANK = 6
_HALF_WEIGHT = 2.5  # this and the next are in standard deviations
_DAMAGE = 5.0
_LEAST_NOISE = 0.04  # of a band's spread over the scene; smaller faults do no harm
_RIDGE = 0.05
_CHUNK = 512
_SAMPLE = 3000


@dataclass(frozen=True, eq=False)
class Repair:
    """`noise` is (bands,). `basis` is (components, bands), in units of that noise."""

    noise: np.ndarray
    basis: np.ndarray

    def apply(
        self, pixels: np.ndarray, progress: Progress = no_progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pixels with damaged and missing values replaced, and which values were damaged."""
        repaired = np.array(pixels, dtype=float, order="C")
        damaged = np.zeros(repaired.shape, bool)
        for first in range(0, len(repaired), _CHUNK):
            progress(first / len(repaired))
            chunk = repaired[first : first + _CHUNK]
            present = np.isfinite(chunk)
            values = np.where(present, np.clip(chunk / self.noise, -1e6, 1e6), 0)
            fit, distances = self._fit(values.astype(np.float32), present)
            found = damaged[first : first + _CHUNK] = (distances > _DAMAGE) & present
            np.copyto(chunk, fit * self.noise, where=found | ~present)
        return repaired, damaged

    def _fit(self, values: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fit, and each value's distance from it in the pixel's own standard deviations."""
        reach = 3 * np.linalg.norm(self.basis, axis=0) + 1
        weights = present / (1 + (values / reach) ** 2) ** 2
        for rank in _RANKS:
            basis = self.basis[:rank]
            products = (basis[:, None] * basis).reshape(-1, basis.shape[1])
            grams = (products @ weights.T).reshape(len(basis), len(basis), -1)
            grams[np.diag_indices(len(basis))] *= 1 + 1e-6  # keeps float32 pivots positive
            grams[np.diag_indices(len(basis))] += _RIDGE
            right = (basis @ (weights * values).T)[:, None]
            fit = eliminate(grams, right, np.ones(grams.shape[1:], bool))[0][:, 0].T @ basis
            distances = np.abs(values - fit)
            # A rare material is far from the fit in all of its bands, and that is no damage.
            usual = np.maximum(_deviation_of_rows(distances, present), 1)
            distances /= usual
            trust = present / (1 + (distances / _HALF_WEIGHT) ** 2)
            weights = (trust * trust if rank <= _STIFF_RANK else trust) / usual**2
        return fit, distances


def fit_repair(sample: np.ndarray, progress: Progress = no_progress) -> Repair:
    """Learn from (pixels, bands), which may be damaged and hold NaN.

    The components are found in spectra that a running median has cleared of impulses, so that a
    stripe cannot become one. Each band is then regressed on them, which brings sharp features back.
    """
    from scipy.ndimage import median_filter  # slow to import

    sample = np.asarray(sample[:: -(-len(sample) // _SAMPLE)], dtype=float)
    present = np.isfinite(sample)
    bridged = _bridge_gaps(sample, present)
    smooth = median_filter(bridged, (1, 7), mode="mirror")
    spread = np.subtract(*np.percentile(smooth, [85, 15], axis=0)) / 2
    spread = np.maximum(spread, max(np.median(spread) / 2, 1e-2 * np.median(np.abs(smooth))))
    spread[spread == 0] = spread.max() or 1.0
    kept = _without_steps(smooth)
    smooth, values = smooth[kept] / spread, np.clip(bridged[kept] / spread, -1e6, 1e6)
    rank = min(_RANKS[-1], sample.shape[1] // 5, len(smooth))
    scores, pixel_weights = _robust_scores(smooth, rank)
    products = (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)
    residuals = values - smooth
    for round_ in range(6):
        progress(round_ / 6)
        # The 40 % point rather than the median, for bands that are striped in many columns.
        noise = np.maximum(np.quantile(np.abs(residuals), 0.4, axis=0) / 0.524, _LEAST_NOISE)
        weights = pixel_weights * (present[kept] + 1e-6) / (1 + (residuals / noise / 2) ** 2) ** 2
        grams = (weights.T @ products).reshape(-1, rank, rank) + 1e-9 * np.eye(rank)
        basis = np.linalg.solve(grams, ((weights * values).T @ scores)[:, :, None])[:, :, 0].T
        residuals = values - scores @ basis
    return Repair(noise * spread, (basis / noise).astype(np.float32))


def _deviation_of_rows(distances: np.ndarray, present: np.ndarray) -> np.ndarray:
    """(pixels, 1): the standard deviation that the median of the present distances implies."""
    ordered = np.sort(np.where(present, distances, np.float32(np.inf)), axis=1)
    middle = np.take_along_axis(ordered, present.sum(axis=1, keepdims=True) // 2, axis=1)
    return np.minimum(middle, np.float32(1e6)) * np.float32(1.4826)


def _bridge_gaps(sample: np.ndarray, present: np.ndarray) -> np.ndarray:
    bridged, bands = np.where(present, sample, 0), np.arange(sample.shape[1])
    for row in np.flatnonzero(present.any(axis=1) & ~present.all(axis=1)):
        bridged[row] = np.interp(bands, bands[present[row]], sample[row, present[row]])
    return bridged


def _without_steps(smooth: np.ndarray) -> np.ndarray:
    """Which spectra have no unusual jump between bands, as a stripe over many bands leaves."""
    level = np.abs(smooth).mean(axis=1, keepdims=True)
    steps = np.diff(smooth, axis=1) / np.maximum(level + np.median(level) / 2, 1e-300)
    steps = np.abs(steps - np.median(steps, axis=0))
    largest = (steps / (1.4826 * np.median(steps, axis=0) + 0.02)).max(axis=1)
    return largest <= max(4, np.quantile(largest, 0.3))


def _robust_scores(spectra: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Principal scores of unit size, and weights (pixels, 1) that hold down outlying pixels."""
    lengths = np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    weights = np.minimum(1, 3 * np.median(lengths) / lengths)
    for _ in range(3):
        weighted = spectra * weights
        scores = spectra @ np.linalg.eigh(weighted.T @ weighted)[1][:, : -rank - 1 : -1]
        sizes = np.median(np.abs(scores), axis=0) + 1e-6
        outlying = ((scores / sizes) ** 2).sum(axis=1, keepdims=True) + 1e-300
        weights = np.minimum(1, 2 * np.median(outlying) / outlying)
    return scores / np.sqrt((scores**2 * weights).mean(axis=0) + 1e-12), weights
