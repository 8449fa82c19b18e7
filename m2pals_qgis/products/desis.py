"""DESIS Level 2A, and Level 1 as radiance."""

from __future__ import annotations

import re

from ..geo.archives import name_of
from ..geo.marks import FLAG
from . import dlr
from .product import Product, QualityLayer

MAIN_FILE = re.compile(r"DESIS.*-METADATA\.(XML|xml)")
PART = re.compile(r"DESIS.*-SPECTRAL_IMAGE(_COG)?\.\w+")
# The bands of QL_QUALITY-2 that flag shadow, cloud over land, and cloud over water.
_FLAG_BANDS = (0, 5, 6)


def product_of(part: str, resolution: int | None = None) -> Product | None:
    path = dlr.metadata_of(part)
    return read(path) if path else None


def read(path: str, resolution: int | None = None) -> Product:
    flags = QualityLayer(dlr.layer_file(path, "QL_QUALITY-2"), FLAG, _FLAG_BANDS)
    return dlr.read_product(path, "DESIS", [] if "-L1" in name_of(path) else [flags])
