"""A small VRT beside a raster of fractions, in which each pixel mixes its materials' colours.

No renderer of QGIS mixes more than three bands. GDAL does, in any program and without the plugin.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from ..core.errors import M2palsError
from ..geo.backend import backend
from ..geo.protocol import BandInfo
from ..report.markup import Markup, tag
from .colours import channels, material_colours

_COLOURS_TAG = "MATERIAL_COLOURS"


def colour_view_path(fractions: str | os.PathLike) -> Path:
    path = Path(fractions)
    return path.with_name(f"{path.stem}_colour.vrt")


def write_colour_view(
    fractions: str | os.PathLike, colours: Mapping[str, str], path: Path | None = None
) -> None:
    """`colours` has `#rrggbb` for each material, in the order of the closed raster's bands."""
    path = path or colour_view_path(fractions)
    with closing(backend().open_raster(os.fspath(fractions))) as dataset:
        grid, bands = dataset.grid, list(dataset.bands)
    is_beside = path.parent == Path(fractions).parent
    name = Path(fractions).name if is_beside else os.fspath(fractions)
    file = tag("SourceFilename", name, relativeToVRT=int(is_beside))
    levels = [channels(colour) for colour in colours.values()]
    mixed = [
        tag(
            "VRTRasterBand",
            tag("ColorInterp", channel),
            tag("PixelFunctionType", "sum"),
            tag("SourceTransferType", "Float32"),
            [_source(file, at, bands[at], level[index]) for at, level in enumerate(levels)],
            # The sum takes two sources or more.
            _source(file, 0, bands[0], 0) if len(levels) == 1 else None,
            dataType="Byte",
            band=index + 1,
            subClass="VRTDerivedRasterBand",
        )
        for index, channel in enumerate(("Red", "Green", "Blue"))
    ]
    opaque = _source(file, 0, bands[0], 0, 255)
    view = tag(
        "VRTDataset",
        tag("SRS", grid.crs) if grid.crs else None,
        tag("GeoTransform", ", ".join(map(str, grid.transform))) if grid.transform else None,
        tag("Metadata", tag("MDI", json.dumps(dict(colours)), key=_COLOURS_TAG)),
        mixed,
        tag("VRTRasterBand", tag("ColorInterp", "Alpha"), opaque, dataType="Byte", band=4),
        rasterXSize=grid.width,
        rasterYSize=grid.height,
    )
    path.write_text(view, encoding="utf-8", errors="surrogateescape")


def _source(file: Markup, index: int, band: BandInfo, weight: int, constant: int = 0) -> Markup:
    """`weight` times the band's share plus `constant`, and nothing where it has no data."""
    return tag(
        "ComplexSource",
        file,
        tag("SourceBand", index + 1),
        tag("ScaleOffset", weight * band.offset + constant),
        tag("ScaleRatio", weight * band.scale),
        None if band.nodata is None else tag("NODATA", band.nodata),
    )


def view_colours(fractions: str | os.PathLike) -> dict[str, str]:
    """The colours of the view beside a raster, by material. Nothing if there is no such view."""
    try:
        if not colour_view_path(fractions).is_file():
            return {}
        with closing(backend().open_raster(str(colour_view_path(fractions)))) as view:
            colours = dict(json.loads(view.tags().get(_COLOURS_TAG, "{}")))
        return material_colours(list(colours), colours)
    except (M2palsError, TypeError, ValueError):
        return {}
