"""How areas and spectra are grouped into dictionaries, and how many endmembers each gives."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.counts import COUNT_FORMS
from .declaration import Settings, setting
from .types import Counts, Texts


@dataclass(frozen=True)
class DictionarySettings(Settings):
    material_field: str = setting(
        "field",
        "Material field",
        "Names each area's material. By default the first of material, class and name.",
        "",
        metavar="NAME",
        advanced=False,
    )
    count_field: str = setting(
        "field",
        "Count field",
        "Says how many endmembers a material gives. By default count or d.",
        "",
        metavar="NAME",
    )
    counts: Counts = setting(
        "list",
        "Counts",
        "MATERIAL=COUNT overrides a material's count. A count alone is for all materials that "
        f"state none. Separate several with semicolons. A count is {COUNT_FORMS}.",
        (),
        flag="--count",
        metavar="[MATERIAL=]COUNT",
    )
    separate_features: bool = setting(
        "flag",
        "Each feature is its own dictionary",
        "Every area gives its own endmembers, instead of pooling with others of its material.",
        False,
    )
    pin: Texts = setting(
        "list",
        "Pinned endmembers",
        "Always taken: MATERIAL=X Y for a pixel, in the raster's CRS, or MATERIAL=NAME for a "
        "library spectrum. Separate several with semicolons. Areas hold them in a field pinned.",
        (),
        metavar="MATERIAL=PICK",
    )
    reject: Texts = setting(
        "list",
        "Rejected endmembers",
        "Never taken. They are written like pins, and areas hold them in a field rejected.",
        (),
        metavar="MATERIAL=PICK",
    )
