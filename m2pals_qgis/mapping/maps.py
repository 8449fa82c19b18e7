"""The result rasters that follow from a window's abundances."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, membership
from ..geo.image import Block
from .estimators import Estimate, Estimator, RasterLayout, mixed


class Maps:
    """`layouts` describes the wanted rasters, and a call gives their values for one window."""

    def __init__(self, choice: Choice, estimator: Estimator, wanted: Collection[str]) -> None:
        scene, endmembers = choice.scene, choice.endmembers
        materials = materials_of(endmembers)
        self.endmember_count = len(endmembers)
        self._spectra = choice.spectra.astype(np.float32)
        self._membership = membership(endmembers)
        wavelengths = scene.bands.wavelengths
        band_names = [
            f"band_{band + 1}" if wavelengths is None else f"{wavelengths[band]:g} nm"
            for band in scene.image.bands
        ]
        layouts = {
            "abundances": RasterLayout(tuple(each.name for each in endmembers)),
            "fractions": RasterLayout(tuple(materials)),
            "rmse": RasterLayout(("rmse",)),
            "dominant": RasterLayout(
                ("material",), "uint8" if len(materials) < 256 else "uint16", 0
            ),
            "residuals": RasterLayout(tuple(band_names)),
            **estimator.extras,
        }
        self.layouts = {key: layout for key, layout in layouts.items() if key in wanted}

    def __call__(self, block: Block, estimate: Estimate) -> dict[str, np.ndarray]:
        maps = {"abundances": estimate.abundances, **estimate.extras}
        if self.layouts.keys() & {"fractions", "dominant"}:
            maps["fractions"] = estimate.cover(self._membership)
        if "dominant" in self.layouts:
            known = ~np.isnan(maps["fractions"][0])
            maps["dominant"] = np.where(known, maps["fractions"].argmax(axis=0) + 1, 0)[None]
        if "rmse" in self.layouts:
            maps["rmse"] = estimate.rmse[None]
        if "residuals" in self.layouts:
            maps["residuals"] = block.values - mixed(self._spectra.T, estimate.abundances)
        return {key: maps[key].astype(each.dtype, copy=False) for key, each in self.layouts.items()}
