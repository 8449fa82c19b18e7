"""HySime (Bioucas-Dias and Nascimento 2008): how many directions hold more signal than noise."""

from __future__ import annotations

import numpy as np

from .cleaning.noise import band_noise
from .errors import UnusableDataError

# Directions weaker than this share of the mean band's power are not counted, so that the rounding
# of noiseless data is not taken for signal.
NOISE_FLOOR = 1e-8


def hysime(pixels: np.ndarray) -> int:
    """The dimension of the signal's subspace, from (pixels, bands).

    Each band's noise is what a regression on the other bands leaves. A direction of the remaining
    signal is kept where leaving it out would cost more error than the noise that it lets in.
    """
    pixels = np.asarray(pixels, np.float64)
    pixels = pixels[:, pixels.any(axis=0)]
    size, bands = pixels.shape
    if bands < 3 or size < 2 * bands:
        raise UnusableDataError(
            f"HySime needs at least 3 bands and twice as many pixels as bands, but there are "
            f"{bands} bands and {size:,} pixels."
        )
    variances = band_noise(pixels) ** 2
    correlation = pixels.T @ pixels / size
    floor = NOISE_FLOOR * np.trace(correlation) / bands
    precision = np.linalg.inv(correlation + 1e-3 * floor * np.eye(bands))
    denoise = np.eye(bands) - precision / precision.diagonal()
    directions = np.linalg.eigh(denoise.T @ correlation @ denoise)[1]
    power = np.einsum("bd,bd->d", directions, correlation @ directions)
    noise = variances @ directions**2 + floor
    # In a small sample, noise alone reaches the Marchenko-Pastur edge.
    margin = max(2.0, 1.1 * (1 + np.sqrt(bands / size)) ** 2)
    return int((power > margin * noise).sum())
