"""Values stored as 16-bit whole numbers, which a raster's declared scale turns back."""

from __future__ import annotations

import math

import numpy as np

DTYPE = "int16"
NODATA = -32768
LARGEST = 32767


def scale_for(largest: float) -> float:
    """The finest power of ten that reaches this value."""
    return float(f"1e{math.ceil(math.log10(largest / LARGEST))}") if largest > 0 else 1.0


def as_whole_numbers(values: np.ndarray, scale: float) -> tuple[np.ndarray, int]:
    """With nodata for NaN, and the number of values that had to be cut to the range."""
    with np.errstate(over="ignore"):
        whole = np.rint(values * np.float32(1 / scale))
    beyond = np.abs(whole) > LARGEST
    if cut := np.count_nonzero(beyond):
        whole[beyond] = np.copysign(LARGEST, whole[beyond])
    return np.fmax(whole, NODATA, out=whole).astype(DTYPE), int(cut)
