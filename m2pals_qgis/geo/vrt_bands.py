"""Which bands of which files a VRT shows."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from .archives import beside
from .protocol import Dataset
from .safe_xml import Element, parse_xml

_CHANGES = ("ScaleRatio", "ScaleOffset", "LUT", "Exponent")
_UNCHANGED = {"ScaleRatio": "1", "ScaleOffset": "0"}


class BandSource(NamedTuple):
    """`zoom` is the VRT's pixels for one of the source, down and across. `rescaled` says that
    the VRT changes the values."""

    path: str
    band: int
    zoom: tuple[Fraction, Fraction] = (Fraction(1), Fraction(1))
    rescaled: bool = False


def band_sources(dataset: Dataset) -> dict[int, list[BandSource]]:
    """For each band that shows bands of other rasters, and is not computed from them."""
    xml = dataset.vrt_xml()
    if not xml:
        return {}
    root = parse_xml(xml, dataset.path)
    warped = root.find("GDALWarpOptions/SourceDataset")
    mapping = {item.get("dst"): item.get("src") for item in root.iter("BandMapping")}
    sources = {}
    for band, element in enumerate(root.findall("VRTRasterBand")):
        found = [
            _source(dataset, each.find("SourceFilename"), each.findtext("SourceBand", "1"), each)
            for each in element
            if each.tag.endswith("Source")
        ] or [_source(dataset, warped, mapping.get(str(band + 1)) or "", element)]
        if all(found) and element.find("PixelFunctionType") is None:
            sources[band] = [source for source in found if source]
    return sources


def _source(vrt: Dataset, name: Element | None, number: str, holder: Element) -> BandSource | None:
    if name is None or not name.text or not number.isdecimal():
        return None
    path = name.text
    if name.get("relativeToVRT") == "1":
        # In a subdataset's name, only the file is relative.
        driver, colon, rest = path.partition(':"' if ':"' in path else ":")
        is_subdataset = colon and driver.isupper() and len(driver) > 1
        path = driver + colon + beside(vrt.path, rest) if is_subdataset else beside(vrt.path, path)
    changes = {tag: holder.findtext(tag) for tag in _CHANGES}
    rescaled = any(text not in (None, _UNCHANGED.get(tag)) for tag, text in changes.items())
    return BandSource(
        path, int(number) - 1, (_zoom(holder, "ySize"), _zoom(holder, "xSize")), rescaled
    )


def _zoom(source: Element, side: str) -> Fraction:
    own, shown = source.find("SrcRect"), source.find("DstRect")
    if own is None or shown is None:
        return Fraction(1)
    sizes = float(shown.get(side, 1)), float(own.get(side, 1))
    return Fraction(sizes[0] / sizes[1]).limit_denominator(60) if min(sizes) > 0 else Fraction(1)
