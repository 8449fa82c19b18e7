"""Unmixes windows under the options of `OptionSettings`, and gives their further rasters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Callable

import numpy as np

from ..endmembers.endmember import Endmember, materials_of
from ..geo.image import Block
from ..settings.options import OptionSettings
from .estimators import Estimate, RasterLayout
from .scene_model import SceneModel, Unmixed

_NO_COUNT = 65535


class OptionEstimator:
    """`check` raises to cancel. `slots` is how many atoms a pixel may take of each material."""

    def __init__(
        self,
        model: SceneModel,
        options: OptionSettings,
        endmembers: Sequence[Endmember],
        slots: Sequence[int],
        check: Callable[[], None],
    ) -> None:
        self.halo = model.smoother.halo if model.smoother else 0
        self._model, self._slots = model, slots
        self._check: Callable[[], None] | None = check
        materials = materials_of(endmembers)
        self._members = [np.flatnonzero(column) for column in membership(endmembers).T]
        self._shade = np.flatnonzero([each.is_shade for each in endmembers])[:1]
        extras = {}
        if options.robust or options.min_bands:
            extras["damage"] = RasterLayout(("missing", "repaired"), "uint16", _NO_COUNT)
        if model.confidence:
            extras["uncertainty"] = RasterLayout(tuple(materials))
        if model.per_pixel:
            names = [
                name if count == 1 else f"{name} {slot + 1}"
                for name, count in zip(materials, slots)
                for slot in range(count)
            ]
            extras["atoms"] = RasterLayout(tuple(names), "uint16", _NO_COUNT)
        self.extras: Mapping[str, RasterLayout] = extras

    def __getstate__(self) -> dict[str, Any]:
        """Another process cannot ask this one whether the run was cancelled."""
        return {**vars(self), "_check": None}

    def __call__(self, block: Block) -> Estimate:
        counts = np.isfinite(block.values).sum(axis=0)
        where = counts >= self._model.treatment.min_bands
        pixels = np.moveaxis(block.values, 0, -1)[where]
        unmixed = self._model.unmix(pixels, where, self._checked)
        abundances = unmixed.abundances
        for shade in self._shade:
            abundances[:, shade] += np.maximum(1 - abundances.sum(axis=1), 0)
        further = self._extras(unmixed, len(block.values) - counts[where])
        extras = {
            key: _on_window(further[key], where, layout.dtype, layout.nodata)
            for key, layout in self.extras.items()
        }
        sums = _on_window(np.c_[unmixed.squared_residuals, unmixed.squared_values], where)
        maps = _on_window(abundances, where)
        return Estimate(maps, sums[0], sums[1], np.maximum(counts, 1), extras)

    def _checked(self, fraction: float) -> None:
        if self._check:
            self._check()

    def _extras(self, unmixed: Unmixed, missing: np.ndarray) -> dict[str, np.ndarray]:
        extras = {"damage": np.c_[missing, unmixed.repaired.sum(axis=1)]}
        if unmixed.uncertainty is not None:
            extras["uncertainty"] = unmixed.uncertainty
        if "atoms" in self.extras:
            extras["atoms"] = np.hstack(
                [
                    _largest(unmixed.abundances[:, members], members + 1, count)
                    for members, count in zip(self._members, self._slots)
                ]
            )
        return extras


def membership(endmembers: Sequence[Endmember]) -> np.ndarray:
    """(endmembers, materials), with a row of zeros for shade."""
    materials = materials_of(endmembers)
    rows = [
        [each.material == name and not each.is_shade for name in materials] for each in endmembers
    ]
    return np.array(rows, float)


def _largest(abundances: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
    """(pixels, count): the numbers of the atoms in use, largest first, and then zeros."""
    order = np.argsort(-abundances, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(abundances, order, axis=1) > 0, numbers[order], 0)


def _on_window(
    values: np.ndarray, where: np.ndarray, dtype: str = "float32", nodata: float = np.nan
) -> np.ndarray:
    maps = np.full((values.shape[1], *where.shape), nodata, dtype)
    maps[:, where] = values.T
    return maps
