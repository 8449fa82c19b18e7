"""Writes a label raster with its names and colours, and its polygons."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import UnusableDataError
from ..core.progress import Progress
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.backend import backend
from ..geo.categories import write_categories
from ..geo.category_reading import TAG_PREFIX
from ..geo.image import Image
from ..geo.protocol import Feature, Layer
from ..geo.staging import Staging
from ..geo.vectors import write_layer
from ..geo.wkb import multipolygon_wkb
from ..geo.writing import result_raster
from ..inputs.preparing import warn_of_fills
from ..settings.outputs import LABEL_OUTPUTS, output_paths

# Upper left corners in one label's outline. Each takes a few kilobytes while it is traced.
_MOST_CORNERS = 300_000
_POLYGON_FIELDS = {"label": int, "material": str, "count": str}


@dataclass(frozen=True)
class Labelling:
    """`files` maps each output's key to its path, and `colours` the names of labels 1, 2, ..."""

    files: Mapping[str, Path]
    colours: Mapping[str, str]


def label_paths(out: str | os.PathLike, polygons: str | os.PathLike | None) -> dict[str, Path]:
    wanted = {"labels": out, "polygons": polygons} if polygons else {"labels": out}
    return output_paths(wanted, LABEL_OUTPUTS)


def write_labels(
    strips: Iterable[np.ndarray],
    image: Image,
    colours: Mapping[str, str],
    staging: Staging,
    feedback: Feedback,
) -> Labelling:
    """`strips` are (rows, columns) of labels that fill the image's extent from the top down."""
    names, path = list(colours), staging["labels"]
    sizes = np.zeros(len(names) + 1, dtype=np.int64)
    done = image.extent._replace(height=0)
    with result_raster(path, image.grid, ["material"], "uint8", 0) as writer:
        # Unlike the sidecar, these stay with a copy of the file.
        writer.set_tags({f"{TAG_PREFIX}{at + 1}": name for at, name in enumerate(names)}, 0)
        for strip in strips:
            done = done._replace(row=done.row + done.height, height=len(strip))
            writer.write(done, strip[None])
            sizes += np.bincount(strip.ravel(), minlength=len(sizes))
    warn_of_fills(image, feedback)
    shares = sizes[1:] / sizes[1:].sum()
    summary = [f"{name} {share:.1%}" for name, share in zip(names, shares)]
    feedback.note(f"{sizes[1:].sum():,} pixels were labelled: {listed(summary, 30)}.")
    if "polygons" in staging:
        _write_polygons(staging["polygons"], path, names, image, feedback)
    write_categories(path, names, list(colours.values()))
    feedback.progress(1.0)
    return Labelling(staging.targets, colours)


def labelling_progress(staging: Staging, feedback: Feedback) -> Progress:
    """For making the strips: after the sampling, and before any polygons."""
    span = 0.4 if "polygons" in staging else 0.8
    return lambda fraction: feedback.progress(0.2 + span * fraction)


def _write_polygons(
    path: str, raster: str, names: list[str], image: Image, feedback: Feedback
) -> None:
    """One feature a label, so that it is renamed in one place."""
    dataset = backend().open_raster(raster)
    try:
        labels = dataset.read(image.extent, [0])[0]
    finally:
        dataset.close()
    features = []
    for label, name in enumerate(names, start=1):
        feedback.progress(0.6 + 0.4 * (label - 1) / len(names))
        if parts := list(_patches(labels == label, image, feedback)):
            attributes = {"label": label, "material": name, "count": "1"}
            features.append(Feature(label, multipolygon_wkb(parts), attributes))
    layer = Layer(Path(path).stem, image.grid.crs, list(_POLYGON_FIELDS), features)
    write_layer(path, layer, "MultiPolygon", list(_POLYGON_FIELDS.values()))


def _patches(inside: np.ndarray, image: Image, feedback: Feedback) -> Iterator[list[np.ndarray]]:
    """The rings of each patch of a mask on the extent, in map coordinates."""
    if np.count_nonzero(inside[1:, 1:] & ~inside[:-1, 1:] & ~inside[1:, :-1]) > _MOST_CORNERS:
        raise UnusableDataError(
            "The labels lie in too many small patches to be polygons. Leave those out (POLYGONS, "
            "--polygons), and name the labels in a table when unmixing (LABEL_NAMES, "
            "--label-names)."
        )
    offset = image.extent.col, image.extent.row
    for shape, _ in backend().polygonize(inside):
        feedback.check()
        yield [image.grid.to_map(np.add(ring, offset)) for ring in shape["coordinates"]]
