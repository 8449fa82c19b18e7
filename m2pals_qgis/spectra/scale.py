"""Reflectance scales: which stored value stands for a reflectance of 1.

Few files declare it. So each pair of usual scales, one for the raster and one for the library,
gets a cost: the negative logarithm of how likely it is. The cheapest factor between them wins,
unless another comes close.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..core.errors import SettingError

# Each usual scale, with a cost for how rare it is.
_USUAL = {1.0: 0.0, 100.0: 0.5, 255.0: 4.0, 1000.0: 1.5, 5000.0: 3.5, 10000.0: 0.0}
_MARGIN = 1.0
_MAX_SPECTRA, _MAX_PIXELS = 300, 4000


class ScaleEstimate(NamedTuple):
    """The library times `raster / library` is in the raster's units. `rival` is another factor
    that fits about as well. `ratio` is how much brighter the raster's most similar pixels are,
    give or take the factor `tolerance`."""

    raster: float
    library: float
    rival: float | None
    ratio: float
    tolerance: float

    @property
    def factor(self) -> float:
        return self.raster / self.library


def check_scale(scale: float | None, setting: str) -> None:
    if scale is not None and not 1e-12 < scale < 1e12:
        raise SettingError(
            f"The scale {scale} ({setting}) must be a positive number: the stored value that "
            "stands for a reflectance of 1, such as 1, 100 or 10000."
        )


def describe_scale(scale: float) -> str:
    return {1.0: "0-1", 100.0: "percent"}.get(scale, f"x {scale:g}")


def peak(values: np.ndarray) -> float:
    """A high value that spikes do not move."""
    values = values[:: max(1, len(values) // _MAX_PIXELS)]
    positive = values[np.isfinite(values) & (values > 0)]
    return float(np.percentile(positive, 98)) if positive.size else 0.0


def implied_scale(high: float) -> float | None:
    """The scale that a library's `peak` alone shows clearly, if any."""
    if high <= 1.5:
        return 1.0
    if 2 <= high <= 105:
        return 100.0
    return 10000.0 if 1200 <= high <= 15000 else None


def estimate_scales(
    spectra: np.ndarray,
    pixels: np.ndarray,
    *,
    library_scale: float | None,
    raster_scale: float | None,
    from_a_raster: bool,
) -> ScaleEstimate:
    """`spectra` and `pixels` are on the same bands. Known scales are kept."""
    ratio, spread = _brightness_ratio(spectra, pixels)
    tolerance = math.exp(min(3 * spread, math.log(3)))
    library_peak, raster_peak = peak(spectra), peak(pixels)
    # One spectrum may well be dark. Many rarely are, and a scene only if it is all water.
    library_spread = 0.7 + 0.8 / len(spectra)
    options: dict[float, tuple[float, float, float]] = {}
    for raster, raster_rarity in ({raster_scale: 0.0} if raster_scale else _USUAL).items():
        raster_cost = 0.0 if raster_scale else _level_cost(raster_peak / raster, 0.9)
        for library, rarity in ({library_scale: 0.0} if library_scale else _USUAL).items():
            level = 0.0 if library_scale else _level_cost(library_peak / library, library_spread)
            if library == raster and not library_scale:
                # Spectra in the raster's units fit whatever those are, such as radiance.
                cost = min(raster_rarity + raster_cost + level, 6.0) - 1.5 - 2.5 * from_a_raster
            else:
                cost = raster_rarity + raster_cost + rarity + level
            factor = raster / library
            cost += _surprise(math.log(factor / ratio) / spread)
            options[factor] = min(options.get(factor, (math.inf, 0, 0)), (cost, raster, library))
    (cost, raster, library), *others = sorted(options.values())
    rivals = [other[1] / other[2] for other in others if other[0] < cost + _MARGIN]
    # A lone dark spectrum is more often water than another scale.
    if len(spectra) <= 2 and options.get(1.0, (math.inf,))[0] < cost + 2.5:
        return ScaleEstimate(options[1.0][1], options[1.0][2], None, ratio, tolerance)
    return ScaleEstimate(raster, library, rivals[0] if rivals else None, ratio, tolerance)


def _level_cost(reflectance: float, spread: float) -> float:
    """How unusual a peak reflectance is. Little is brighter than 1."""
    if reflectance <= 0:
        return 0.0
    too_dark = min(math.log(reflectance / 0.4), 0) / spread
    too_bright = max(math.log(reflectance / 1.1), 0) / 0.15
    return (too_dark**2 + too_bright**2) / 2


def _surprise(deviations: float) -> float:
    """Student's t with 6 degrees of freedom, since a similar shape can be another material."""
    return 3.5 * math.log1p(deviations**2 / 6)


def _brightness_ratio(spectra: np.ndarray, pixels: np.ndarray) -> tuple[float, float]:
    """How much brighter the pixels are than the spectra that have their shape, and the spread of
    that figure's logarithm."""
    spectra = spectra[:: math.ceil(len(spectra) / _MAX_SPECTRA)]
    pixels = np.asarray(pixels[:: math.ceil(len(pixels) / _MAX_PIXELS)], dtype=float)
    known = np.isfinite(spectra)
    spectra, pixels = np.where(known, spectra, 0), np.nan_to_num(pixels, posinf=0, neginf=0)
    lengths = np.linalg.norm(spectra, axis=1)
    pixel_lengths = np.sqrt(known @ (pixels**2).T)
    cosines = spectra @ pixels.T / np.maximum(lengths[:, None] * pixel_lengths, 1e-300)
    nearest = np.argsort(-cosines, axis=1, kind="stable")[:, :5]
    angles = np.degrees(np.arccos(np.clip(np.take_along_axis(cosines, nearest, 1)[:, 0], -1, 1)))
    matched = np.median(np.take_along_axis(pixel_lengths, nearest, 1), axis=1)
    usable = (lengths > 0) & (matched > 0)
    if not usable.any():
        return 1.0, 1e3
    logs, angles = np.log(matched[usable] / lengths[usable]), angles[usable]
    close = angles <= max(np.median(angles), 3.0)
    logs, angle = logs[close], float(np.median(angles[close]))
    centre = float(np.median(logs))
    scatter = 1.48 * float(np.median(np.abs(logs - centre)))
    # Spectra of this very scene match in shape and agree on the ratio. Those from elsewhere are
    # often half or twice as bright as their likes, so they cannot tell x 5000 from x 10000.
    if angle < 1.5 and scatter < 0.12 and len(logs) > 1 and known.shape[1] >= 20:
        return math.exp(centre), 0.13
    return math.exp(centre), 0.4 + 0.03 * angle + 0.3 / len(logs) ** 2
