"""Label rasters: making them, and using them as dictionaries."""

from __future__ import annotations

from dataclasses import dataclass

from .declaration import Settings, setting
from .image import ImageSettings
from .types import FilePath, Source

MOST_LABELS = 255


@dataclass(frozen=True)
class LabelSettings(Settings):
    labels: FilePath | None = setting(
        "raster",
        "Label raster",
        "A classification or segmentation, on any grid. Each label is a dictionary.",
        metavar="RASTER",
        advanced=False,
    )
    label_names: Source | None = setting(
        "table",
        "Names of the labels",
        "A table with the columns label and material, and perhaps count. By default the label "
        "raster's own categories.",
        metavar="TABLE",
    )


@dataclass(frozen=True)
class SegmentationSettings(Settings):
    segments: int = setting(
        "integer",
        "Number of segments",
        "As many as the image has materials, or a few more.",
        6,
        minimum=1,
        maximum=MOST_LABELS,
        metavar="N",
        advanced=False,
    )


@dataclass(frozen=True)
class GrowthSettings(Settings):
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


@dataclass(frozen=True)
class SegmentSettings(SegmentationSettings, ImageSettings):
    pass


@dataclass(frozen=True)
class GrowSettings(GrowthSettings, ImageSettings):
    pass


SEGMENT_SETTINGS = SegmentSettings.groups()
GROW_SETTINGS = GrowSettings.groups()
