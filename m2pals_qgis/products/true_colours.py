"""The bands that show an image as the eye would see it."""

from __future__ import annotations

import numpy as np

from ..feedback import Feedback
from ..geo.protocol import Dataset
from ..spectra.band_names import band_key
from ..spectra.raster_bands import describe_bands

_VISIBLE = np.array([650, 555, 475])  # nm
_FEW_BANDS = 4


def true_colours(dataset: Dataset) -> list[int]:
    """The red, green and blue band, or a guess at them. Empty for fewer than three bands."""
    bands = describe_bands(dataset, feedback=Feedback())
    good = np.flatnonzero(bands.good)
    if len(good) < 3:
        return []
    if bands.wavelengths is not None:
        nearest = good[np.abs(bands.wavelengths[good] - _VISIBLE[:, None]).argmin(axis=1)].tolist()
        if len(set(nearest)) == 3:
            return nearest
    keys = [band_key(name) for name in bands.names]
    # Landsat 4 to 7 start with blue, and have no band 6 of reflectance.
    numbers = ("3", "2", "1") if "7" in keys and "6" not in keys else ("4", "3", "2")
    for wanted in (("RED", "GREEN", "BLUE"), numbers):
        if set(wanted) <= set(keys):
            return [keys.index(key) for key in wanted]
    if len(good) <= _FEW_BANDS and dataset.bands[0].dtype == "uint8":
        return good[:3].tolist()  # an aerial photograph
    return good[:: max(len(good) // 16, 1)][2::-1].tolist()
