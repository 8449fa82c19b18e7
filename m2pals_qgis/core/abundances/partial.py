"""Exact abundances of pixels that lack some bands, from the bands that they have."""

from __future__ import annotations

import numpy as np

from ..progress import Progress, no_progress
from . import solve_abundances
from .stacked import solve_stacked

_CHUNK_VALUES = 2**18
# Stacked elimination suits scattered gaps. A pattern that many pixels share gets its own solver.
_SHARED_PATTERN = 512
_MOST_STACKED = 24


def solve_incomplete(
    pixels: np.ndarray, endmembers: np.ndarray, constraint: str, progress: Progress = no_progress
) -> np.ndarray:
    """(pixels, bands) with NaN for missing values, to (pixels, endmembers)."""
    present = np.isfinite(pixels)
    abundances = np.empty((len(pixels), len(endmembers)))
    least = _SHARED_PATTERN if len(endmembers) <= _MOST_STACKED else 1
    groups, scattered = group_by_pattern(present, least)
    step = max(_CHUNK_VALUES // len(endmembers) ** 2, 1)
    done = 0
    for group in groups:
        bands = present[group[0]]
        for rows in np.split(group, range(8 * step, len(group), 8 * step)):
            progress(done / len(pixels))
            done += len(rows)
            known = pixels[rows] if bands.all() else pixels[np.ix_(rows, bands)]
            abundances[rows] = solve_abundances(known, endmembers[:, bands], constraint)
    for first in range(0, len(scattered), step):
        progress((done + first) / len(pixels))
        rows = scattered[first : first + step]
        correlations = endmembers @ np.where(present[rows], pixels[rows], 0).T
        grams = own_grams(present[rows], endmembers)
        abundances[rows] = solve_stacked(grams, correlations, constraint).T
    return abundances


def own_grams(present: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """(r, r, pixels): the endmembers' products over the bands that each pixel has."""
    products = (endmembers[:, None] * endmembers).reshape(-1, endmembers.shape[1])
    return (products @ present.T.astype(float)).reshape(len(endmembers), len(endmembers), -1)


def group_by_pattern(present: np.ndarray, least: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The pixels of each pattern that at least `least` have, and all other pixels."""
    if present.all():
        return [np.arange(len(present))] if len(present) else [], np.arange(0)
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, pattern, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    order, ends = np.argsort(pattern, kind="stable"), sizes.cumsum()
    groups = [order[ends[i] - sizes[i] : ends[i]] for i in np.flatnonzero(sizes >= least)]
    return groups, np.flatnonzero(sizes[pattern] < least)
