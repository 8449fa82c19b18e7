"""Which plots lie so close together that one would give the other's answer away."""

from __future__ import annotations

import numpy as np

_NEAR = 0.4  # of the spacing that the plots would have if spread evenly over the scene
_TOUCHING = 1.5
_PARTS = 5


def clusters_of(centres: np.ndarray, scene_pixels: float) -> np.ndarray:
    """A number for each of (plots, 2) places in pixels, the same for a chain of near plots.

    A cluster with most of the plots could not be left out, so it is cut into compact parts.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to load, and only plots need it

    reach = max(_NEAR * (scene_pixels / len(centres)) ** 0.5, _TOUCHING)
    groups = fcluster(linkage(centres, "single"), reach, "distance")
    largest = np.flatnonzero(groups == np.bincount(groups).argmax())
    if len(largest) > 2 * len(centres) / 3:
        parts = fcluster(linkage(centres[largest], "ward"), _PARTS, "maxclust")
        groups[largest] = groups.max() + parts
    return np.unique(groups, return_inverse=True)[1]
