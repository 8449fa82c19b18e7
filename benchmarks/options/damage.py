"""Robust mode and missing bands on Jasper and Urban, from files to fractions."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio

from m2pals_qgis.jobs.unmix import unmix
from tests.support.scenes import DATA, Scene, load_scene

from ..tables import print_table
from .common import rmse

STRIPES = 48
KINDS = {
    "None": None,
    "Impulses; stripes in random bands": "scattered",
    "Impulses; stripes all in 3 bands": "few",
    "Impulses; stripes over 5 to 24 bands each": "runs",
    "Impulses; 24 columns wrong in every band": "whole",
    "10 % of values missing": "missing",
}


def damaged(cube: np.ndarray, kind: str | None, seed: int) -> np.ndarray:
    """2 % impulses of 0 or the largest value, and columns that are dead or off by 10 to 50 %."""
    random, cube, top = np.random.default_rng(seed), cube.copy(), cube.max()
    _, columns, bands = cube.shape
    if kind == "missing":
        cube[random.random(cube.shape) < 0.1] = np.nan
    if kind in (None, "missing"):
        return cube
    pool = random.choice(bands, 3 if kind == "few" else bands, replace=False)
    if kind == "whole":
        hit = random.choice(columns, STRIPES // 2, replace=False)
        shifts = random.choice([-1, 1], (len(hit), 1)) * random.uniform(0.1, 0.5, (len(hit), 1))
        cube[:, hit[::2]] += shifts[::2] * top
        cube[:, hit[1::2]] *= 1 + shifts[1::2]
    for number in range(0 if kind == "whole" else STRIPES):
        band, length = random.choice(pool), random.integers(5, 25) if kind == "runs" else 1
        stripe = cube[:, random.integers(columns), band : band + length]
        stripe += random.choice([-1, 1]) * random.uniform(0.1, 0.5) * top
        stripe *= number % 2
    hit = random.random(cube.shape) < 0.02
    cube[hit] = random.choice([0, top], hit.sum())
    return cube


def error(scene: Scene, cube: np.ndarray, areas: int, **settings: Any) -> float:
    with rasterio.open(DATA / scene.name / "cube.tif") as source:
        profile = {**source.meta, "dtype": "float32", "nodata": None}
    with TemporaryDirectory() as folder:
        raster, out = Path(folder, "cube.tif"), Path(folder, "fractions.tif")
        with rasterio.open(raster, "w", **profile) as target:
            target.write(np.moveaxis(cube, 2, 0))
        file = DATA / scene.name / f"areas_{areas}.gpkg"
        unmix(raster, {"fractions": out}, areas=file, **settings, cover="linear")
        with rasterio.open(out) as result:
            bands = [result.descriptions.index(name) + 1 for name in scene.materials]
            return rmse(np.moveaxis(result.read(bands), 0, 2), scene.fractions)


def mean_error(scene: Scene, kind: str | None, **settings: Any) -> float:
    errors = [error(scene, damaged(scene.cube, kind, n), n, **settings) for n in range(1, 6)]
    return float(np.mean(errors))


def rows() -> Iterator[list[object]]:
    scenes = [load_scene(name) for name in ("jasper", "urban")]
    for title, kind in KINDS.items():
        row: list[object] = [title]
        for scene in scenes:
            if kind == "missing":
                row += ["no whole pixel", mean_error(scene, kind, min_bands=100)]
            else:
                row += [mean_error(scene, kind), mean_error(scene, kind, robust=True)]
        yield row


def damage() -> None:
    """Fraction RMSE on damaged scenes, as the mean over five sets of areas."""
    header = ("Damage", "Jasper", "Jasper, with option", "Urban", "Urban, with option")
    print_table(header, rows())
