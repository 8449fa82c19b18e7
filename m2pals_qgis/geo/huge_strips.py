"""Decodes a compressed TIFF in huge strips, such as one for the whole image, a few rows at a time.

GDAL holds such a strip three times over, and decodes it again for every window. It streams only a
tall strip of single bytes. So each strip is shown to it as that, under a header of its own.
"""

from __future__ import annotations

import struct
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from . import tiff_blocks as tiff
from .backend import backend
from .grid import Window
from .protocol import Dataset

HUGE_BYTES = 2**26
_MOST_PLANES = 512
_STEP = 2**22
_STREAMED_ROWS = 2001
# LZW, Deflate under its two numbers, LZMA and Zstandard.
_STREAMED_CODECS = {5, 8, 32946, 34925, 50000}
_DIFFERENCES, _BYTE_PLANES = 2, 3  # predictors
_PLAIN_COLOURS = {1, 2}  # grey and RGB, which GDAL does not convert


def has_huge_strips(dataset: Dataset) -> bool:
    """And whether `decoded_rows` gives all that GDAL would."""
    dtype, (rows, cols) = np.dtype(dataset.bands[0].dtype), dataset.block_shape
    # The small strips of very many bands are not worth a header each.
    size = rows * cols * (_MOST_PLANES if planes(dataset) > _MOST_PLANES else len(dataset.bands))
    if dataset.driver != "GTiff" or size * dtype.itemsize <= HUGE_BYTES:
        return False
    blocks = tiff.tiff_blocks(dataset.path)
    if blocks is None or any(band.has_mask for band in dataset.bands):
        return False
    tags = blocks.tags
    return (
        tiff.STRIP_OFFSETS in tags
        and tags.get(tiff.COMPRESSION) in _STREAMED_CODECS
        and tags.get(tiff.BITS) == 8 * dtype.itemsize
        and tags.get(tiff.PHOTOMETRIC) in _PLAIN_COLOURS
        and tags.get(tiff.PREDICTOR, 1) <= _BYTE_PLANES
        and len(blocks.offsets) == -(-dataset.grid.height // rows) * planes(dataset)
    )


def decoded_rows(dataset: Dataset, folder: str) -> Generator[np.ndarray, None, None]:
    """The stored values in the file's order: pixel by pixel, or band by band."""
    blocks = tiff.tiff_blocks(dataset.path)
    if blocks is None:
        raise EOFError("it has been cut short")
    height, strip_rows = dataset.grid.height, dataset.block_shape[0]
    dtype = np.dtype(dataset.bands[0].dtype).newbyteorder(blocks.order)  # type: ignore[arg-type]
    row_shape = dataset.grid.width, len(dataset.bands) // planes(dataset)
    row_bytes = row_shape[0] * row_shape[1] * dtype.itemsize
    wrapped = Path(folder, "strip.tif")
    for strip in range(len(blocks.offsets)):
        rows = min(strip_rows, height - strip % -(-height // strip_rows) * strip_rows)
        least = min(-(-_STREAMED_ROWS // rows), row_bytes) if rows * row_bytes > _STEP else 1
        lines = next(count for count in range(least, row_bytes + 1) if row_bytes % count == 0)
        _wrap(dataset.path, blocks, strip, (rows * lines, row_bytes // lines), wrapped)
        with closing(backend().open_raster(str(wrapped))) as stream:
            step = max(_STEP // row_bytes, 1)
            for row in range(0, rows, step):
                window = Window(row * lines, 0, min(step, rows - row) * lines, row_bytes // lines)
                data = stream.read(window, [0]).reshape(-1, row_bytes)
                stream.release()
                yield _values(data, dtype, row_shape, blocks.tags.get(tiff.PREDICTOR, 1))
        wrapped.unlink()


def planes(dataset: Dataset) -> int:
    """How many images lie in the file one after another: one, or one for each band."""
    by_pixel = dataset.tags(domain="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
    return 1 if by_pixel else len(dataset.bands)


def _wrap(path: str, blocks: tiff.TiffBlocks, strip: int, shape: tuple[int, int], to: Path) -> None:
    """Write a BigTIFF of bytes whose one strip is a copy of this one."""
    start, length = 256, int(blocks.lengths[strip])
    short, long, longer = 3, 4, 16
    entries = [
        (tiff.WIDTH, long, shape[1]),
        (tiff.HEIGHT, long, shape[0]),
        (tiff.BITS, short, 8),
        (tiff.COMPRESSION, short, blocks.tags[tiff.COMPRESSION]),
        (tiff.PHOTOMETRIC, short, 1),
        (tiff.STRIP_OFFSETS, longer, start),
        (tiff.ROWS_A_STRIP, long, shape[0]),
        (tiff.STRIP_LENGTHS, longer, length),
    ]
    header = struct.pack("<2sHHHQQ", b"II", 43, 8, 0, 16, len(entries))
    header += b"".join(struct.pack("<HHQQ", tag, kind, 1, value) for tag, kind, value in entries)
    with open(path, "rb") as source, to.open("wb") as copy:
        copy.write(header.ljust(start, b"\0"))
        source.seek(int(blocks.offsets[strip]))
        for done in range(0, length, _STEP):
            copy.write(source.read(min(_STEP, length - done)))


def _values(
    data: np.ndarray, dtype: np.dtype, row_shape: tuple[int, int], predictor: int
) -> np.ndarray:
    """From (rows, bytes), with the predictor undone, in this machine's byte order."""
    if predictor == _BYTE_PLANES:
        summed = data.reshape(len(data), -1, row_shape[1]).cumsum(axis=1, dtype=np.uint8)
        data = summed.reshape(len(data), dtype.itemsize, -1).transpose(0, 2, 1).copy()
        dtype = dtype.newbyteorder(">")
    values = data.view(dtype).reshape(-1, *row_shape).astype(dtype.newbyteorder("="), copy=False)
    if predictor == _DIFFERENCES:
        whole = np.dtype(f"u{dtype.itemsize}")
        values = values.view(whole).cumsum(axis=1, dtype=whole).view(values.dtype)
    return values
