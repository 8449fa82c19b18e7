"""The product's errors for GDAL's failures, in the same words for both adapters."""

from __future__ import annotations

import os
import re

from ..core.errors import OutputError, UnreadableFileError, UnusableDataError

_TAR_NAME = 100


def cannot_open(path: str, kind: str, reason: object) -> UnreadableFileError:
    is_plain_path = not path.startswith("/vsi") and ":" not in os.path.splitdrive(path)[1]
    if is_plain_path and not os.path.exists(path):
        return UnreadableFileError(f"The {kind} '{path}' does not exist. Check the path.")
    member = re.fullmatch(r"/vsitar/.+?\.(?:tar|tar\.gz|tgz)/(.+)", path, re.IGNORECASE)
    if member and (len(member[1]) > _TAR_NAME or not member[1].isascii()):
        return UnreadableFileError(
            f"GDAL cannot open '{path}'. It misses files in a TAR archive of the PAX kind whose "
            f"names have over {_TAR_NAME} letters, or accents. Unpack the archive."
        )
    return UnreadableFileError(
        f"GDAL cannot open '{path}' as a {kind} ({_plain(reason)}). Check that it is the right "
        "file and that it is complete."
    )


def cannot_read(path: str, reason: object) -> UnreadableFileError:
    subject = "the image" if path.startswith("<VRTDataset") else f"'{path}'"
    return UnreadableFileError(
        f"Reading {subject} failed ({_plain(reason)}). The file is damaged or incomplete, or a "
        "file that it refers to is missing. Copy or download it again."
    )


def cannot_write(path: str, reason: object) -> OutputError:
    return OutputError(
        f"Writing '{os.path.basename(path)}' failed ({_plain(reason)}). Check that the disk has "
        "room and that the folder is writable, or choose another folder."
    )


def cannot_reproject(reason: object) -> UnusableDataError:
    return UnusableDataError(
        f"A layer cannot be brought to the raster's coordinate system ({_plain(reason)}). Check "
        "the CRS of both."
    )


def _plain(reason: object) -> str:
    # rasterio keeps GDAL's own words at the end of a chain of causes.
    while isinstance(reason, BaseException) and reason.__cause__ is not None:
        reason = reason.__cause__
    return " ".join(str(reason).split()).rstrip(".") or "no reason given"
