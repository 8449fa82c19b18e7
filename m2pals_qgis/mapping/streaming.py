"""The one pass over the whole image: read it, unmix it, write its maps, all at the same time."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..core.progress import Progress
from ..geo.grid import Window
from ..geo.image import Image, StoredWindow
from ..geo.parts import Cutting, map_parts, plan_cutting
from ..geo.writing import result_raster
from .estimators import Estimator
from .maps import Maps
from .thumbnails import Piece, Sampler, ThumbnailCanvas

_MOST_COUNTED = 1024  # endmembers; yet smaller parts would spend their time on numpy's calls


@dataclass(frozen=True)
class Totals:
    """Sums over the pixels that were unmixed."""

    pixels: int = 0
    squared_residuals: float = 0.0
    squared_values: float = 0.0

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            self.pixels + other.pixels,
            self.squared_residuals + other.squared_residuals,
            self.squared_values + other.squared_values,
        )

    @property
    def relative_error(self) -> float:
        return (self.squared_residuals / self.squared_values) ** 0.5 if self.squared_values else 0.0


class Patch(NamedTuple):
    """All that comes of one window: each raster's (bands, rows, columns), sums and a thumbnail."""

    window: Window
    rasters: Mapping[str, np.ndarray]
    totals: Totals
    thumbnail: Piece


Patches = Generator[Patch, None, None]


@dataclass(frozen=True, eq=False)
class Unmixing:
    """The work of a pass. It can be sent to another process."""

    image: Image
    estimator: Estimator
    maps: Maps
    take: Sampler | None
    cutting: Cutting

    def patches(
        self, check: Callable[[], None], windows: Sequence[Window] | None = None
    ) -> Patches:
        """Those of the whole extent, or of some of the cutting's windows."""
        return map_parts(self.image, self._patch, self.cutting, windows=windows, check=check)

    def _patch(self, part: StoredWindow) -> Patch:
        rows, cols = part.inner.relative_to(part.window).slices
        block = self.image.block_of(part)
        estimate = self.estimator(block)
        totals = _totals(
            estimate.squared_residuals[rows, cols], estimate.squared_values[rows, cols]
        )
        rasters = {key: each[:, rows, cols] for key, each in self.maps(block, estimate).items()}
        thumbnail = self.take(part.inner, block, estimate, rows, cols) if self.take else {}
        return Patch(part.inner, rasters, totals, thumbnail)


def _totals(residuals: np.ndarray, values: np.ndarray) -> Totals:
    if (missing := np.isnan(residuals)).any():
        residuals, values = residuals[~missing], values[~missing]
    return Totals(residuals.size, float(residuals.sum(dtype=float)), float(values.sum(dtype=float)))


# Gives a pass's patches in order, and calls its second argument often. A cluster is one.
Runner = Callable[[Unmixing, Callable[[], None]], Patches]


def stream_maps(
    image: Image,
    estimator: Estimator,
    maps: Maps,
    paths: Mapping[str, str],
    progress: Progress,
    canvas: ThumbnailCanvas | None = None,
    *,
    compression: str,
    scales: Mapping[str, float],
    tags: Mapping[str, str],
    runner: Runner | None = None,
) -> tuple[Totals, dict[str, int]]:
    """The totals, and how many values were cut in the rasters that have a scale.

    Those get whole numbers. `tags` is metadata for the fractions.
    """
    # An endmember costs about as much time as eight bands, and a part should take a moment.
    cutting = plan_cutting(image, 8 * min(maps.endmember_count, _MOST_COUNTED), estimator.margin)
    unmixing = Unmixing(image, estimator, maps, canvas.take if canvas else None, cutting)
    totals, done = Totals(), 0

    def check() -> None:
        progress(done / image.extent.size)

    with ExitStack() as stack:
        writers = {}
        for key, layout in maps.layouts.items():
            stack.push(lambda failed, *_: None if failed else check())  # between the files' ends
            writers[key] = stack.enter_context(
                result_raster(
                    paths[key],
                    image.grid,
                    layout.band_names,
                    layout.dtype,
                    layout.nodata,
                    compression=compression,
                    scale=scales.get(key),
                    extent=image.extent,
                    window_shape=cutting.window_shape,
                )
            )
        if tags and "fractions" in writers:
            writers["fractions"].set_tags(tags)
        for patch in stack.enter_context(closing((runner or Unmixing.patches)(unmixing, check))):
            for key, writer in writers.items():
                writer.write(patch.window, patch.rasters[key])
            if canvas:
                canvas.add(patch.thumbnail)
            totals += patch.totals
            done += patch.window.size
    return totals, {key: writer.cut for key, writer in writers.items() if writer.cut}
