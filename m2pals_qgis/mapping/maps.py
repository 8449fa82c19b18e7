"""The result rasters that follow from a window's abundances."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..core.abundances.products import multiply
from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, spectra_of
from ..geo.image import Block
from .estimators import Estimate, Estimator, RasterLayout


class Maps:
    """`layouts` describes the wanted rasters, and a call gives their values for one window."""

    def __init__(self, choice: Choice, estimator: Estimator, wanted: Collection[str]) -> None:
        scene, endmembers = choice.scene, choice.endmembers
        materials = materials_of(endmembers)
        self.endmember_count = len(endmembers)
        self._spectra = spectra_of(endmembers, scene).astype(np.float32)
        self._membership = np.array(
            [
                [each.material == name and not each.is_shade for each in endmembers]
                for name in materials
            ],
            np.float32,
        )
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
            maps["fractions"] = self.fractions(estimate.abundances)
        if "dominant" in self.layouts:
            known = ~np.isnan(maps["fractions"][0])
            maps["dominant"] = np.where(known, maps["fractions"].argmax(axis=0) + 1, 0)[None]
        if "rmse" in self.layouts:
            maps["rmse"] = np.sqrt(estimate.squared_residuals / estimate.band_counts)[None]
        if "residuals" in self.layouts:
            maps["residuals"] = block.values - _mixed(self._spectra.T, estimate.abundances)
        return {key: maps[key].astype(each.dtype, copy=False) for key, each in self.layouts.items()}

    def fractions(self, abundances: np.ndarray) -> np.ndarray:
        """A pixel that no material contributes to has no fractions."""
        sums = _mixed(self._membership, abundances)
        total = sums.sum(axis=0)
        return sums / np.where(total > 0, total, np.nan).astype(sums.dtype)


def _mixed(weights: np.ndarray, abundances: np.ndarray) -> np.ndarray:
    """(bands, endmembers) times (endmembers, rows, columns)."""
    flat = multiply(weights, abundances.reshape(len(abundances), -1))
    return flat.reshape(-1, *abundances.shape[1:])
