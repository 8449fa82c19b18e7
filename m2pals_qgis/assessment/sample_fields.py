"""The fields of a layer of check plots. Each of its other fields holds a material's share."""

from __future__ import annotations

from collections.abc import Iterable

from ..geo.vectors import RESERVED_FIELDS
from ..inputs.names import name_key

PLOT, STRATUM, WEIGHT, STRATUM_AREA, SKIPPED = "plot", "stratum", "weight", "stratum_m2", "skipped"
SAMPLE_FIELDS = {PLOT: int, STRATUM: int, WEIGHT: float, STRATUM_AREA: float, SKIPPED: int}
# A GeoPackage keeps the last two for itself.
_TAKEN = (*SAMPLE_FIELDS, *RESERVED_FIELDS)
_SUFFIX = "_share"


def is_sample(fields: Iterable[str]) -> bool:
    return {STRATUM, WEIGHT, STRATUM_AREA} <= set(fields)


def is_design_field(field: str) -> bool:
    return name_key(field) in _TAKEN


def field_of(material: str) -> str:
    return material + _SUFFIX if is_design_field(material) else material


def material_of(field: str) -> str:
    return field.removesuffix(_SUFFIX) if is_design_field(field.removesuffix(_SUFFIX)) else field
