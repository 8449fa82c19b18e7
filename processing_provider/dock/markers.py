"""Marks pixels on the map. They are no layer, so the project stays as it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from qgis.core import QgsMapLayer, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsVertexMarker
from qgis.PyQt.QtGui import QColor

if TYPE_CHECKING:
    from .pin_store import PinStore
    from .preview_view import PreviewView

_MOST_MARKED = 100


class Mark(NamedTuple):
    """At a point in the raster's CRS. `kind` is pick, pinned, rejected, shown or inspected."""

    x: float
    y: float
    kind: str
    colour: str = "black"


def marks_of(view: PreviewView, pins: PinStore) -> list[Mark]:
    marks = []
    if preview := view.preview:
        marks += [Mark(each.x(), each.y(), "rejected") for each in pins.rejected_points()]
        for each in preview.endmembers[:_MOST_MARKED]:
            if each.x is not None and each.y is not None:
                kind = "pinned" if each.is_pinned else "pick"
                marks.append(Mark(each.x, each.y, kind, preview.colours[each.material]))
    if (shown := view.picks.shown) and shown.x is not None and shown.y is not None:
        marks.append(Mark(shown.x, shown.y, "shown"))
    if view.pixel:
        marks.append(Mark(view.pixel.x, view.pixel.y, "inspected"))
    return marks


class Markers:
    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self.items: list[QgsVertexMarker] = []

    def clear(self) -> None:
        while self.items:
            self._canvas.scene().removeItem(self.items.pop())

    def on_map(self, x: float, y: float, raster: QgsMapLayer) -> QgsPointXY:
        return self._canvas.mapSettings().layerToMapCoordinates(raster, QgsPointXY(x, y))

    def show(self, marks: Sequence[Mark], raster: QgsMapLayer) -> None:
        self.clear()
        shapes = QgsVertexMarker.IconType
        for x, y, kind, colour in marks:
            point = self.on_map(x, y, raster)
            if kind in ("pick", "pinned"):
                shape = shapes.ICON_CIRCLE if kind == "pick" else shapes.ICON_BOX
                self._add(point, shape, 16, "black", 1, "white")
                self._add(point, shape, 10, colour, 1, colour)
            else:
                shape, size = {
                    "rejected": (shapes.ICON_X, 10),
                    "shown": (shapes.ICON_CIRCLE, 28),
                    "inspected": (shapes.ICON_CROSS, 18),
                }[kind]
                self._add(point, shape, size, "white", 5, "transparent")
                self._add(point, shape, size, colour, 2, "transparent")

    def _add(
        self, point: QgsPointXY, shape: int, size: int, pen: str, width: int, fill: str
    ) -> None:
        marker = QgsVertexMarker(self._canvas)
        marker.setIconType(shape)
        marker.setIconSize(size)
        marker.setColor(QColor(pen))
        marker.setPenWidth(width)
        marker.setFillColor(QColor(fill))
        marker.setCenter(point)
        self.items.append(marker)
