"""Shows one plot on the map canvas, and keeps a run's results out of sight meanwhile."""

from __future__ import annotations

from contextlib import suppress
from itertools import product

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ..loading import RESULT

_DOTS = 5
_PLOTS_ACROSS = 7


class Spotlight:
    """An outline, with 25 dots in it that stand for 4 % each."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas, self._is_zoomed = canvas, False
        kinds = QgsWkbTypes.GeometryType
        self._outlines = [QgsRubberBand(canvas, kinds.PolygonGeometry) for _ in range(2)]
        self._dots = QgsRubberBand(canvas, kinds.PointGeometry)
        for band, colour, width in zip(self._outlines, ("black", "yellow"), (4, 2)):
            band.setStrokeColor(QColor(colour))
            band.setFillColor(QColor(0, 0, 0, 0))
            band.setWidth(width)
        self._dots.setStrokeColor(QColor("black"))
        self._dots.setFillColor(QColor("yellow"))
        self._dots.setIconSize(5)
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        self._hidden = [
            node.layerId()
            for node in nodes
            if node.layer() and node.isVisible() and node.layer().customProperty(RESULT)
        ]
        self._set_results_visible(False)

    def show(self, geometry: QgsGeometry, layer: QgsVectorLayer) -> None:
        """The first plot sets the scale. The others keep the one that the user chose."""
        shape, crs = QgsGeometry(geometry), self._canvas.mapSettings().destinationCrs()
        with suppress(QgsCsException):
            shape.transform(QgsCoordinateTransform(layer.crs(), crs, QgsProject.instance()))
        if shape.isEmpty():
            return
        for band in self._outlines:
            band.setToGeometry(shape, None)
        self._dots.setToGeometry(_dots_in(shape), None)
        box = shape.boundingBox()
        if not box.isEmpty() and not self._is_zoomed:
            box.scale(_PLOTS_ACROSS)
            self._canvas.setExtent(box)
        self._is_zoomed = True
        self._canvas.setCenter(box.center())
        self._canvas.refresh()

    def remove(self) -> None:
        for band in (*self._outlines, self._dots):
            if not sip.isdeleted(band):
                sip.delete(band)
        self._set_results_visible(True)

    def _set_results_visible(self, visible: bool) -> None:
        root = QgsProject.instance().layerTreeRoot()
        for node in filter(None, map(root.findLayer, self._hidden)):
            node.setItemVisibilityChecked(visible)


def _dots_in(shape: QgsGeometry) -> QgsGeometry:
    corners = [QgsPointXY(each) for each in shape.vertices()]
    if len(corners) != 5:
        return QgsGeometry()
    origin, across, down = corners[0], corners[1] - corners[0], corners[3] - corners[0]
    steps = [(at + 0.5) / _DOTS for at in range(_DOTS)]
    dots = [origin + across * x + down * y for x, y in product(steps, steps)]
    return QgsGeometry.fromMultiPointXY(dots)
