"""Names and colours of a label raster's values, in the sidecar that GDAL and QGIS read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from xml.etree import ElementTree  # nosec B405 # it only writes


def write_categories(path: str, names: Sequence[str], colours: Sequence[str]) -> None:
    """Describe the values 1, 2, ... of a closed raster. Colours are `#rrggbb`; 0 is nodata."""
    root = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    ElementTree.SubElement(band, "ColorInterp").text = "Palette"
    categories = ElementTree.SubElement(band, "CategoryNames")
    for name in ("", *names):
        ElementTree.SubElement(categories, "Category").text = re.sub(r"[\x00-\x1f]", " ", name)
    table = ElementTree.SubElement(band, "ColorTable")
    for channels in (bytes(4), *(bytes.fromhex(f"{colour[1:]}ff") for colour in colours)):
        entry = {f"c{index + 1}": str(level) for index, level in enumerate(channels)}
        ElementTree.SubElement(table, "Entry", entry)
    ElementTree.ElementTree(root).write(f"{path}.aux.xml", encoding="utf-8")
