"""ENVI's regions of interest, exported as text: the place and the values of each pixel."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

import numpy as np

from ..core.errors import UnreadableFileError, UnusableDataError
from .grid import Grid
from .protocol import Feature, Layer
from .wkb import multipolygon_wkb

_PLACES = re.compile(r"\b(?:(?:file|map) [xy]|id|[xy]|lat|lon)\b", re.IGNORECASE)
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


class Rois(NamedTuple):
    """A row of `values` and an entry of `names` for each pixel. `places` head the first columns."""

    names: list[str]
    places: list[str]
    bands: list[str]
    values: np.ndarray
    size: tuple[int, int] | None  # of the image: columns, rows


def is_roi_text(head: str) -> bool:
    return bool(re.search(r"^\W*ROI name:", head, re.M) and re.search(r"^\W*ROI npts:", head, re.M))


def parse_rois(text: str, source: str) -> Rois:
    lines = [line.strip().lstrip('"') for line in text.splitlines()]
    comments = [line[1:].strip(' ,\t"') for line in lines if line.startswith(";")]
    names = [line.partition(":")[2].strip() for line in comments if line.startswith("ROI name:")]
    counts = [int(m[1]) for line in comments if (m := re.fullmatch(r"ROI npts:\s*(\d{1,9})", line))]
    rows = [line for line in lines if line.strip(",\t ") and not line.startswith(";")]
    has_heading = bool(rows) and not re.match(r"[-+.\d]", rows[0])
    heading = rows.pop(0) if has_heading else next(filter(None, reversed(comments)), "")
    places = [place.lower() for place in _PLACES.findall(heading)]
    rest = _PLACES.sub("", heading)
    bands = [each.strip() for each in rest.split("," if "," in rest else None) if each.strip()]
    if len(names) != len(counts) or sum(counts) != len(rows) or not rows:
        raise UnreadableFileError(
            f"{source} announces {sum(counts):,} pixels in {len(names)} regions, and holds "
            f"{len(rows):,}. It is cut short or was edited: export it again."
        )
    values = np.empty((len(rows), len(places) + len(bands)))
    for number, (pixel, row) in enumerate(zip(values, rows), 1):
        try:
            numbers = [float(word) for word in re.findall(r"[^\s,]+", row)]
        except ValueError:
            numbers = []
        if len(numbers) != len(pixel):
            raise UnreadableFileError(
                f"Pixel {number} of {source} does not have a number under each of the "
                f"{len(pixel)} headings. Export the regions again."
            )
        pixel[:] = numbers
    size = re.search(r"File Dimension:\s*(\d{1,9}) x (\d{1,9})", text)
    of_pixels = [name for name, count in zip(names, counts) for _ in range(count)]
    return Rois(of_pixels, places, bands, values, (int(size[1]), int(size[2])) if size else None)


def roi_layer(text: str, path: str, grid: Grid) -> Layer:
    """A feature for each region, made of its pixels on the image that they were drawn on."""
    source = os.path.basename(path)
    rois = parse_rois(text, source)
    if not {"x", "y"} <= set(rois.places):
        raise UnusableDataError(
            f"{source} has no columns X and Y, so it cannot serve as areas. Give it as a library."
        )
    if rois.size not in (None, (grid.width, grid.height)):
        raise UnusableDataError(
            f"The regions of {source} were drawn on an image of another size than the raster's "
            f"{grid.width} x {grid.height} pixels. Give it as a library, or use that image."
        )
    pixels = rois.values[:, [rois.places.index(axis) for axis in "xy"]] - 1  # ENVI counts from 1
    names, features = np.array(rois.names), []
    for fid, name in enumerate(dict.fromkeys(rois.names), 1):
        squares = [[grid.to_map(pixel + _CORNERS)] for pixel in pixels[names == name]]
        features.append(Feature(fid, multipolygon_wkb(squares), {"material": name}))
    return Layer(os.path.splitext(source)[0], grid.crs, ["material"], features, path)
