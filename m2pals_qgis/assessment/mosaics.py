"""What a VRT of several rasters of fractions drops: their materials' names, and their metadata."""

from __future__ import annotations

import os
from contextlib import closing
from typing import NamedTuple
from xml.etree import ElementTree  # nosec B405

from ..core.errors import BandMismatchError, UnreadableFileError
from ..geo.backend import backend
from ..geo.protocol import Dataset
from ..inputs.names import as_name, name_key

_MOST_NESTED = 5


class Described(NamedTuple):
    """`names` has an empty one for a band without a name."""

    names: list[str]
    tags: dict[str, str]


def described(dataset: Dataset, depth: int = 0) -> Described:
    """A raster's own names and tags, filled in from the sources of a VRT."""
    names, tags = [as_name(band.description) for band in dataset.bands], dataset.tags()
    opened: dict[str, Described] = {}
    for band, sources in enumerate(_sources(dataset) if depth < _MOST_NESTED else []):
        # A band with a name of its own needs no more than one source's tags.
        found: dict[str, tuple[str, str]] = {}
        for path, number in sources[:1] if names[band] else sources:
            if path not in opened:
                opened[path] = _of_source(path, depth + 1)
                tags = {**opened[path].tags, **tags}
            if name := "".join(opened[path].names[number - 1 : number]):
                found.setdefault(name_key(name), (name, os.path.basename(path)))
        if len(found) > 1:
            first, second, *_ = ("'{}' in {}".format(*each) for each in found.values())
            raise BandMismatchError(
                f"Band {band + 1} of '{os.path.basename(dataset.path)}' is {first}, but {second}. "
                "Apply one endmember table to all of its parts, and build it again."
            )
        names[band] = names[band] or "".join(name for name, _ in found.values())
    return Described(names, tags)


def _of_source(path: str, depth: int) -> Described:
    try:
        with closing(backend().open_raster(path)) as source:
            return described(source, depth)
    except UnreadableFileError:
        return Described([], {})  # reading the pixels reports it


def _sources(dataset: Dataset) -> list[list[tuple[str, int]]]:
    """For each band, the files and band numbers that it shows."""
    try:
        # GDAL wrote this text from what it had parsed, so it declares no entities.
        root = ElementTree.fromstring(dataset.vrt_xml() or "<none/>")  # nosec B314
    except ElementTree.ParseError:
        return []
    warped = root.find("GDALWarpOptions/SourceDataset")
    mapping = {each.get("dst"): each.get("src", "") for each in root.iter("BandMapping")}

    def path_of(file: ElementTree.Element) -> str:
        folder = os.path.dirname(dataset.path) if file.get("relativeToVRT") == "1" else ""
        return os.path.join(folder, file.text or "")

    bands = []
    for at, band in enumerate(root.findall("VRTRasterBand")):
        shown = [(each.find("SourceFilename"), each.findtext("SourceBand", "1")) for each in band]
        shown += [(warped, mapping.get(str(at + 1), ""))]
        shown = shown if band.find("PixelFunctionType") is None else []
        bands.append(
            [(path_of(file), int(n)) for file, n in shown if file is not None and n.isdecimal()]
        )
    return bands
