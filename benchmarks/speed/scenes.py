"""Mixtures of real spectra with noise, in memory and as files of any size and layout."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import from_origin
from rasterio.windows import Window

from tests.support.scenes import DATA, read_wide_table

SNR = 30  # decibels
SCALE = 10_000
NODATA = -32768
_PIXEL_SIZE = 30
_CORNER = (400_000, 5_800_000)
_CRS = "EPSG:32633"
_POOL = 200_000
_AREA = 24

_TILED = {"tiled": True, "blockxsize": 256, "blockysize": 256}
_DEFLATE = {"compress": "deflate", "zlevel": 1, "predictor": 2}
LAYOUTS: dict[str, dict[str, object]] = {
    "striped": {},
    "striped-bands": {"interleave": "band"},
    "tiled": _TILED,
    "tiled-bands": {**_TILED, "interleave": "band"},
    "striped-deflate": _DEFLATE,
    "tiled-deflate": {**_TILED, **_DEFLATE},
    "envi-bsq": {"driver": "ENVI", "interleave": "bsq"},
    "envi-bil": {"driver": "ENVI", "interleave": "bil"},
    "envi-bip": {"driver": "ENVI", "interleave": "bip"},
}


def real_spectra(count: int, bands: int) -> np.ndarray:
    """Spectra drawn at random from Berlin's library of 75, interpolated to any number of bands."""
    library = read_wide_table(DATA / "berlin" / "library_wide.csv")[1]
    known = np.arange(library.shape[1])
    wanted = np.linspace(0, known[-1], bands)
    drawn = np.random.default_rng(0).permutation(library)[:count]
    return np.array([np.interp(wanted, known, spectrum) for spectrum in drawn])


def mixtures(endmembers: np.ndarray, size: int, snr: float = SNR) -> np.ndarray:
    """(size, bands). About three endmembers make up most of a pixel, so that bounds are active."""
    random = np.random.default_rng(1)
    count = len(endmembers)
    pixels = random.dirichlet(np.full(count, min(1, 3 / count)), size) @ endmembers
    return pixels + random.normal(0, np.sqrt(np.mean(pixels**2)) * 10 ** (-snr / 20), pixels.shape)


@dataclass(frozen=True)
class SceneFiles:
    raster: Path
    endmembers: Path
    areas: Path


def write_scene(
    folder: Path, side: int, bands: int, layout: str = "striped", count: int = 6
) -> SceneFiles:
    """An int16 scene, its endmember table, and an area around a pure pixel of each endmember."""
    endmembers = real_spectra(count, bands) * SCALE
    profile = {"driver": "GTiff", **LAYOUTS[layout]}
    suffix = ".img" if profile["driver"] == "ENVI" else ".tif"
    files = SceneFiles(folder / f"scene{suffix}", folder / "endmembers.csv", folder / "areas.json")
    folder.mkdir(parents=True, exist_ok=True)
    transform = from_origin(*_CORNER, _PIXEL_SIZE, _PIXEL_SIZE)
    with rasterio.open(
        files.raster,
        "w",
        height=side,
        width=side,
        count=bands,
        dtype="int16",
        nodata=NODATA,
        crs=_CRS,
        transform=transform,
        **profile,
    ) as raster:
        for window, values in _rows(endmembers, side):
            raster.write(values, window=window)
    with files.endmembers.open("w", newline="") as file:
        header = ["name", *(f"band_{band + 1}" for band in range(bands))]
        rows = ([f"material {index + 1}", *row] for index, row in enumerate(endmembers.tolist()))
        csv.writer(file).writerows([header, *rows])
    files.areas.write_text(json.dumps(_areas(count)))
    return files


def _rows(endmembers: np.ndarray, side: int) -> Iterator[tuple[Window, np.ndarray]]:
    """Pixels are drawn from a large pool, which is far quicker than fresh noise for each."""
    pool = np.ascontiguousarray(np.rint(mixtures(endmembers, _POOL)).astype(np.int16).T)
    random = np.random.default_rng(2)
    for row in range(0, side, 256):
        height = min(256, side - row)
        values = pool.take(random.integers(_POOL, size=(height, side)), axis=1)
        if row == 0:
            for index, endmember in enumerate(endmembers[: side // _AREA]):
                area = values[:, :_AREA, index * _AREA : (index + 1) * _AREA]
                purity = random.random((_AREA, _AREA))
                area[:] = purity * endmember[:, None, None] + (1 - purity) * area
        yield Window(0, row, side, height), values


def _areas(count: int) -> dict[str, object]:
    step = _AREA * _PIXEL_SIZE
    corners = np.array([[0, 0], [1, 0], [1, -1], [0, -1], [0, 0]])
    rings = (((corners + (index, 0)) * step + _CORNER).tolist() for index in range(count))
    return named_polygons(rings, _CRS)


def named_polygons(rings: Iterable[object], crs: str) -> dict[str, object]:
    """GeoJSON with a material for each ring."""
    features = [
        {
            "type": "Feature",
            "properties": {"material": f"material {index + 1}"},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for index, ring in enumerate(rings)
    ]
    named = {"type": "name", "properties": {"name": crs}}
    return {"type": "FeatureCollection", "crs": named, "features": features}
