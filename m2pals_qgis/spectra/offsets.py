"""Offsets that rasters leave undeclared. No factor makes up for one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.errors import AmbiguousInputError
from ..feedback import Feedback

MOST_BANDS = 13
_PIXELS, _SPECTRA = 60, 200
_SUM_WEIGHT = 100.0
_LOWEST, _HIGHEST = -0.03, 1.2  # reflectance, of all but a few values
_GOOD_FIT, _POOR_FIT, _CLEARLY = 0.15, 0.03, 2.0


class _Storage(NamedTuple):
    """Reflectance is a value divided by `scale`, plus `offset`."""

    product: str
    scale: float
    offset: float

    def remedy(self, divisor: float) -> str:
        return (
            f"If it is {self.product}, give the product itself, or set the raster's scale to "
            f"{self.scale * divisor:.7g} (RASTER_SCALE, --raster-scale) and its offset to "
            f"{self.offset:g} (RASTER_OFFSET, --raster-offset). If it has no offset, set that to 0."
        )


_SENTINEL, _LANDSAT = "Sentinel-2 from 2022 on", "Landsat Collection 2 Level 2"
# As delivered, and after a scale alone was applied.
_KNOWN = (
    _Storage(_SENTINEL, 1e4, -0.1),
    _Storage(_LANDSAT, 1 / 2.75e-5, -0.2),
    _Storage(_SENTINEL, 1, -0.1),
    _Storage(_LANDSAT, 1e-4 / 2.75e-5, -0.2),
    _Storage(_LANDSAT, 1, -0.2),
)


def misfit(spectra: np.ndarray, pixels: np.ndarray) -> float:
    """The share of a typical pixel that no mixture of the spectra and shade explains.

    Without the sum to one, more of a flat spectrum would pass for an offset.
    """
    from scipy.optimize import nnls  # slow to import

    spectra, pixels = (
        rows[np.isfinite(rows).all(axis=1)][:: -(-len(rows) // most)].astype(float)
        for rows, most in ((spectra, _SPECTRA), (pixels, _PIXELS))
    )
    size = np.abs(pixels).max(initial=0)
    if not len(spectra) or not size:
        return np.inf
    mixing = np.column_stack([spectra.T, np.zeros(spectra.shape[1])]) / size
    system = np.vstack([mixing, np.full(mixing.shape[1], _SUM_WEIGHT)])
    try:
        errors = [nnls(system, np.append(pixel, _SUM_WEIGHT))[1] for pixel in pixels / size]
    except (RuntimeError, np.linalg.LinAlgError):
        return np.inf
    return float(np.median(errors / np.maximum(np.linalg.norm(pixels / size, axis=1), 1e-12)))


def check_offset(
    reflectance: np.ndarray,
    pixels: np.ndarray,
    *,
    scale: float,
    divisor: float,
    source: str,
    feedback: Feedback,
) -> None:
    """Stop where a known offset makes the library fit, and its best `scale` alone does not.

    `pixels` were already divided by `divisor`.
    """
    darkest, brightest = np.nanpercentile(pixels, [0.1, 98])
    possible = [
        each
        for each in _KNOWN
        if darkest / each.scale + each.offset > _LOWEST
        and brightest / each.scale + each.offset < _HIGHEST
    ]
    if not possible:
        return
    fits = {each: misfit(reflectance, pixels / each.scale + each.offset) for each in possible}
    best, without = min(fits, key=lambda each: fits[each]), misfit(reflectance, pixels / scale)
    if fits[best] < _GOOD_FIT and max(_CLEARLY * fits[best], _POOR_FIT) < without < np.inf:
        raise AmbiguousInputError(
            f"The raster seems to have an offset that it does not declare: {source} misses its "
            f"pixels by {without:.0%} without one, and by {fits[best]:.0%} with it. "
            + best.remedy(divisor)
        )
    # A rich library fits either way, but real scenes have some nearly black values.
    if (
        best.scale > 100
        and darkest / best.scale + best.offset < 0.05
        and fits[best] < without + 0.01
    ):
        feedback.warn(
            f"The raster's darkest values are about {darkest:.0f}, so it may have an offset that "
            f"it does not declare. {best.remedy(divisor)}"
        )
