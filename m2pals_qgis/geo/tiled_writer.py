"""Writes one tiled, compressed GeoTIFF from windows of any shape."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..core.errors import OutputError, UnreadableFileError
from . import failures
from .backend import backend
from .grid import Grid, Window
from .windows import plan_windows

TILE = 256
_LOWEST_TILE = 16
_UNFINISHED_BYTES = 24 * 2**20


class TiledWriter:
    """Takes windows that do not overlap, in any order, and hands GDAL each tile once and whole.

    A compressed tile that is written twice takes its room twice.
    """

    def __init__(
        self,
        path: str,
        grid: Grid,
        band_names: Sequence[str],
        dtype: str,
        nodata: float,
        *,
        compression: str,
        extent: Window,
        span: int,
        threads: int,
    ) -> None:
        self._path, self._grid, self._extent = path, grid, extent
        self._blank = np.full((len(band_names), 1, 1), nodata, dtype)
        height = TILE
        while height > _LOWEST_TILE and height * span * self._blank.nbytes > _UNFINISHED_BYTES:
            height //= 2
        # A tile is held and compressed whole, also where most of it lies outside a small raster.
        self._tile = min(height, _whole_steps(grid.height)), min(TILE, _whole_steps(grid.width))
        self._unfinished: dict[Window, tuple[np.ndarray, int]] = {}
        creation = path, grid, band_names, dtype, nodata
        try:
            self._raster = backend().create_raster(
                *creation, _options(self._tile, compression, threads)
            )
        except OutputError:  # a few builds of GDAL lack Zstandard
            self._raster = backend().create_raster(
                *creation, _options(self._tile, "deflate", threads)
            )
        self.set_tags, self.set_scale = self._raster.set_tags, self._raster.set_scale

    def write(self, window: Window, values: np.ndarray) -> None:
        """Write (bands, rows, columns)."""
        rows, cols = self._tile
        for piece in plan_windows(window, self._tile):
            tile = Window(piece.row // rows * rows, piece.col // cols * cols, rows, cols)
            tile = tile.overlap(self._grid.window) or piece
            arrived = values[(slice(None), *piece.relative_to(window).slices)]
            if piece == tile:
                self._raster.write(tile, arrived)
            else:
                self._collect(tile, piece, arrived)

    def _collect(self, tile: Window, piece: Window, arrived: np.ndarray) -> None:
        if tile not in self._unfinished:
            blank = np.broadcast_to(self._blank, (len(self._blank), *tile[2:])).copy()
            self._unfinished[tile] = blank, (tile.overlap(self._extent) or tile).size
        values, lacking = self._unfinished.pop(tile)
        values[(slice(None), *piece.relative_to(tile).slices)] = arrived
        if lacking > piece.size:
            self._unfinished[tile] = values, lacking - piece.size
        else:
            self._raster.write(tile, values)

    def finish(self, overviews: Sequence[int] = ()) -> None:
        for tile, (values, _) in self._unfinished.items():
            self._raster.write(tile, values)
        self._raster.close(overviews)
        _require_readable(self._path)

    def discard(self) -> None:
        with suppress(OutputError):
            self._raster.close()


def _whole_steps(side: int) -> int:
    return -(-side // _LOWEST_TILE) * _LOWEST_TILE


def _options(tile: tuple[int, int], compression: str, threads: int) -> dict[str, str]:
    # Noisy fractions barely shrink at higher levels, or with a predictor.
    return {
        "TILED": "YES",
        "BLOCKXSIZE": str(tile[1]),
        "BLOCKYSIZE": str(tile[0]),
        "INTERLEAVE": "BAND",
        "COMPRESS": compression.upper(),
        "ZSTD_LEVEL" if compression == "zstd" else "ZLEVEL": "1",
        "NUM_THREADS": str(threads),
        "BIGTIFF": "IF_SAFER",
        "PHOTOMETRIC": "MINISBLACK",
    }


def _require_readable(path: str) -> None:
    """A disk that fills up while a file closes is not always reported."""
    try:
        dataset = backend().open_raster(path)
        try:
            last = Window(dataset.grid.height - 1, dataset.grid.width - 1, 1, 1)
            dataset.read(last, range(len(dataset.bands)))
        finally:
            dataset.close()
    except UnreadableFileError:
        raise failures.cannot_write(path, "it does not read back") from None
