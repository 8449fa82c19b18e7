"""Generated landscapes whose materials vary: a town, a rangeland, and targets on a lawn."""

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
from .synthetic import binned, patches, synthetic_scene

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
    spectra = np.array([rng.choice(class_spectra(name), _KINDS, replace=False) for name in shares])
    objects = spectra[owners, kinds] * np.exp(0.15 * rng.normal(size=(len(owners), 1)))
    cells = (np.moveaxis(np.indices((SIDE * _FINE,) * 2), 0, -1) + 0.5) / _FINE
    nearest = KDTree(centres).query(cells)[1]
    cube = binned(objects.astype(np.float32)[nearest], _FINE)
    cube = cube * np.exp(0.1 * rng.normal(size=(SIDE, SIDE, 1))) + rng.normal(0, 0.002, cube.shape)
    truth = binned(np.eye(len(shares))[owners][nearest], _FINE)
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


def rangeland(kinds: Sequence[np.ndarray], seed: int) -> tuple[Scene, list[Dictionary]]:
    """Materials, each a blend of its `kinds` (spectra, bands), that are spread thinly everywhere.

    Each is pure in one patch, a quarter of its box. The first is the commonest.
    """
    rng, count = np.random.default_rng(seed), len(kinds)
    truth = np.exp(0.5 * patches(rng, SIDE, count, 2.0)) * [1, 0.3, 0.4][:count]
    truth /= truth.sum(axis=2, keepdims=True)
    boxes, cube = np.zeros((count, SIDE, SIDE), bool), 0
    for own, top in enumerate(range(8, SIDE, 18)[:count]):
        truth[top : top + 4, 20:24], boxes[own, top - 2 : top + 6, 18:26] = np.eye(count)[own], True
    for own, spectra in enumerate(kinds):
        blend = np.exp(patches(rng, SIDE, len(spectra), 2.0))
        cube = cube + truth[..., [own]] * (blend / blend.sum(axis=2, keepdims=True) @ spectra)
    cube = cube * np.exp(0.1 * rng.normal(size=(SIDE, SIDE, 1))) + rng.normal(0, 0.002, cube.shape)
    return _with_areas("rangeland", cube, truth, boxes)


def lawn(ground: np.ndarray, targets: np.ndarray, seed: int) -> tuple[Scene, list[Dictionary]]:
    """One material that blends the two `ground` spectra, and up to four `targets`.

    Each has blurred squares of about 4, 3, 1.5 and 0.75 pixels. The first fills 22 % of its box.
    """
    rng, count = np.random.default_rng(seed), len(targets) + 1
    cells = np.zeros((SIDE * _FINE, SIDE * _FINE, count))
    boxes = np.zeros((count, SIDE, SIDE), bool)
    boxes[0, 54:63, 30:39] = True
    for own in range(1, count):
        top = 48 * own - 28 + rng.integers(_FINE)
        for left, side in ((42, 17), (100, 11), (150, 6), (200, 3)):
            cells[top : top + side, left : left + side, own] = 1
        boxes[own, top // _FINE - 2 : top // _FINE + 7, 8:17] = True
    truth = binned(gaussian_filter(cells, (1.5, 1.5, 0)), _FINE)
    truth[..., 0] = 1 - truth.sum(axis=2)
    cube = truth[..., :1] * synthetic_scene(ground, seed, variation=0.04, shade=0.1).cube
    cube += truth[..., 1:] @ targets * np.exp(0.03 * rng.normal(size=(SIDE, SIDE, 1)))
    return _with_areas("lawn", cube + rng.normal(0, 0.002, cube.shape), truth, boxes)


def _with_areas(
    name: str, cube: np.ndarray, truth: np.ndarray, boxes: np.ndarray
) -> tuple[Scene, list[Dictionary]]:
    materials = tuple(f"material {number + 1}" for number in range(len(boxes)))
    scene = Scene(name, cube, materials, np.empty((0, cube.shape[2])), truth, BOX)
    return scene, [scene.area(*each) for each in zip(materials, boxes)]


def _by_district(
    rng: np.random.Generator, places: Sequence[np.ndarray], shares: np.ndarray, strength: float
) -> np.ndarray:
    """A class for each place, where every class has districts in which it is commoner."""
    fields = gaussian_filter(rng.normal(size=(SIDE, SIDE, len(shares))), (3, 3, 0), mode="wrap")
    scores = strength / 2 * (fields / fields.std())[places] + np.log(shares)
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


@cache
def class_spectra(material: str) -> np.ndarray:
    """AVIRIS spectra of Santa Barbara (Roberts et al. 2017), on every third band that they have."""
    path = DATA / "libraries" / "envi" / "roberts2017_urban.csv"
    with path.open(newline="", encoding="latin-1") as file:
        rows = list(csv.DictReader(file))
    spectra = np.fromfile(path.with_suffix(".sli"), "<f4").reshape(len(rows), -1) / 10_000
    usable = np.r_[5:103, 118:148, 178:214][::3]
    own = [row["Level_2"] in _CLASSES[material] and row["Scale"] != "field" for row in rows]
    return spectra[own][:, usable]
