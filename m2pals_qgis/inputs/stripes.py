"""In robust mode, a scene is read with its striped columns and rows corrected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..core.cleaning.repair import Repair
from ..core.cleaning.stripes import Stripes, find_stripes
from ..core.progress import Progress, no_progress
from ..geo.image import Block, Image, StoredWindow
from .scene import Scene

_PIXELS_A_LINE = 64
_LINES_TOGETHER = 256


@dataclass(frozen=True, eq=False)
class DestripedImage(Image):
    """`stripes` holds those of the rows and those of the columns, on the bands `measured`."""

    stripes: Sequence[Stripes] = ()
    measured: Sequence[int] = ()

    def block_of(self, part: StoredWindow) -> Block:
        block, window = super().block_of(part), part.window
        for axis, first in enumerate((window.row, window.col)):
            lines = np.moveaxis(block.values, (axis + 1, 0), (0, 2))
            self._along(axis).correct(lines, first + np.arange(len(lines)))
        return Block(block.values, ~np.isnan(block.values).any(axis=0))

    def read_pixels(self, positions: np.ndarray, progress: Progress = no_progress) -> Block:
        values = super().read_pixels(positions, progress).values
        self.correct(values.T, positions)
        return Block(values, ~np.isnan(values).any(axis=0))

    def correct(self, pixels: np.ndarray, positions: np.ndarray) -> None:
        """In place: (pixels, bands) at (pixels, 2) rows and columns."""
        for axis in (0, 1):
            self._along(axis).correct(pixels, positions[:, axis])

    def _along(self, axis: int) -> Stripes:
        """A library with gaps can leave fewer bands in use than were measured."""
        lines, gains, offsets = self.stripes[axis]
        used = np.isin(self.measured, self.bands)
        return Stripes(lines, gains[:, used], offsets[:, used])


def destriped(scene: Scene, check: Progress) -> Scene:
    if not (scene.options.robust and scene.treatment.fills):
        return scene
    repair = scene.treatment.fills
    stripes = [_survey(scene.image, axis, repair, check) for axis in (0, 1)]
    if not any(len(each.lines) for each in stripes):
        return scene
    plain = {field.name: getattr(scene.image, field.name) for field in fields(Image)}
    image = DestripedImage(**plain, stripes=stripes, measured=scene.image.bands)
    sample = scene.used_sample
    image.correct(sample, scene.sample_positions)
    return replace(scene, image=image, sample=scene.on_all_bands(sample))


def _survey(image: Image, axis: int, repair: Repair, check: Progress) -> Stripes:
    """The striped rows (axis 0) or columns, judged by evenly spaced pixels of each."""
    extent = image.extent
    spans = [extent.row + np.arange(extent.height), extent.col + np.arange(extent.width)]
    across, along = spans[axis], spans[1 - axis]
    count = min(_PIXELS_A_LINE, len(along))
    along = along[((np.arange(count) + 0.5) * len(along) / count).astype(int)]
    # Batches end where tiles do, and a short one at either end joins the next.
    cuts = np.flatnonzero(across % _LINES_TOGETHER == 0)
    found = []
    for lines in np.split(across, cuts[np.minimum(cuts, len(across) - cuts) >= _PIXELS_A_LINE]):
        pairs = np.stack(np.meshgrid(lines, along, indexing="ij"), axis=2).reshape(-1, 2)
        values = image.read_pixels(pairs[:, ::-1] if axis else pairs, check).values
        stripes = find_stripes(values.T.reshape(len(lines), count, -1), repair, check)
        found.append(stripes._replace(lines=lines[stripes.lines]))
    return Stripes(*map(np.concatenate, zip(*found)))
