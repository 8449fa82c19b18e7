"""Creates result rasters that draw quickly: tiled, compressed and with overviews."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from . import whole_numbers
from .grid import Grid, Window
from .threads import thread_count
from .tiled_writer import TILE, TiledWriter

_LARGEST_WITHOUT_OVERVIEWS = 2048
_REDUCTION = 4


class ResultWriter:
    """A raster and, if it is large, its overviews in the usual `.ovr` file beside it.

    The first overview is written along with the raster. GDAL would read all of it back, which
    takes as long as the pass itself and cannot be cancelled. `cut` counts the values that lay
    beyond the range of whole numbers with this `scale`.
    """

    def __init__(self, full: TiledWriter, reduced: TiledWriter | None, scale: float | None) -> None:
        self._full, self._reduced, self._scale = full, reduced, scale
        self.cut = 0
        self.set_tags = full.set_tags

    def write(self, window: Window, values: np.ndarray) -> None:
        """Write (bands, rows, columns). Windows must not overlap."""
        if self._scale:
            values, cut = whole_numbers.as_whole_numbers(values, self._scale)
            self.cut += cut
        self._full.write(window, values)
        if self._reduced and (small := _reduced(window)).size:
            top, left = -window.row % _REDUCTION, -window.col % _REDUCTION
            self._reduced.write(small, values[:, top::_REDUCTION, left::_REDUCTION])


@contextmanager
def result_raster(
    path: str,
    grid: Grid,
    band_names: Sequence[str],
    dtype: str = "float32",
    nodata: float = np.nan,
    *,
    compression: str = "deflate",
    scale: float | None = None,
    extent: Window | None = None,
    window_shape: tuple[int, int] | None = None,
) -> Iterator[ResultWriter]:
    """A GeoTIFF that is finished when the block ends. What is not written is nodata.

    With a `scale`, the values are stored as whole numbers, whatever `dtype` and `nodata`.

    To save memory, tell it the `extent` that will be written, and the `window_shape` of the
    lattice whose cells are filled one after another.
    """
    extent = extent or grid.window
    rows, cols = window_shape or (1, extent.width)
    span = cols if rows % TILE == 0 else extent.width
    if scale:
        dtype, nodata = whole_numbers.DTYPE, whole_numbers.NODATA
    layout = band_names, dtype, nodata
    small, small_extent = _reduced(grid.window), _reduced(extent)
    full = TiledWriter(
        path,
        grid,
        *layout,
        compression=compression,
        extent=extent,
        span=span,
        threads=thread_count(),
    )
    reduced = None
    try:
        if scale:
            full.set_scale(scale)
        if max(grid.height, grid.width) > _LARGEST_WITHOUT_OVERVIEWS:
            reduced = TiledWriter(
                f"{path}.ovr",
                Grid(small.height, small.width),
                *layout,
                compression=compression,
                extent=small_extent,
                span=_REDUCTION * small_extent.width,
                threads=1,  # with more, GDAL 3.6 prints errors as it builds the further overviews
            )
            if scale:
                reduced.set_scale(scale)
        yield ResultWriter(full, reduced, scale)
        full.finish()
        if reduced:
            side = max(small.height, small.width)
            reduced.finish([level for level in (4, 16, 64) if side // level >= TILE // 2])
    except BaseException:
        for writer in filter(None, (full, reduced)):
            writer.discard()
        raise


def _reduced(window: Window) -> Window:
    """The overview's pixels that come from this window."""
    ends = window.row, window.col, window.row + window.height, window.col + window.width
    top, left, bottom, right = (-(-end // _REDUCTION) for end in ends)
    return Window(top, left, bottom - top, right - left)
