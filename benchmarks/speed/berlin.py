"""Berlin's real pixels and real libraries, in memory and as files of the sizes that users meet."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from m2pals_qgis.feedback import Feedback
from m2pals_qgis.inputs.libraries import open_library
from m2pals_qgis.settings.library import LibrarySettings
from tests.support.scenes import DATA, read_wide_table

from .scenes import SCALE, named_polygons

IMAGE = DATA / "berlin" / "EnMAP_BerlinUrbanGradient.bsq"
LIBRARY = DATA / "berlin" / "library_wide.csv"
THREE_AREAS = DATA / "berlin" / "areas_first_try.geojson"
_SENTINEL_NM = np.array([490, 560, 665, 705, 740, 783, 842, 865, 1610, 2190])
# Without noise, a codec would find the repeats of the small scene.
_NOISE = 8


def cube() -> np.ndarray:
    """(177, 80, 60), as reflectance x 10,000."""
    with rasterio.open(IMAGE) as raster:
        return raster.read()


def pixels() -> np.ndarray:
    return np.ascontiguousarray(cube().reshape(len(wavelengths()), -1).T / SCALE)


def wavelengths() -> np.ndarray:
    with LIBRARY.open(newline="") as file:
        return np.array(next(csv.reader(file))[2:], float)


def sentinel_bands() -> np.ndarray:
    """The ten bands nearest to those of Sentinel-2."""
    return np.abs(wavelengths() - _SENTINEL_NM[:, None]).argmin(axis=1)


def large_library(count: int) -> np.ndarray:
    """Spectra drawn from earthlib, on Berlin's bands."""
    path = DATA / "libraries" / "earthlib" / "spectra.sli"
    library = open_library(path, LibrarySettings(), Feedback())
    drawn = np.random.default_rng(0).permutation(library.spectra)[:count]
    bands = wavelengths()
    return np.array([np.interp(bands, library.wavelengths, spectrum) for spectrum in drawn])


def write_table(path: Path, spectra: np.ndarray, columns: Sequence[object] = ()) -> Path:
    """Each spectrum is a material of its own."""
    header = list(columns) or [f"band_{band + 1}" for band in range(spectra.shape[1])]
    rows = ([f"m{at}", f"m{at}", *row] for at, row in enumerate(spectra.round(5).tolist()))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["name", "class", *header], *rows])
    return path


def write_repeated(path: Path, side: int, bands: np.ndarray, **options: object) -> Path:
    """The scene again and again, and beside it a table of its library's four class means.

    `bands` are places among its bands, and may lie between them.
    """
    shares = np.array([np.interp(bands, range(177), row) for row in np.eye(177)])
    classes, spectra = read_wide_table(LIBRARY)
    means = np.array([spectra[classes == name].mean(axis=0) for name in np.unique(classes)])
    write_table(path.with_suffix(".csv"), means @ shares * SCALE)
    small = np.tensordot(shares.T, cube(), 1).astype(np.uint16)
    rng, step = np.random.default_rng(0), 256 if options.get("tiled") else 32
    with rasterio.open(IMAGE) as source:
        profile = {"crs": source.crs, "transform": source.transform, "nodata": 0, **options}
    with rasterio.open(
        path, "w", "GTiff", side, side, len(bands), dtype="uint16", **profile
    ) as out:
        for row in range(0, side, step):
            rows = np.arange(row, min(row + step, side)) % small.shape[1]
            values = small[:, rows].take(np.arange(side), axis=2, mode="wrap")
            values += rng.integers(1, 2 * _NOISE, values.shape, np.uint16)
            out.write(values, window=Window(0, row, side, len(rows)))
    return path


def write_boxes(path: Path, count: int) -> Path:
    """Boxes of 5 x 5 pixels at random places, each of its own material."""
    with rasterio.open(IMAGE) as raster:
        to_map, crs = raster.transform, raster.crs.to_string()
    cells = np.random.default_rng(0).permutation(list(np.ndindex(10, 10)))[:count].tolist()
    corners = (0, 0), (5, 0), (5, 5), (0, 5), (0, 0)
    rings = ([to_map * (6 * col + x, 8 * row + y) for x, y in corners] for row, col in cells)
    path.write_text(json.dumps(named_polygons(rings, crs)))
    return path
