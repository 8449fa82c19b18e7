"""How result rasters are stored."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting


@dataclass(frozen=True)
class FileSettings(Settings):
    compression: str = setting(
        "choice",
        "Compression of result rasters",
        "Both are lossless. zstd is written several times as fast; deflate also opens in programs "
        "that do not use GDAL.",
        "zstd",
        choices=("zstd", "deflate"),
    )
