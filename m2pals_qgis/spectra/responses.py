"""Measured spectral responses, each as the wavelengths below which fixed shares of it lie.

That is all that a mean under the response needs, in a few numbers that fit a band's metadata.
"""

from __future__ import annotations

import numpy as np

SHARES = np.array([1, 10, 50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 950, 990, 999]) / 1000
RESPONSE_TAG = "response_quantiles"


def response_quantiles(wavelengths: np.ndarray, response: np.ndarray) -> np.ndarray | None:
    """From a curve in nanometres. None if it is no curve."""
    if len(wavelengths) != len(response) or len(response) < 3 or np.any(np.diff(wavelengths) <= 0):
        return None
    positive = np.maximum(response, 0)
    below = np.append(0, np.cumsum((positive[1:] + positive[:-1]) * np.diff(wavelengths)))
    return np.interp(SHARES, below / below[-1], wavelengths).round(2) if below[-1] > 0 else None


def share_below(wavelengths: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    return np.interp(wavelengths, quantiles, [0, *SHARES[1:-1], 1])


def width_at_half_maximum(wavelengths: np.ndarray, response: np.ndarray) -> float:
    strong = wavelengths[response >= response.max() / 2]
    return float(np.ptp(strong) + np.median(np.diff(wavelengths)))
