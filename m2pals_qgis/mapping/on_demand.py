"""The estimate for any window, and fractions as a raster that is unmixed as it is read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..endmembers.choosing import Choice
from ..endmembers.endmember import materials_of, membership
from ..geo.grid import Window
from ..geo.protocol import BandInfo
from .estimators import Estimate, Estimator

_MOST_PIXELS = 2**16
_STRIP_ROWS = 16


def estimate_in(window: Window, choice: Choice, estimator: Estimator) -> Estimate:
    image = choice.scene.image
    around = window.padded(estimator.margin).overlap(image.grid.window) or window
    return estimator(image.read(around)).at((..., *window.relative_to(around).slices))


class FractionsOnDemand:
    """Reads as a `Dataset` does. Of a large window, evenly spread strips have values."""

    path, driver, files = "the preview", "", ()

    def __init__(self, choice: Choice, estimator: Estimator, check: Callable[[], None]) -> None:
        self._choice, self._estimator, self._check = choice, estimator, check
        self.grid = choice.scene.image.grid
        self.bands = [
            BandInfo("float32", None, 1, 0, name, False, False)
            for name in materials_of(choice.endmembers)
        ]

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        return {}

    def vrt_xml(self) -> None:
        return None

    def read(self, window: Window, bands: Sequence[int]) -> np.ndarray:
        values = np.full((len(self.bands), window.height, window.width), np.nan, np.float32)
        spacing = _STRIP_ROWS * -(-window.size // _MOST_PIXELS)
        for row in range(0, window.height, spacing):
            self._check()
            height = min(_STRIP_ROWS, window.height - row)
            strip = Window(window.row + row, window.col, height, window.width)
            estimate = estimate_in(strip, self._choice, self._estimator)
            values[:, row : row + height] = estimate.cover(membership(self._choice.endmembers))
        return values[list(bands)]
