"""A made-up landscape with known fractions, for trying the product without any data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

WAVELENGTHS = np.arange(400.0, 2401.0, 20.0)
_SIDE = 120
_NOISE = 0.003
# Reflectance at a few wavelengths in nanometres, typical of each material.
_OUTLINES = {
    "vegetation": {
        400: 0.03, 500: 0.04, 550: 0.1, 670: 0.03, 760: 0.46, 1100: 0.48, 1200: 0.42, 1300: 0.43,
        1450: 0.13, 1660: 0.28, 1930: 0.04, 2200: 0.14, 2400: 0.07,
    },
    "soil": {
        400: 0.06, 550: 0.15, 700: 0.26, 900: 0.31, 1300: 0.42, 1420: 0.38, 1700: 0.47, 1920: 0.36,
        2120: 0.45, 2200: 0.37, 2280: 0.41, 2400: 0.37,
    },
    "roof": {400: 0.34, 550: 0.4, 800: 0.33, 1000: 0.24, 1400: 0.3, 2000: 0.36, 2400: 0.3},
    "water": {400: 0.08, 560: 0.11, 700: 0.05, 800: 0.02, 1000: 0.01, 2400: 0.005},
}  # fmt: skip


class Landscape(NamedTuple):
    """`cube` is (rows, columns, bands) and `fractions` (rows, columns, materials).

    `areas` holds a rough ring of (column, row) vertices for each material.
    """

    materials: list[str]
    endmembers: np.ndarray
    fractions: np.ndarray
    cube: np.ndarray
    areas: list[np.ndarray]


def make_landscape(seed: int = 0) -> Landscape:
    rng = np.random.default_rng(seed)
    outlines = [np.interp(WAVELENGTHS, list(at), list(at.values())) for at in _OUTLINES.values()]
    endmembers = gaussian_filter(np.array(outlines), (0, 1), mode="nearest")
    weights = np.exp(2.5 * _patches(rng, len(endmembers), 6))
    fractions = weights / weights.sum(axis=2, keepdims=True)
    light = 1 + 0.04 * _patches(rng, 1, 3)
    cube = light * (fractions @ endmembers)
    cube += rng.normal(0, _NOISE, cube.shape)
    areas = [_rough_ring(rng, fractions[..., index]) for index in range(len(endmembers))]
    return Landscape(list(_OUTLINES), endmembers, fractions, cube, areas)


def variants(endmember: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The endmember and `count` - 1 look-alikes, as a library would hold them."""
    curves = gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, len(endmember))), (0, 8)
    )
    curves[0] = 0
    return endmember * np.exp(0.15 * curves / curves.std())


def _patches(rng: np.random.Generator, count: int, size: float) -> np.ndarray:
    fields = gaussian_filter(rng.normal(size=(_SIDE, _SIDE, count)), (size, size, 0), mode="wrap")
    return (fields - fields.mean(axis=(0, 1))) / fields.std(axis=(0, 1))


def _rough_ring(rng: np.random.Generator, fraction: np.ndarray) -> np.ndarray:
    """Around the material's purest place, off-centre and wide enough to take in its neighbours."""
    margin = 18
    inner = fraction[margin:-margin, margin:-margin]
    row, col = np.add(np.unravel_index(inner.argmax(), inner.shape), margin)
    angles = np.linspace(0, 2 * np.pi, 7, endpoint=False) + rng.uniform(0, 1)
    radii = rng.uniform(9, 14, (len(angles), 1))
    ring = (col, row) + rng.uniform(-3, 3, 2) + radii * np.c_[np.cos(angles), np.sin(angles)]
    return np.vstack([ring, ring[:1]])
