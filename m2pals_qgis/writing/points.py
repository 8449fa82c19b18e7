"""The picked pixels as a layer of points."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..endmembers.endmember import Endmember
from ..geo.grid import Grid
from ..geo.protocol import Feature, Layer
from ..geo.vectors import write_layer
from ..geo.wkb import point_wkb

_FIELDS = {"name": str, "material": str, "source": str, "row": int, "col": int}


def write_points(path: str, endmembers: Sequence[Endmember], grid: Grid) -> None:
    features = [
        Feature(number, point_wkb(each.x, each.y), each.described())
        for number, each in enumerate(endmembers)
        if each.x is not None and each.y is not None
    ]
    layer = Layer(Path(path).stem, grid.crs, list(_FIELDS), features)
    write_layer(path, layer, "Point", list(_FIELDS.values()))
