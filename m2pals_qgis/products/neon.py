"""NEON's airborne reflectance, as a mosaic tile or a flight line."""

from __future__ import annotations

import math
import re

import numpy as np

from ..geo.archives import name_of
from ..geo.backend import backend
from ..geo.grid import Grid
from ..geo.marks import Marks, Quality
from ..geo.protocol import ArrayFile
from .cube import Cube, CubePart
from .product import Product, ProductBand, QualityLayer, date_in, lacks, numbers_of

MAIN_FILE = re.compile(r"NEON_.*reflectance.*\.h5")
_TITLE = "NEON"
# Where water vapour absorbs, for a file that does not say.
_WINDOWS = {"Band_Window_1_Nanometers": (1340, 1445), "Band_Window_2_Nanometers": (1790, 1955)}
# ATCOR's classes: cloud over land and over water, two of cirrus cloud, and cloud shadow. Their
# names are no guide, as that of snow is "snow/ice (ice cloud)". Plain shadow is mostly of trees.
_CLOUD = Quality(Marks(values=(15, 16, 18, 19, 22)))


def read(file: ArrayFile) -> Product | None:
    array = next((n for n in file.names if n.endswith("/Reflectance/Reflectance_Data")), None)
    if array is None or len(file.shape(array)) != 3:
        return None
    group = array.rpartition("/")[0]

    def stated(name: str) -> np.ndarray:
        path = f"{group}/Metadata/{name}"
        return file.read(path).ravel() if path in file.names else np.empty(0)

    height, width, count = file.shape(array)
    centres, widths = (stated(f"Spectral_Data/{n}").astype(float) for n in ("Wavelength", "FWHM"))
    if len(centres) != count:
        raise lacks(_TITLE, file.path, [f"a wavelength for each of its {count} bands"])
    widths = widths if len(widths) == count else np.zeros(count)
    factor = next(iter(numbers_of(file.attribute(array, "Scale_Factor"))), 0) or 10000
    fill = next(iter(numbers_of(file.attribute(array, "Data_Ignore_Value"))), -9999)
    good = np.ones(count, bool)
    for key, usual in _WINDOWS.items():
        ends = numbers_of(file.attribute(group, key))
        low, high = ends if len(ends) == 2 else usual
        good &= (centres < low) | (centres > high)
    info, code = (stated(f"Coordinate_System/{name}") for name in ("Map_Info", "EPSG Code"))
    grid = _grid(file.path, height, width, "".join(map(str, info)), " ".join(map(str, code)))
    # A flight line has its date in its name. A tile may list the flights that it was made from.
    logs = [name for name in file.names if "/Logs/" in name]
    return Product(
        title=f"{_TITLE} reflectance",
        path=file.path,
        bands=[
            ProductBand(f"{centre:g} nm", centre, fwhm, 1 / factor, good=bool(flag))
            for centre, fwhm, flag in zip(centres.round(4), widths.round(4), good)
        ],
        date=date_in(f"{name_of(file.path)} {file.attribute(group, 'Acquisition_Time')} {logs}"),
        quality=_clouds(file, f"{group}/Metadata/Ancillary_Imagery/Haze_Cloud_Water_Map", grid),
        cube=Cube(file.path, grid, (CubePart(array, tuple(range(count))),), float(fill)),
    )


def _grid(path: str, height: int, width: int, info: str, code: str) -> Grid:
    """`info` is ENVI's map info: a pixel counted from 1, its corner, and the pixel's size."""
    fields = [field.strip(" {}") for field in info.lower().split(",")]
    numbers, epsg = numbers_of(" ".join(fields[1:7])), numbers_of(code)
    if len(numbers) != 6 or len(epsg) != 1:
        raise lacks(_TITLE, path, ["its Map_Info and EPSG Code"])
    col, row, x, y, across, down = numbers.tolist()
    turn = numbers_of(fields[-1].removeprefix("rotation=") if len(fields) > 10 else None)
    angle = math.radians(turn[0]) if len(turn) else 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    west, north = x - (col - 1) * across, y + (row - 1) * down
    transform = (west, cos * across, sin * down, north, sin * across, -cos * down)
    return Grid(height, width, transform, backend().as_wkt(f"EPSG:{epsg[0]:.0f}"))


def _clouds(file: ArrayFile, array: str, grid: Grid) -> list[QualityLayer]:
    if array not in file.names or file.shape(array)[:2] != (grid.height, grid.width):
        return []
    cube = Cube(file.path, grid, (CubePart(array, (0,)),))
    return [QualityLayer(file.path, _CLOUD, cube=cube)]
