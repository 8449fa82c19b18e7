"""Splits an image into segments of like spectra, which can serve as dictionaries."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.errors import SettingError
from ..core.progress import Progress, part_of
from ..core.segmentation.h2nmf import SegmentTree, fit_h2nmf
from ..feedback import Feedback
from ..geo.image import Image
from ..geo.staging import staged
from ..inputs.batches import pixel_batches, progress_in, row_strips
from ..inputs.scene import open_scene
from ..settings.declaration import checked_settings
from ..settings.image import ImageSettings
from ..settings.labels import SEGMENT_SETTINGS
from ..writing.colours import material_colours
from ..writing.label_raster import (
    MOST_LABELS,
    Labelling,
    label_paths,
    labelling_progress,
    write_labels,
)


def segment(
    raster: str | os.PathLike,
    out: str | os.PathLike,
    *,
    polygons: str | os.PathLike | None = None,
    feedback: Feedback | None = None,
    **settings: Any,
) -> Labelling:
    """Write the H2NMF segments of `raster` to the GeoTIFF `out`, and to `polygons` if given.

    The settings are the command's flags, with underscores: `segments=6`.
    """
    feedback = feedback or Feedback()
    settings = checked_settings(settings, SEGMENT_SETTINGS)
    count = settings["segments"]
    if count > MOST_LABELS:
        raise SettingError(
            f"{count:,} segments are too many for dictionaries. Ask for at most {MOST_LABELS} "
            "(SEGMENTS, --segments)."
        )
    sampling, fitting = part_of(feedback.progress, 0, 0.1), part_of(feedback.progress, 0.1, 0.2)
    with staged(label_paths(out, polygons)) as staging:
        with open_scene(raster, ImageSettings.taken_from(settings), feedback, sampling) as scene:
            staging.protect(scene.files)
            tree = fit_h2nmf(scene.pixels, count, fitting)
            colours = material_colours([f"segment {at + 1}" for at in range(count)], {})
            strips = _label_strips(scene.image, tree, labelling_progress(staging, feedback))
            return write_labels(strips, scene.image, colours, staging, feedback)


def _label_strips(image: Image, tree: SegmentTree, progress: Progress) -> Iterator[np.ndarray]:
    for strip in row_strips(image):
        labels = np.zeros((strip.height, strip.width), dtype=np.uint8)
        for places, pixels in pixel_batches(image, strip, progress_in(strip, image, progress)):
            labels[tuple((places - strip[:2]).T)] = tree.label(pixels) + 1
        yield labels
