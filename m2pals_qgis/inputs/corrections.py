"""The pixels and spectra that the analyst has pinned or rejected."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..core.errors import SettingError
from ..core.wording import listed
from ..feedback import Feedback
from ..geo.grid import Grid
from ..geo.protocol import Feature, Layer
from ..geo.shapes import pixels_under, shapes_on_grid
from ..geo.wkb import point_wkb
from ..settings.dictionaries import DictionarySettings
from ..settings.types import Texts
from .contributions import Contribution, Verdict
from .names import PINNED_FIELD, REJECTED_FIELD, as_name, find_field, name_key

_NUMBER = r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)"
_POINT = re.compile(rf"{_NUMBER}[ ,]+{_NUMBER}")


def feature_corrections(layer: Layer, feature: Feature, grid: Grid) -> tuple[Verdict, ...]:
    """From the fields `pinned` and `rejected`. Points are in the layer's CRS."""
    return tuple(
        _correction(entry, name == PINNED_FIELD, layer.crs, grid)
        for name in (PINNED_FIELD, REJECTED_FIELD)
        for entry in _entries(
            as_name(feature.attributes.get(find_field(layer.fields, [name]) or ""))
        )
    )


def with_set_corrections(
    contributions: Sequence[Contribution], settings: DictionarySettings, grid: Grid
) -> list[Contribution]:
    """Those of the settings go to their material's first contribution."""
    corrected = list(contributions)
    firsts = {name_key(each.material): at for at, each in reversed(list(enumerate(corrected)))}
    for setting, texts in (("pin", settings.pin), ("reject", settings.reject)):
        for entry in _entries(texts):
            cuts = (cut for cut, letter in enumerate(entry) if letter == "=")
            cut = next((cut for cut in cuts if name_key(entry[:cut]) in firsts), None)
            if cut is None:
                materials = list(dict.fromkeys(each.material for each in corrected))
                raise SettingError(
                    f"'{entry}' names no material. Write MATERIAL=X Y for a pixel, or "
                    f"MATERIAL=NAME for a spectrum. The materials are: {listed(materials, 30)}.",
                    settings=[setting],
                )
            at = firsts[name_key(entry[:cut])]
            added = _correction(entry[cut + 1 :].strip(), setting == "pin", grid.crs, grid)
            corrected[at] = replace(corrected[at], corrections=(*corrected[at].corrections, added))
    return corrected


def _entries(texts: Texts) -> list[str]:
    joined = texts if isinstance(texts, str) else ";".join(texts)
    return list(filter(None, map(str.strip, joined.split(";"))))


def _correction(entry: str, is_pin: bool, crs: str, grid: Grid) -> Verdict:
    if not (point := _POINT.fullmatch(entry)):
        return Verdict(is_pin, entry)
    layer = Layer(entry, crs, [], [Feature(0, point_wkb(float(point[1]), float(point[2])), {})])
    found = next(pixels_under(shapes_on_grid(layer, grid, Feedback())[0], grid), None)
    return Verdict(is_pin, entry, None if found is None else int(found[0]))
