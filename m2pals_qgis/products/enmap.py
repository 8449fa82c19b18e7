"""EnMAP Level 2A, and Level 1C as radiance."""

from __future__ import annotations

import re

from ..geo.marks import FLAG, Marks, Quality
from . import dlr
from .product import Product, QualityLayer

MAIN_FILE = re.compile(r"(?!DESIS).*-METADATA\.(XML|xml)")
PART = re.compile(r"(?!DESIS).*-SPECTRAL_IMAGE(_COG)?\.\w+")
# Cirrus is thin, medium or thick.
_LAYERS = {"CLOUD": FLAG, "CLOUDSHADOW": FLAG, "CIRRUS": Quality(Marks(values=(1, 2, 3)))}


def product_of(part: str, resolution: int | None = None) -> Product | None:
    path = dlr.metadata_of(part)
    return read(path) if path else None


def read(path: str, resolution: int | None = None) -> Product:
    quality = [
        QualityLayer(dlr.layer_file(path, f"QL_QUALITY_{name}"), marks)
        for name, marks in _LAYERS.items()
    ]
    return dlr.read_product(path, "EnMAP", quality)
