"""Arrays that hold a pixel's bands after its row, as a raster on the map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..geo.backend import backend
from ..geo.grid import Grid, Window
from ..geo.protocol import BandInfo

_LOOKUP_BLOCK = (128, 128)
_SWATH_ROWS = 32
_HIGHEST = 65535


class CubePart(NamedTuple):
    """An array, and the places of the raster's bands on its `band_axis`, which is 1 or 2."""

    array: str
    bands: tuple[int, ...]
    band_axis: int = 2


@dataclass(frozen=True)
class Cube:
    """The raster's bands are those of the `parts`, one after the other, or in `order`.

    `lookup` names two arrays on the grid, with each pixel's row and column in the parts, counted
    from 1. `zero_is_fill` says that a pixel with 0 in every band of a 16-bit cube is nodata.
    """

    file: str
    grid: Grid
    parts: tuple[CubePart, ...]
    nodata: float | None = None
    order: tuple[int, ...] = ()
    lookup: tuple[str, str] | None = None
    zero_is_fill: bool = False

    def open(self, *_: object) -> CubeDataset:
        return CubeDataset(self)


class CubeDataset:
    """Follows `geo.protocol.Dataset`."""

    driver = "cube"
    subdatasets: Sequence[str] = ()

    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._file = backend().open_arrays(cube.file)
        self.path, self.grid = cube.file, cube.grid
        self.files: Sequence[str] = [cube.file]
        places = [(part, band) for part in cube.parts for band in part.bands]
        self._places = [places[at] for at in cube.order] or places
        first = cube.parts[0]
        self._dtype = self._file.read(first.array, (slice(0, 1), slice(0, 1))).dtype
        nodata = _HIGHEST if cube.zero_is_fill else cube.nodata
        info = BandInfo(self._dtype.name, nodata, 1.0, 0.0, "", False, False)
        self.bands: Sequence[BandInfo] = [info] * len(places)
        chunks = self._file.chunks(first.array)
        self._chunk_rows, cols = chunks[0], chunks[3 - first.band_axis]
        own = (self._chunk_rows, cols if cols > 1 else cube.grid.width)
        self.block_shape: tuple[int, int] = _LOOKUP_BLOCK if cube.lookup else own

    def tags(self, band: int | None = None, domain: str = "") -> dict[str, str]:
        return {}

    def vrt_xml(self) -> str | None:
        return None

    def read(self, window: Window, bands: Sequence[int], by_pixel: bool = False) -> np.ndarray:
        if self._cube.lookup:
            return self._look_up(window, bands, self._cube.lookup).transpose(2, 0, 1)
        return self._read_box(*window.slices, bands).transpose(2, 0, 1)

    def _read_box(self, rows: slice, cols: slice, bands: Sequence[int]) -> np.ndarray:
        """(rows, columns, bands). All bands are read, since they lie together in the file."""
        shape = (rows.stop - rows.start, cols.stop - cols.start)
        values, has_data = np.empty((*shape, len(bands)), self._dtype), np.zeros(shape, bool)
        for part in self._cube.parts:
            if part.band_axis == 1:
                whole = self._file.read(part.array, (rows, slice(None), cols)).transpose(0, 2, 1)
            else:
                whole = self._file.read(part.array, (rows, cols)).reshape(*shape, -1)
            own = [at for at, band in enumerate(bands) if self._places[band][0] is part]
            taken = whole.take([self._places[bands[at]][1] for at in own], axis=2)
            if len(own) == len(bands):
                values = taken
            else:
                values[..., own] = taken
            if self._cube.zero_is_fill:
                has_data |= whole.any(axis=2)
        if self._cube.zero_is_fill:
            np.minimum(values, _HIGHEST - 1, out=values)
            values[~has_data] = _HIGHEST
        return values

    def _look_up(self, window: Window, bands: Sequence[int], lookup: Sequence[str]) -> np.ndarray:
        """A swath lies aslant on the map, so it is read in short stretches of rows."""
        rows, cols = (self._file.read(name, window.slices).astype(int) - 1 for name in lookup)
        height, width = self._file.shape(self._cube.parts[0].array)[:2]
        inside = (rows >= 0) & (rows < height) & (cols >= 0) & (cols < width)
        values = np.full((*rows.shape, len(bands)), self._cube.nodata or 0, self._dtype)
        stretches = rows // (-(-_SWATH_ROWS // self._chunk_rows) * self._chunk_rows)
        for stretch in np.unique(stretches[inside]):
            chosen = inside & (stretches == stretch)
            down, across = rows[chosen], cols[chosen]
            box = [slice(int(each.min()), int(each.max()) + 1) for each in (down, across)]
            swath = self._read_box(box[0], box[1], bands)
            values[chosen] = swath[down - box[0].start, across - box[1].start]
        return values

    def release(self) -> None:
        """Nothing is cached."""

    def read_mask(self, window: Window, band: int) -> np.ndarray:
        return np.ones((window.height, window.width), bool)

    def close(self) -> None:
        self._file.close()
