"""Plain copies of files that GDAL would decode again for every window.

They are gzipped ENVI files, and compressed TIFFs in huge strips.
"""

from __future__ import annotations

import gzip
import os
import re
import sys
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

from ..core.errors import OutputError, UnreadableFileError
from ..core.progress import Progress
from . import failures
from .huge_strips import decoded_rows, has_huge_strips, planes
from .opening import claimed_size, is_gzipped
from .protocol import Dataset

_SMALLEST = 2**22  # bytes; a smaller file is read in one window
_STEP = 2**22
_ENVI_TYPES = {
    "uint8": 1,
    "int16": 2,
    "int32": 3,
    "float32": 4,
    "float64": 5,
    "uint16": 12,
    "uint32": 13,
}


def needs_unpacking(dataset: Dataset) -> bool:
    if not dataset.bands or not os.path.isfile(dataset.path):
        return False
    if dataset.driver == "ENVI":
        return is_gzipped(dataset) and claimed_size(dataset) > _SMALLEST
    return dataset.bands[0].dtype in _ENVI_TYPES and has_huge_strips(dataset)


def unpack(dataset: Dataset, folder: str, progress: Progress) -> str:
    """Write a plain ENVI copy into `folder`, and return its path."""
    copy = Path(folder, "unpacked.img")
    try:
        (_unzip if dataset.driver == "ENVI" else _decode_strips)(dataset, copy, progress)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise failures.cannot_read(dataset.path, error) from None
    except UnreadableFileError:  # it would name the copy
        raise failures.cannot_read(dataset.path, "a strip cannot be decoded") from None
    except OSError as error:
        raise OutputError(
            f"'{dataset.path}' cannot be unpacked into '{folder}' ({error.strerror}). Make room "
            "there, or convert the file to a tiled GeoTIFF."
        ) from None
    return str(copy)


def _unzip(dataset: Dataset, copy: Path, progress: Progress) -> None:
    header = next(file for file in dataset.files if file.lower().endswith(".hdr"))
    with gzip.open(dataset.path) as packed, copy.open("wb") as plain:
        wanted = claimed_size(dataset)
        # Padding between lines can make a file longer than its header says.
        while plain.tell() < 2 * wanted and (data := packed.read(_STEP)):
            plain.write(data)
            progress(plain.tell() / wanted)
    text = re.sub(rb"(?im)^\s*file[ _]compression\s*=.*$", b"", Path(header).read_bytes())
    copy.with_suffix(".hdr").write_bytes(text)


def _decode_strips(dataset: Dataset, copy: Path, progress: Progress) -> None:
    dtype, grid = dataset.bands[0].dtype, dataset.grid
    wanted = grid.window.size * len(dataset.bands) * np.dtype(dtype).itemsize
    with copy.open("wb") as plain, closing(decoded_rows(dataset, str(copy.parent))) as pieces:
        for values in pieces:
            plain.write(values.data)
            progress(plain.tell() / wanted)
    interleave = "bsq" if planes(dataset) == len(dataset.bands) else "bip"
    copy.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {grid.width}\nlines = {grid.height}\nbands = {len(dataset.bands)}\n"
        f"data type = {_ENVI_TYPES[dtype]}\ninterleave = {interleave}\n"
        f"byte order = {int(sys.byteorder == 'big')}\n"
    )
