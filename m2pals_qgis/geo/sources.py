"""All that lies behind an input: sidecars, archives, and the sources of VRTs at any depth."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from ..core.errors import M2palsError
from .backend import backend
from .paths import local_file, split_layer

# Not worth a try as a raster: GDAL would search a table for a grid of points.
_NO_RASTERS = {
    *(".asd", ".cpg", ".csv", ".dbf", ".geojson", ".hdr", ".json", ".prj", ".shp", ".shx", ".sli"),
    *(".tsv", ".txt", ".xlsx"),
}
_ENVI_DATA = ("", ".sli", ".lib", ".bsq", ".bil", ".bip", ".img", ".dat", ".raw", ".bin")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
# Programs that only draw a raster write these. What matters in them is in its description.
_DRAWING_AIDS = (".aux.xml", ".ovr", ".qml", ".gz.properties")
# These drivers fetch pixels from places that they do not list.
_INDIRECT = {"GTI", "OGCAPI", "PostGISRaster", "STACIT", "STACTA", "WCS", "WMS", "WMTS"}
_MOST_OPENED = 32  # of one VRT's sources
_VRT_SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset|SrcDataSource)\b([^>]*)>([^<]+)<")
_NO_MEANING = re.compile(
    r'<Histograms>.*?</Histograms>|<MDI key="STATISTICS_.*?</MDI>|<SourceProperties[^>]*>', re.S
)


class Sources:
    """What these inputs are made of, as of now.

    `pixels` and `others` are the files whose bytes count: those of rasters, and the rest.
    `descriptions` say how GDAL reads each raster. They stand for its VRT, .aux.xml and style, which
    QGIS rewrites as it draws. `unknown` are the sources that are no files here, such as URLs.
    """

    def __init__(self, names: Iterable[str | os.PathLike]) -> None:
        self.pixels: set[Path] = set()
        self.others: set[Path] = set()
        self.descriptions: dict[str, str] = {}
        self.unknown: set[str] = set()
        self._seen: set[str] = set()
        for name in names:
            self._add(split_layer(name)[0])
        self.others -= self.pixels

    def _add(self, name: str, folder: str = "") -> None:
        if (plain := os.path.join(folder, name)) in self._seen:
            return
        if os.path.exists(plain):
            name = os.path.abspath(plain)
        elif folder and (file := local_file(name, folder)) and f'"{file.name}"' in name:
            name = name.replace(f'"{file.name}"', f'"{file}"')
        elif folder and file is None:
            name = plain
        if not name or name in self._seen or name.lower().endswith(_DRAWING_AIDS):
            return
        self._seen.add(name)
        file = local_file(name, folder)
        if file is not None and file.is_dir():
            self._add_folder(file)
        elif file is not None and Path(name).suffix.lower() in _NO_RASTERS:
            self._add_other(file)
        elif file is not None or name.startswith(("/vsimem/", "<VRTDataset")):
            self._add_raster(name, file)
        else:
            self.unknown.add(name)

    def _add_folder(self, folder: Path) -> None:
        for file in filter(Path.is_file, folder.rglob("*")):
            if any(part.startswith(".") for part in file.relative_to(folder).parts):
                continue
            if file.suffix.lower() == ".vrt":
                self._add(str(file))
            elif not file.name.lower().endswith(_DRAWING_AIDS):
                self.others.add(file)

    def _add_other(self, file: Path) -> None:
        beside = [file, Path(f"{file}-wal"), Path(f"{file}.hdr")]
        if file.suffix.lower() == ".shp":
            ends = [*_SHAPEFILE_PARTS, *map(str.upper, _SHAPEFILE_PARTS)]
            beside += map(file.with_suffix, ends)
        elif file.suffix.lower() not in (".csv", ".hdr") and file.with_suffix(".hdr").exists():
            beside += map(file.with_suffix, (".hdr", ".csv"))  # of an ENVI library
        self.others.update(filter(Path.is_file, beside))
        if file.suffix.lower() == ".hdr":  # it may be given in place of its data
            for data in filter(Path.is_file, map(file.with_suffix, _ENVI_DATA)):
                self._add(str(data))
        if file.suffix.lower() == ".vrt":  # of layers
            self._add_vrt_sources(file.read_text("utf-8", "replace"), str(file.parent))

    def _add_raster(self, name: str, file: Path | None) -> None:
        try:
            with closing(backend().open_raster(name)) as dataset:
                driver, parts, xml = dataset.driver, dataset.files, dataset.vrt_xml()
                has_bands = bool(dataset.bands)
        except M2palsError:
            return self.unknown.add(name) if file is None else self._add_other(file)
        if has_bands:
            self.descriptions[name] = description(name)
        if driver in _INDIRECT or (file is None and not xml):
            self.unknown.add(name)
        if file is not None and not (xml and os.path.isfile(name)):
            self.pixels.add(file)
        if xml:
            self._add_vrt_sources(xml, "" if name.startswith("<") else os.path.dirname(name))
        for part in (*parts, *filter(os.path.isfile, [f"{name}.vat.dbf"])):
            if part.lower().endswith(".xml") and (found := local_file(part)):
                if not part.lower().endswith(_DRAWING_AIDS):
                    self.others.add(found)
            elif not part.startswith("<"):
                self._add(part)
        return None

    def _add_vrt_sources(self, xml: str, folder: str) -> None:
        found = dict.fromkeys(_VRT_SOURCE.findall(xml))
        for attributes, escaped in found:
            start = folder if re.search(r"relativeToVRT=.1", attributes, re.I) else ""
            name = html.unescape(escaped)
            file = os.path.abspath(os.path.join(start, name))
            if len(found) > _MOST_OPENED and _stands_alone(file):
                self._seen.add(file)
                self.pixels.add(Path(file))
            else:
                self._add(name, start)


def _stands_alone(file: str) -> bool:
    """Whether a VRT's source is all in its one file, which spares opening it."""
    is_plain = file.lower().endswith((".tif", ".tiff", ".jp2")) and os.path.isfile(file)
    return is_plain and not any(os.path.exists(file + end) for end in (".aux.xml", ".msk"))


def description(raster: str) -> str:
    """Its grid, bands, metadata and names of labels, without the statistics that viewers add."""
    try:
        xml = _NO_MEANING.sub("", backend().as_vrt(raster))
    except M2palsError:
        return ""
    xml = re.sub(r">\s+<", "><", xml)
    xml = re.sub(r"<Metadata[^>]*(?:/>|></Metadata>)", "", xml)
    xml = re.sub(r"(?:<MDI [^<]*</MDI>)+", lambda run: "".join(sorted(run[0].split("</MDI>"))), xml)
    with suppress(OSError, ValueError):
        style = Path(os.path.splitext(raster)[0] + ".qml").read_text("utf-8", "replace")
        for entry in re.findall(r'<paletteEntry(?:[^>"]|"[^"]*")*>', style):
            xml += repr(sorted(re.findall(r'\b(value|label)="([^"]*)"', entry)))
    return xml
