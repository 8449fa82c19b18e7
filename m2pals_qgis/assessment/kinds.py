"""The two forms that every reference is turned into: a surface, or plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Callable, Protocol

import numpy as np

from ..core.progress import Progress
from ..geo.grid import Grid, Window
from ..geo.protocol import Layer
from ..geo.regridding import Regridding
from ..geo.wkb import Part

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


class Target(Protocol):
    """The raster that a reference is laid over."""

    @property
    def name(self) -> str: ...

    @property
    def grid(self) -> Grid: ...


@dataclass(frozen=True, eq=False)
class Surface:
    """Shares pixel by pixel, in `extent` of `grid`. `bands` are the materials that have them.

    `batches` yields windows with (bands, rows, columns), NaN for unknown. The grid is the target's,
    unless the reference is coarser: then `coarsening` says how the target lies on it. With
    `are_classes`, a material that it does not name covers nothing.
    """

    bands: Sequence[int]
    grid: Grid
    extent: Window
    batches: Callable[[Progress], Iterator[tuple[Window, np.ndarray]]]
    are_classes: bool
    coarsening: Regridding | None = None
    unit = "pixel"


@dataclass(frozen=True, eq=False)
class Plots:
    """`shares` is (bands, plots), NaN for unknown. Each has a feature of `layer`, and a shape in
    the target's pixels: a point, or polygons.
    """

    bands: Sequence[int]
    shares: np.ndarray
    shapes: Sequence[Sequence[Part]]
    layer: Layer
    are_classes: bool
    unit: str


def centres_of(shapes: Sequence[Sequence[Part]]) -> np.ndarray:
    """(shapes, 2): the column and row of the middle of each one's box, or NaN."""
    centres = np.full((len(shapes), 2), np.nan)
    for at, shape in enumerate(shapes):
        if shape:
            points = np.concatenate([part.rings[0] for part in shape])
            centres[at] = (points.min(axis=0) + points.max(axis=0)) / 2
    return centres
