"""What a map was made from, kept in its metadata, so that it is not judged by its own inputs."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..geo.grid import Grid
from ..geo.protocol import Layer
from ..geo.wkb import read_parts

_TAG = "M2PALS_MADE_FROM"
_MARKED_BYTES = 2**20
_SAME_PLACE = 0.25  # pixels


@dataclass(frozen=True, eq=False)
class Origins:
    """`marks` stand for the areas, labels and plots of a run.

    `places` are the (plots, 2) map coordinates of its plots. `pulls` are (plots, materials): how
    far each plot's own label moved the map there.
    """

    marks: Sequence[str] = ()
    places: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    pulls: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def tags(self) -> dict[str, str]:
        plots = np.hstack([self.places, self.pulls.astype(float).round(4)]).tolist()
        return {_TAG: json.dumps({"marks": list(self.marks), "plots": plots})}

    @classmethod
    def from_tags(cls, tags: Mapping[str, str], materials: int) -> Origins:
        try:
            stored = json.loads(tags[_TAG])
            marks, plots = list(map(str, stored["marks"])), np.array(stored["plots"], float)
        except (KeyError, TypeError, ValueError):
            return cls()
        if plots.ndim != 2 or plots.shape[1] < 2 or not np.isfinite(plots).all():
            return cls(marks)
        # Of a raster that lost some bands, it is not known which pulls are whose.
        pulls = plots[:, 2:] if plots.shape[1] == 2 + materials else np.nan * plots[:, :1]
        return cls(marks, plots[:, :2], pulls)

    def plots_at(self, centres: np.ndarray, grid: Grid) -> np.ndarray:
        """For (points, 2) columns and rows: the index of the plot that lies there, or -1."""
        found, known = np.full(len(centres), -1), np.isfinite(centres).all(axis=1)
        if len(self.places) and known.any():
            from scipy.spatial import cKDTree  # slow to load, and only plots need it

            distances, nearest = cKDTree(grid.to_pixels(self.places)).query(centres[known])
            found[known] = np.where(distances < _SAME_PLACE, nearest, -1)
        return found


def layer_mark(layer: Layer) -> str:
    """The same for the same geometries, whatever their order, format and attributes."""
    parts = [part for each in layer.features if each.wkb for part in read_parts(each.wkb)]
    boxes = sorted((*part.rings[0].min(axis=0), *part.rings[0].max(axis=0)) for part in parts)
    return _digest(np.array(boxes, "<f4").tobytes())


def raster_mark(path: str | os.PathLike) -> str:
    """From a file's size and its two ends. Of any other source, from its name."""
    try:
        with open(path, "rb") as file:
            start, size = file.read(_MARKED_BYTES), file.seek(0, os.SEEK_END)
            file.seek(max(size - _MARKED_BYTES, 0))
            return _digest(b"%d%b%b" % (size, start, file.read()))
    except OSError:
        return _digest(os.fsencode(path))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
