"""Bands of several files on one grid, as a VRT."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ..geo.archives import absolute
from ..geo.grid import Grid
from ..geo.protocol import BandInfo

_COLOURS = ("Red", "Green", "Blue")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Piece(NamedTuple):
    """A band of a file, which lies on `grid`."""

    path: str
    band: int
    grid: Grid


class StackedBand(NamedTuple):
    """Where its `pieces` overlap, the last one with data counts."""

    info: BandInfo
    tags: Mapping[str, str]
    pieces: Sequence[Piece]


class Stack(NamedTuple):
    grid: Grid
    bands: Sequence[StackedBand]
    tags: Mapping[str, str]

    def xml(self, saved_in: str | None = None, colours: Sequence[int] = ()) -> str:
        """Finer pixels are averaged, and coarser ones repeated. `colours` are red, green, blue.

        A VRT that is `saved_in` a folder is for viewing. It names the files below that folder
        relatively, and averages through their overviews, which is faster but not exact.
        """
        grid = self.grid
        lines = [f'<VRTDataset rasterXSize="{grid.width}" rasterYSize="{grid.height}">']
        lines += [_element("SRS", grid.crs)] if grid.crs else []
        if grid.transform:
            lines.append(_element("GeoTransform", ", ".join(str(float(t)) for t in grid.transform)))
        lines += _metadata(self.tags)
        for at, (info, tags, pieces) in enumerate(self.bands):
            kind = "Byte" if info.dtype == "uint8" else info.dtype.title().replace("Uint", "UInt")
            lines += [f'<VRTRasterBand dataType="{kind}" band="{at + 1}">', *_metadata(tags)]
            facts = {
                "Description": info.description,
                "NoDataValue": info.nodata,
                "Scale": float(info.scale),
                "Offset": float(info.offset),
                "ColorInterp": "Alpha" if info.is_alpha else dict(zip(colours, _COLOURS)).get(at),
            }
            lines += [_element(tag, value) for tag, value in facts.items() if value is not None]
            nodata = info.nodata if len(pieces) > 1 else None
            for piece in pieces:
                lines += _source(piece, kind, grid, nodata, saved_in)
            lines.append("</VRTRasterBand>")
        return "\n".join([*lines, "</VRTDataset>", ""])


def portable(path: str, folder: str | None) -> str:
    """Relative to the folder if the file lies below it, so that both can be moved together."""
    below = folder and os.path.join(os.path.abspath(folder), "")
    path = absolute(path)
    return path[len(below) :].replace(os.sep, "/") if below and path.startswith(below) else path


def _source(
    piece: Piece, dtype: str, grid: Grid, nodata: float | None, saved_in: str | None
) -> list[str]:
    own = piece.grid
    box = np.array([[0.0, 0.0], [own.width, own.height]])
    start, end = grid.to_pixels(own.to_map(box)).round(6).tolist()
    width, height = end[0] - start[0], end[1] - start[1]
    is_finer = width < 0.75 * own.width
    kind = "SimpleSource" if nodata is None else "ComplexSource"
    name = portable(piece.path, saved_in)
    flags = f' relativeToVRT="{int(name != absolute(piece.path))}" shared="0"'
    exact = '<OpenOptions><OOI key="OVERVIEW_LEVEL">NONE</OOI></OpenOptions>'
    return [
        f'<{kind} resampling="{"average" if is_finer else "nearest"}">',
        _element("SourceFilename", name, flags),
        *([exact] if is_finer and saved_in is None else []),
        _element("SourceBand", piece.band + 1),
        # Without these, GDAL 3.3 opens each file once for each band, and keeps them all open.
        f'<SourceProperties RasterXSize="{own.width}" RasterYSize="{own.height}" '
        f'DataType="{dtype}" BlockXSize="{own.width}" BlockYSize="1"/>',
        f'<SrcRect xOff="0" yOff="0" xSize="{own.width}" ySize="{own.height}"/>',
        f'<DstRect xOff="{start[0]}" yOff="{start[1]}" xSize="{width}" ySize="{height}"/>',
        *([] if nodata is None else [_element("NODATA", nodata)]),
        f"</{kind}>",
    ]


def _metadata(tags: Mapping[str, str]) -> list[str]:
    items = [_element("MDI", value, f' key="{escape(key)}"') for key, value in tags.items()]
    return ["<Metadata>", *items, "</Metadata>"] if items else []


def _element(tag: str, value: object, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(_CONTROL.sub(' ', str(value)), quote=False)}</{tag}>"
