"""PRISMA Level 2D: a cube for each of its two spectrometers, as rows, bands, columns."""

from __future__ import annotations

import re

import numpy as np

from ..core.errors import UnreadableFileError
from ..geo.archives import name_of
from ..geo.backend import backend
from ..geo.grid import Grid
from ..geo.protocol import ArrayFile
from .cube import Cube, CubePart
from .product import Product, ProductBand, date_in, lacks, number_in, numbers_of

MAIN_FILE = re.compile(r"PRS_L.*\.he5")
_TITLE = "PRISMA"
_FIELDS = "/HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/"
_STEPS = 65535
_PIXEL = 30.0  # metres


def read(file: ArrayFile) -> Product | None:
    levels = {m[1] for name in file.names if (m := re.match(r"/HDFEOS/SWATHS/PRS_(L\w+?)_", name))}
    if not levels:
        return None
    if "L2D" not in levels:
        raise UnreadableFileError(
            f"'{name_of(file.path)}' is a PRISMA {min(levels)} product, which is not on a map "
            "grid. Order the scene as L2D."
        )
    (vnir, vnir_bands), (swir, swir_bands) = (_spectrometer(file, n) for n in ("Vnir", "Swir"))
    bands = vnir_bands + swir_bands
    # Each cube runs from long to short wavelengths, and the two overlap.
    order = tuple(sorted(range(len(bands)), key=lambda at: bands[at].wavelength))
    grid = _grid(file, *file.shape(vnir.array)[::2])
    return Product(
        title=f"{_TITLE} L2D",
        path=file.path,
        bands=[bands[at] for at in order],
        date=date_in(file.attribute("", "Product_StartTime")) or date_in(name_of(file.path)),
        cube=Cube(file.path, grid, (vnir, swir), order=order, zero_is_fill=True),
    )


def _stated(file: ArrayFile, name: str) -> float:
    return number_in(file.attribute("", name), name, _TITLE, file.path)


def _spectrometer(file: ArrayFile, name: str) -> tuple[CubePart, list[ProductBand]]:
    """Its cube, less the bands that are switched off."""
    array = f"{_FIELDS}{name.upper()}_Cube"
    if array not in file.names or len(file.shape(array)) != 3:
        raise lacks(_TITLE, file.path, [f"{name.upper()}_Cube"])
    keys = (f"List_Cw_{name}", f"List_Fwhm_{name}", f"List_Cw_{name}_Flags")
    centres, widths, flags = (numbers_of(file.attribute("", key)).round(4) for key in keys)
    count = file.shape(array)[1]
    if not len(centres) == len(widths) == count:
        raise lacks(_TITLE, file.path, [f"{count} numbers in each of {keys[0]} and {keys[1]}"])
    used = np.flatnonzero((centres > 0) & (flags != 0 if len(flags) == count else True)).tolist()
    low, high = (_stated(file, f"L2Scale{name}{end}") for end in ("Min", "Max"))
    bands = [
        ProductBand(f"{centres[at]:g} nm", centres[at], widths[at], (high - low) / _STEPS, low)
        for at in used
    ]
    return CubePart(array, tuple(used), band_axis=1), bands


def _grid(file: ArrayFile, height: int, width: int) -> Grid:
    """The corners are the centres of pixels, and too coarsely rounded to give a pixel's size."""
    west, north = (_stated(file, f"Product_ULcorner_{axis}") for axis in ("easting", "northing"))
    transform = (west - _PIXEL / 2, _PIXEL, 0.0, north + _PIXEL / 2, 0.0, -_PIXEL)
    crs = backend().as_wkt(f"EPSG:{_stated(file, 'Epsg_Code'):.0f}")
    return Grid(height, width, transform, crs)
