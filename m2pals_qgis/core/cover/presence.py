"""Keeps a material that is easily mistaken to the places that show it."""

from __future__ import annotations

import numpy as np

MARGIN = 3  # a patch of 3 x 3 pixels, within two pixels
PATCH = (0.4, 0.7)  # its mean share, from no evidence to full evidence
LONE = (0.8, 0.95)  # the same for a pixel on its own
_LEFT = 0.01  # so that a pixel never loses all of its cover


def kept_share(fraction: np.ndarray, regressed: np.ndarray, false_level: float) -> np.ndarray:
    """How much of a material's `fraction` (rows, columns) is believed.

    All of it near a patch of the material, in a nearly pure pixel of it, and well above
    `false_level`, which pixels without the material hardly reach.
    """
    known = ~np.isnan(regressed)
    sums = over_square(np.where(known, regressed, 0), 3, np.add)
    patches = sums / np.maximum(over_square(known.astype(sums.dtype), 3, np.add), 1)
    nearby = ramp(over_square(patches, 5, np.maximum), *PATCH)
    alone = np.maximum(ramp(regressed, *LONE), ramp(fraction, false_level, 2 * false_level))
    return np.maximum(np.maximum(nearby, alone), _LEFT)


def ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """From 0 at `low` to 1 at `high`."""
    return np.clip((values - low) / (high - low), 0, 1)


def over_square(values: np.ndarray, side: int, join: np.ufunc) -> np.ndarray:
    """Each cell joined with those around it. Unlike a running sum, it rounds alike anywhere."""
    for _ in range(2):
        joined = values.copy(order="K")
        for shift in range(1, side // 2 + 1):
            join(joined[shift:], values[:-shift], out=joined[shift:])
            join(joined[:-shift], values[shift:], out=joined[:-shift])
        values = joined.T
    return values
