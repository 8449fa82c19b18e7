"""Splits an image into segments of like spectra, which can serve as dictionaries."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.progress import Progress, part_of
from ..core.segmentation.h2nmf import SegmentTree, fit_h2nmf
from ..feedback import Feedback
from ..geo.image import Image
from ..geo.staging import staged
from ..inputs.batches import pixel_batches, progress_in, row_strips
from ..inputs.preparing import prepare_scene
from ..settings.labels import SegmentSettings
from ..settings.types import (
    FilePath,
    Numbers,
    Source,
    Texts,
)
from ..writing.colours import material_colours
from ..writing.label_raster import (
    Labelling,
    label_paths,
    labelling_progress,
    write_labels,
)
from .interface import job


@job(SegmentSettings)
def segment(
    raster: FilePath,
    out: FilePath,
    *,
    polygons: FilePath | None = None,
    feedback: Feedback | None = None,
    segments: int = 6,
    exclude: str = "",
    bad_bands: Numbers = "",
    sensor: str | None = None,
    wavelengths: Numbers | Texts | FilePath = "",
    widths: Numbers | float | FilePath = "",
    mask: Source | None = None,
    mask_values: Numbers | int = "",
    invert_mask: bool = False,
    extent: Numbers = "",
    raster_scale: float | None = None,
    raster_offset: float | None = None,
    resolution: str | int | None = None,
    keep_clouds: bool = False,
) -> Labelling:
    """Split an image into segments of like spectra, by H2NMF.

    Args:
        raster: The image.
        out: The GeoTIFF of labels.
        polygons: A vector file, to write the labels as areas too.
        feedback: Receives progress and messages, and can cancel.

    Example:
        >>> from m2pals_qgis import segment, write_example
        >>> example = write_example("example")
        >>> list(segment(example["scene"], "segments.tif", segments=2).colours)
        ['segment 1', 'segment 2']
    """
    settings, feedback = SegmentSettings.taken_from(locals()), feedback or Feedback()
    count = settings.segments
    sampling, fitting = part_of(feedback.progress, 0, 0.1), part_of(feedback.progress, 0.1, 0.2)
    with staged(label_paths(out, polygons)) as staging:
        with prepare_scene(raster, settings, feedback, sampling) as scene:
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
