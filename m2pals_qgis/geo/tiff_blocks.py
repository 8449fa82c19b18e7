"""Where a TIFF's blocks lie. GDAL gives the same facts, but slowly, one by one."""

from __future__ import annotations

import os
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 256, 257, 258, 259, 262
STRIP_OFFSETS, ROWS_A_STRIP, STRIP_LENGTHS, PREDICTOR = 273, 278, 279, 317
_TILE_OFFSETS, _TILE_LENGTHS = 324, 325
_READ = {BITS, COMPRESSION, PHOTOMETRIC, PREDICTOR}
_READ |= {STRIP_OFFSETS, STRIP_LENGTHS, _TILE_OFFSETS, _TILE_LENGTHS}
_TYPES = {3: "u2", 4: "u4", 16: "u8"}
_BIGTIFF = 43


class TiffBlocks(NamedTuple):
    """`order` is that of the bytes, as numpy writes it. `tags` holds each tag's first number."""

    order: str
    offsets: np.ndarray
    lengths: np.ndarray
    tags: dict[int, int]


def tiff_blocks(path: str) -> TiffBlocks | None:
    """None if the file lacks a block, which GDAL may not notice, or if that cannot be told."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            order, tags = _first_directory(file, size)
        places = (
            (STRIP_OFFSETS, STRIP_LENGTHS)
            if STRIP_OFFSETS in tags
            else (_TILE_OFFSETS, _TILE_LENGTHS)
        )
        offsets, lengths = (tags[tag].astype(np.int64) for tag in places)
        if ((offsets > 0) & (lengths > 0) & (lengths <= size - offsets)).all():
            return TiffBlocks(order, offsets, lengths, {tag: int(tags[tag][0]) for tag in tags})
    except (OSError, ValueError, LookupError, OverflowError, struct.error):
        pass
    return None


def _first_directory(file: BinaryIO, size: int) -> tuple[str, dict[int, np.ndarray]]:
    header = file.read(16)
    order = "<" if header[:2] == b"II" else ">"
    is_big = struct.unpack_from(f"{order}H", header, 2)[0] == _BIGTIFF
    number, word = (f"{order}Q", 8) if is_big else (f"{order}I", 4)

    def read(form: str) -> tuple:
        return struct.unpack(form, file.read(struct.calcsize(form)))

    file.seek(struct.unpack_from(number, header, word)[0])
    (count,) = read(number if is_big else f"{order}H")
    tags = {}
    for tag, kind, length, held in [read(f"{order}HH{number[1]}{word}s") for _ in range(count)]:
        if tag in _READ:
            dtype = np.dtype(order + _TYPES[kind])
            if length * dtype.itemsize > word:
                file.seek(struct.unpack(number, held)[0])
                held = file.read(min(length * dtype.itemsize, size))
            tags[tag] = np.frombuffer(held, dtype, length)
    return order, tags
