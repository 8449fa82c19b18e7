"""What is known about a raster's bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# The metadata of a raster that comes from a product.
PRODUCT_TAG, LEVEL_TAG, DATE_TAG = "SOURCE_PRODUCT", "NOT_SURFACE_REFLECTANCE", "ACQUISITION_DATE"


@dataclass(frozen=True, eq=False)
class Bands:
    """Each array has a row for each band, in the raster's order.

    `wavelengths` and `widths` (full width at half maximum) are in nanometres, or None if unknown.
    `good` is False for bands that are not used. `reflectance_scale` is the stored value of
    reflectance 1 where a header declares it apart from GDAL's scale and offset. `responses` holds
    `response_quantiles`, and NaN for a band without: that sees its whole width evenly with
    `flat_response`, as a filter does, and else as a Gaussian. A band that is no reflectance has an
    empty name. `scaling` is GDAL's scale and offset where that offset is known, even as 0. `level`
    names what a product's values are, unless they are surface reflectance.
    """

    good: np.ndarray
    wavelengths: np.ndarray | None = None
    widths: np.ndarray | None = None
    reflectance_scale: float | None = None
    flat_response: bool = False
    responses: np.ndarray | None = None
    names: Sequence[str] = ()
    scaling: np.ndarray | None = None
    level: str = ""
