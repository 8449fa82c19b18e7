"""JPEG 2000 is so slow to decode that each block is kept, in a nameless temporary file."""

from __future__ import annotations

import tempfile
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import IO, Any

import numpy as np

from ..core.errors import M2palsError
from .backend import backend
from .grid import Window
from .protocol import Dataset
from .vrt_bands import band_sources
from .windows import plan_windows

_LARGEST_SIDE = 2048


def slow_blocks(dataset: Dataset) -> dict[int, tuple[int, int]]:
    """For each band that has a JPEG 2000 file of its own, the rows and columns of a block."""
    if dataset.driver.startswith("JP2") and len(dataset.bands) == 1:
        return {0: _limited(*dataset.block_shape)}
    shapes = {}
    for band, (source, *_) in band_sources(dataset).items():
        if not source.path.lower().endswith(".jp2"):
            continue
        try:
            with closing(backend().open_raster(source.path)) as file:
                if len(file.bands) == 1:
                    # The numerator is the least number of pixels that holds whole blocks.
                    sides = zip(file.block_shape, source.zoom)
                    shapes[band] = _limited(*((side * zoom).numerator for side, zoom in sides))
        except M2palsError:
            return {}  # reading the pixels reports it
    return shapes


def _limited(rows: int, cols: int) -> tuple[int, int]:
    return min(rows, _LARGEST_SIDE) or 1, min(cols, _LARGEST_SIDE) or 1


class DecodedBlocks:
    """The blocks of one raster that were read so far. Any thread may use it."""

    def __init__(self, shapes: Mapping[int, tuple[int, int]]) -> None:
        self._shapes = shapes
        self._file: IO[bytes] | None = None
        self._offsets: dict[tuple[int, Window], int] = {}
        self._turns: dict[tuple[int, Window], threading.Lock] = defaultdict(threading.Lock)
        self._lock = threading.Lock()

    def read(self, dataset: Dataset, window: Window, bands: Sequence[int]) -> np.ndarray:
        dtype = np.result_type(*{dataset.bands[band].dtype for band in bands})
        values = np.empty((len(bands), window.height, window.width), dtype)
        for layer, band in zip(values, bands):
            if band not in self._shapes:
                layer[:] = dataset.read(window, [band])[0]
                continue
            rows, cols = self._shapes[band]
            for part in plan_windows(window, (rows, cols)):
                cell = Window(part.row // rows * rows, part.col // cols * cols, rows, cols)
                block = cell.overlap(dataset.grid.window) or cell
                down, across = part.relative_to(block).slices
                layer[part.relative_to(window).slices] = self._rows(dataset, band, block, down)[
                    :, across
                ]
        return values

    def _rows(self, dataset: Dataset, band: int, block: Window, rows: slice) -> np.ndarray:
        key = band, block
        with self._lock:
            turn = self._turns[key]
        with turn:
            if key not in self._offsets:
                decoded = dataset.read(block, [band])[0]
                dataset.release()
                self._keep(key, decoded)
                return decoded[rows]
        kept = np.empty((rows.stop - rows.start, block.width), dataset.bands[band].dtype)
        with self._lock:
            file = self._opened()
            file.seek(self._offsets[key] + rows.start * kept.strides[0])
            file.readinto(kept)  # type: ignore[attr-defined]
        return kept

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="m2pals-", buffering=0)  # noqa: SIM115
        return self._file

    def _keep(self, key: tuple[int, Window], decoded: np.ndarray) -> None:
        with self._lock:
            try:
                file = self._opened()
                offset = file.seek(0, 2)
                if file.write(decoded.tobytes()) == decoded.nbytes:
                    self._offsets[key] = offset
            except OSError:
                return  # without room on the disk, the block is decoded again

    def close(self) -> None:
        with self._lock:
            if self._file:
                self._file.close()
            self._file = None
            self._offsets.clear()


class DecodedOnce:
    """A dataset whose pixels come through `blocks`."""

    def __init__(self, dataset: Dataset, blocks: DecodedBlocks) -> None:
        self._dataset, self._blocks = dataset, blocks

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dataset, name)

    def read(self, window: Window, bands: Sequence[int], by_pixel: bool = False) -> np.ndarray:
        return self._blocks.read(self._dataset, window, bands)
