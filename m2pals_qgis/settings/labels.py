"""Label rasters: making them, and using them as dictionaries."""

from __future__ import annotations

import os
from dataclasses import dataclass

from ..geo.protocol import Layer
from .declaration import Settings, setting
from .image import ImageSettings


@dataclass(frozen=True)
class LabelSettings(Settings):
    labels: str | os.PathLike | None = setting(
        "raster",
        "Label raster",
        "A classification or segmentation, on any grid. Each label is a dictionary.",
        metavar="RASTER",
        advanced=False,
    )
    label_names: str | os.PathLike | Layer | None = setting(
        "table",
        "Names of the labels",
        "A table with the columns label and material, and perhaps count. By default the label "
        "raster's own categories.",
        metavar="TABLE",
    )


@dataclass(frozen=True)
class SegmentSettings(Settings):
    segments: int = setting(
        "integer",
        "Number of segments",
        "As many as the image has materials, or a few more.",
        6,
        minimum=1,
        metavar="N",
        advanced=False,
    )


@dataclass(frozen=True)
class GrowSettings(Settings):
    material_field: str = setting(
        "field",
        "Material field",
        "Names each training area's material. By default the first of material, class and name.",
        "",
        metavar="NAME",
        advanced=False,
    )
    smoothness: float = setting(
        "number",
        "Smoothness",
        "What a boundary between two pixels costs. 0 judges each pixel alone; more gives larger "
        "patches.",
        2.0,
        minimum=0,
        metavar="WEIGHT",
    )


SEGMENT_SETTINGS = (SegmentSettings, ImageSettings)
GROW_SETTINGS = (GrowSettings, ImageSettings)
