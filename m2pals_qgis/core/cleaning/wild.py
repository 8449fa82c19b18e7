"""Values so far beyond the rest of an image that they cannot be measurements."""

from __future__ import annotations

import numpy as np

# Snow among dark water is some tens of times as bright, so a real target stays below this.
WILD_FACTOR = 100
_ORDINARY_SHARE = 0.98


def wild_limit(values: np.ndarray) -> float:
    """The size from which a value is wild, for a sample of (pixels, bands) with NaN for gaps."""
    peaks = np.fmax.reduce(np.abs(values, dtype=float), axis=1)
    peaks = np.sort(peaks[peaks > 0])
    return (
        WILD_FACTOR * float(peaks[int(_ORDINARY_SHARE * (len(peaks) - 1))])
        if len(peaks)
        else np.inf
    )
