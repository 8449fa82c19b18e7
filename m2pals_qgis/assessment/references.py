"""Opens a reference of any kind, and lays it over a raster."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..feedback import Feedback
from ..geo.masks import is_raster
from ..geo.opening import open_layer
from ..geo.protocol import Layer
from ..settings.fractions import AssessSettings
from ..settings.types import Source
from .fraction_raster import open_fractions
from .kinds import Plots, Surface, Target
from .origins import layer_mark, raster_mark
from .pairing import Namer
from .raster_reference import read_raster_reference
from .vector_reference import read_layer_reference


class Reference(NamedTuple):
    """`materials` are those that the `bands` of `cover` count in. `mark` tells it from others."""

    name: str
    files: Sequence[str]
    mark: str
    materials: Sequence[str]
    cover: Surface | Plots
    layer: Layer | None = None


@contextmanager
def open_reference(
    source: Source,
    target: Target,
    materials: Sequence[str],
    settings: AssessSettings,
    feedback: Feedback,
) -> Iterator[Reference]:
    """Without `materials`, the reference's own names are the materials."""
    namer = Namer(materials, settings.pairs)
    if isinstance(source, Layer) or not is_raster(os.fspath(source)):
        layer = open_layer(source)
        cover = read_layer_reference(target, layer, namer, settings, feedback)
        yield Reference(layer.name, [layer.path], layer_mark(layer), namer.materials, cover, layer)
        return
    with open_fractions(source, feedback) as raster:
        surface = read_raster_reference(target, raster, namer, settings, feedback)
        yield Reference(raster.name, raster.files, raster_mark(source), namer.materials, surface)
