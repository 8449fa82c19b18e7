"""Which pixels and bands of the raster are used, and what its bands are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..spectra.sensors import SENSORS
from .declaration import Settings, setting
from .types import Source


@dataclass(frozen=True)
class BandSettings(Settings):
    exclude: str = setting(
        "text",
        "Wavelength ranges to exclude",
        "In nanometres, such as 1340-1450,1790-1960.",
        "",
        metavar="RANGES",
    )
    bad_bands: str = setting(
        "text",
        "Bad bands",
        "Band numbers from 1, such as 1-3,108, or 'none'. They replace the raster's own flags.",
        "",
        metavar="BANDS",
        takes="Numbers",
    )
    sensor: str | None = setting(
        "choice",
        "Sensor",
        "Gives wavelengths to a raster that has none.",
        choices=tuple(SENSORS),
    )
    wavelengths: str = setting(
        "text",
        "Wavelengths",
        "Each band's centre, in place of the raster's own: a list such as 490,560,665, or a file "
        "that holds it. With a sensor, the names of the bands, such as B2,B3,B4,B8.",
        "",
        metavar="LIST",
        takes="Numbers | Texts | FilePath",
    )
    widths: str = setting(
        "text",
        "Band widths",
        "Full width at half maximum: one for all bands, one for each, or 'none' to interpolate.",
        "",
        metavar="LIST",
        takes="Numbers | float | FilePath",
    )


def _resolution(advanced: bool = True) -> Any:
    return setting(
        "choice",
        "Sentinel-2 resolution",
        "The pixel size of a Sentinel-2 product in metres. If unset it is 20, at which every band "
        "in use is measured.",
        choices=("10", "20", "60"),
        takes="str | int | None",
        advanced=advanced,
    )


def _keep_clouds(meaning: str) -> Any:
    marked = "the pixels that a product's quality layers mark as cloud or cloud shadow"
    return setting("flag", "Keep clouds", meaning.format(marked), False)


@dataclass(frozen=True)
class OpenSettings(Settings):
    resolution: str | None = _resolution(advanced=False)
    keep_clouds: bool = _keep_clouds("In a copy (.tif), keep {}. A VRT always shows them.")


@dataclass(frozen=True)
class ImageSettings(BandSettings):
    mask: Source | None = setting(
        "layer",
        "Mask",
        "Pixels to leave out, such as clouds or water: those under a layer's polygons, or where a "
        "raster is neither 0 nor nodata.",
        metavar="FILE",
    )
    mask_values: str = setting(
        "text",
        "Mask values",
        "Only these values of a raster mask count, such as 2,4. For a bit field, name its bits, "
        "counted from 0: bits 1-4.",
        "",
        takes="Numbers | int",
    )
    invert_mask: bool = setting(
        "flag", "Invert the mask", "Keep only the pixels that the mask marks.", False
    )
    extent: str = setting(
        "extent",
        "Extent",
        "Use only this part of the raster. Results keep the whole grid, with nodata elsewhere. "
        "The order is xmin, xmax, ymin, ymax.",
        "",
        metavar="XMIN,XMAX,YMIN,YMAX",
        takes="Numbers",
    )
    raster_scale: float | None = setting(
        "number",
        "Raster scale",
        "The raster's value for a reflectance of 1, such as 10000. Found from the data if unset.",
        minimum=0,
    )
    raster_offset: float | None = setting(
        "number",
        "Raster offset",
        "The reflectance that a value of 0 stands for, such as -0.1, where the raster does not "
        "declare it. It needs the raster scale too.",
        minimum=-10,
        maximum=10,
    )
    resolution: str | None = _resolution()
    keep_clouds: bool = _keep_clouds("Also unmix {}.")
