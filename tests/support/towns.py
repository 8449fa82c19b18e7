"""Generated scenes of objects, each with a real spectrum of its own, so that materials vary."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from m2pals_qgis.core.dictionary import Dictionary

from .scenes import DATA, Scene

SIDE = 64
BOX = 8
_FINE = 4  # cells along a pixel
_KINDS = 12  # of spectra for a material
_CLASSES = {
    "impervious": ("roof", "paved"),
    "vegetation": ("GV",),
    "soil": ("SOIL",),
    "dry plants": ("NPV",),
}


def town(seed: int, shares: dict[str, float], size: float = 2.0) -> Scene:
    """Districts of objects about `size` pixels wide. A material covers roughly its share."""
    rng = np.random.default_rng(seed)
    centres = rng.random((int((SIDE / size) ** 2), 2)) * SIDE
    places = tuple(centres.astype(int).T)
    owners = _by_district(rng, places, np.array(list(shares.values())), 2.0)
    kinds = _by_district(rng, places, np.full(_KINDS, 1 / _KINDS), 1.0)
    spectra = np.array([rng.choice(_spectra(name), _KINDS, replace=False) for name in shares])
    objects = spectra[owners, kinds] * np.exp(0.15 * rng.normal(size=(len(owners), 1)))
    cells = (np.moveaxis(np.indices((SIDE * _FINE,) * 2), 0, -1) + 0.5) / _FINE
    nearest = KDTree(centres).query(cells)[1]
    cube = _as_pixels(objects.astype(np.float32)[nearest])
    cube = cube * np.exp(0.1 * rng.normal(size=(SIDE, SIDE, 1))) + rng.normal(0, 0.002, cube.shape)
    truth = _as_pixels(np.eye(len(shares))[owners][nearest])
    return Scene("town", cube, tuple(shares), np.empty((0, cube.shape[2])), truth, BOX)


def loose_boxes(scene: Scene, seed: int) -> list[Dictionary]:
    """One box (even seeds) or two for each material, from the 3 % that hold most of it."""
    rng, areas = np.random.default_rng(seed), []
    for index, name in enumerate(scene.materials):
        windows = sliding_window_view(scene.fractions[..., index], (scene.box, scene.box))
        held = windows.mean(axis=(2, 3))
        mask = np.zeros(scene.cube.shape[:2], bool)
        for top, left in rng.choice(np.argwhere(held >= np.quantile(held, 0.97)), 1 + seed % 2):
            mask[top : top + scene.box, left : left + scene.box] = True
        areas.append(scene.area(name, mask))
    return areas


def _by_district(
    rng: np.random.Generator, places: Sequence[np.ndarray], shares: np.ndarray, strength: float
) -> np.ndarray:
    """A class for each place, where every class has districts in which it is commoner."""
    fields = gaussian_filter(rng.normal(size=(SIDE, SIDE, len(shares))), (3, 3, 0), mode="wrap")
    scores = strength / 2 * (fields / fields.std())[places] + np.log(shares)
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def _as_pixels(cells: np.ndarray) -> np.ndarray:
    return cells.reshape(SIDE, _FINE, SIDE, _FINE, -1).mean(axis=(1, 3), dtype=float)


@cache
def _spectra(material: str) -> np.ndarray:
    """AVIRIS spectra of Santa Barbara (Roberts et al. 2017), on every third band that they have."""
    path = DATA / "libraries" / "envi" / "roberts2017_urban.csv"
    with path.open(newline="", encoding="latin-1") as file:
        rows = list(csv.DictReader(file))
    spectra = np.fromfile(path.with_suffix(".sli"), "<f4").reshape(len(rows), -1) / 10_000
    usable = np.r_[5:103, 118:148, 178:214][::3]
    own = [row["Level_2"] in _CLASSES[material] and row["Scale"] != "field" for row in rows]
    return spectra[own][:, usable]
