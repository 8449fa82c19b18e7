"""How result rasters are stored."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting


@dataclass(frozen=True)
class FileSettings(Settings):
    compression: str = setting(
        "choice",
        "Compression of result rasters",
        "All are lossless. deflate opens everywhere. zstd is written faster, but some QGIS builds "
        "for macOS cannot open it. none is the fastest, and takes about a quarter more room.",
        "deflate",
        choices=("zstd", "deflate", "none"),
    )
    data_type: str = setting(
        "choice",
        "Data type of result rasters",
        "int16 halves the files. It rounds to a scale that each raster declares and that QGIS "
        "applies: 0.0001 for fractions, and a power of ten that suits each of the others.",
        "float32",
        choices=("float32", "int16"),
    )
