"""Where the residual shows a material that no endmember stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry import unit
from .objective import unmix

MAX_ENDMEMBERS = 40
MAX_COMPARED = 500
LEAST_MISFIT = 0.04
MOST_USUAL_MISFIT = 0.07
# Times the usual misfit, and the share of the image that must reach it. The worse, the fewer.
SIGNS = ((3.0, 0.05), (6.0, 0.01), (12.0, 0.001))
LEAST_PIXELS = 5
ALIKE = 0.8  # the cosine between two residuals


@dataclass(frozen=True)
class MissingMaterial:
    """A pixel in its densest patch, the share of the image that it spoils, and the endmember that
    stands in for it most.
    """

    row: int
    col: int
    share: float
    stand_in: int


def find_missing_material(
    pixels: np.ndarray, positions: np.ndarray, endmembers: np.ndarray
) -> MissingMaterial | None:
    """The largest group of a sample's pixels that fit badly, and all in the same way.

    `positions` are the pixels' rows and columns. Scattered faults differ, and form no group.
    """
    if len(endmembers) > MAX_ENDMEMBERS:
        return None
    abundances, errors = unmix(pixels, endmembers)
    lengths = np.linalg.norm(pixels, axis=1)
    # Between an absolute residual, which overlooks dark materials, and a relative one, which
    # takes their noise for a fault.
    misfit = np.sqrt(errors / (np.maximum(lengths, 0.1 * lengths.mean()) * lengths.mean() + 1e-300))
    usual = min(np.percentile(misfit, 40), MOST_USUAL_MISFIT)
    for times, least_share in SIGNS:
        bad = np.flatnonzero(misfit > max(times * usual, LEAST_MISFIT))
        group = bad[_largest_alike_group(pixels[bad] - abundances[bad] @ endmembers)]
        if len(group) >= max(least_share * len(pixels), LEAST_PIXELS):
            row, col = _densest(positions[group[misfit[group] >= np.median(misfit[group])]])
            signal = abundances[group].sum(axis=0) * np.linalg.norm(endmembers, axis=1)
            share = len(group) / len(pixels)
            return MissingMaterial(int(row), int(col), share, int(signal.argmax()))
    return None


def _largest_alike_group(residuals: np.ndarray) -> np.ndarray:
    if not len(residuals):
        return np.zeros(0, bool)
    directions = unit(residuals)
    alike = directions[:: 1 + len(directions) // MAX_COMPARED] @ directions.T > ALIKE
    return alike[alike.sum(axis=1).argmax()]


def _densest(positions: np.ndarray) -> np.ndarray:
    positions = positions[:: 1 + len(positions) // MAX_COMPARED]
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    return positions[np.sort(distances, axis=1)[:, :9].sum(axis=1).argmin()]
