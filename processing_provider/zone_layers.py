"""How zones with their materials' areas appear in the project."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsMapLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from ..m2pals_qgis.writing.style_files import zone_style
from .styles import add_named_styles

if TYPE_CHECKING:
    from ..m2pals_qgis.jobs.zonal import ZonalAreas


def style_zones(layer: QgsVectorLayer, areas: ZonalAreas) -> None:
    """Shaded by the first material's share, with the others under Styles in the layer's menu."""
    # A shapefile cuts names short, so fields are found by their place from the end.
    columns = list(areas.rows[0])
    fields: Mapping[str, str] = dict(zip(columns[::-1], layer.fields().names()[::-1]))
    materials = list(areas.share_fields.items())

    def shade(number: int) -> None:
        material, column = materials[number]
        shares: list[Any] = [row[column] for row in areas.rows]
        style = QDomDocument()
        style.setContent(zone_style(material, fields[column], shares, areas.colours[material]))
        layer.importNamedStyle(style, QgsMapLayer.StyleCategory.Symbology)

    add_named_styles(layer, list(areas.share_fields), shade)
