"""How result rasters are stored."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting


@dataclass(frozen=True)
class FileSettings(Settings):
    compression: str = setting(
        "choice",
        "Compression of result rasters",
        "Both are lossless. deflate opens everywhere. zstd is written faster, but some QGIS builds "
        "for macOS cannot open it.",
        "deflate",
        choices=("zstd", "deflate"),
    )
