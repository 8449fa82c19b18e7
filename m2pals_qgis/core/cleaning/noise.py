"""The noise of a scene's bands, and of a fit."""

from __future__ import annotations

import numpy as np

LEAST_BANDS = 20
# Bands that were interpolated from their neighbours look free of noise, and must not take over.
_MOST_WEIGHT = 3.0


def band_noise(sample: np.ndarray) -> np.ndarray:
    """(bands,) standard deviations of what the other bands cannot predict of each.

    `sample` is (pixels, bands), with more pixels than bands.
    """
    sample = np.asarray(sample, dtype=float)
    size, bands = sample.shape
    lengths = np.sqrt(np.einsum("pb,pb->b", sample, sample)) + 1e-300
    scaled = sample / lengths
    precision = np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(bands))
    return lengths / np.sqrt(precision.diagonal() * max(size - bands + 1, 1))


def noise_weights(sample: np.ndarray) -> np.ndarray:
    """(bands,) factors that make the noise alike in all bands. The median band's is one."""
    noise = band_noise(sample)
    usual = np.median(noise)
    return usual / np.maximum(noise, usual / _MOST_WEIGHT)


def residual_noise(residuals: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """(bands,) standard deviations, from what a fit leaves of a sample: noise and misfit alike.

    The fit absorbs a part of each band's noise, its leverage, which is made up for. With few bands
    little else is left of some, so all bands get one figure.
    """
    directions, sizes, _ = np.linalg.svd(endmembers.T, full_matrices=False)
    left = 1 - (directions[:, sizes > 1e-9 * sizes[0]] ** 2).sum(axis=1)
    variances = (_ordinary(residuals) ** 2).mean(axis=0)
    if len(variances) < LEAST_BANDS:
        variances, left = np.full(len(left), variances.mean()), left.mean()
    floor = 1e-7 * np.abs(endmembers).max()
    return np.maximum(np.sqrt(variances / np.maximum(left, 0.05)), floor)


def misfit_factor(residuals: np.ndarray) -> float:
    """How much more `residuals`, in units of their noise, mislead a fit than white noise would.

    White noise spreads over all directions of the bands. A material's variation gathers in a few,
    and as much is taken to hide in each direction that the endmembers span. The variance in those
    few is the sum of the squared eigenvalues over their sum, here from two halves to be unbiased.
    """
    residuals = _ordinary(residuals)
    if len(residuals) < 2:
        return 1.0
    centred = residuals - residuals.mean(axis=0)
    first, second = (half.T @ half / len(half) for half in (centred[::2], centred[1::2]))
    return float(np.sqrt(max((first * second).sum() / max(first.trace(), 1e-300), 1)))


def _ordinary(residuals: np.ndarray) -> np.ndarray:
    """Clouds and foreign materials are not the scene's noise."""
    totals = (residuals**2).sum(axis=1)
    return residuals[totals <= 10 * np.median(totals)]
