"""Looking at the image, which needs no areas: a pixel, and a patch of like pixels."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Callable

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle, QgsWkbTypes
from qgis.gui import QgsMapToolEmitPoint
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QTransform
from qgis.PyQt.QtWidgets import QDockWidget, QPushButton

from ...m2pals_qgis.geo.grid import Grid, Window
from ..resources import tr
from . import launch
from .request import looking_work, pixel_work

if TYPE_CHECKING:
    from ...m2pals_qgis.mapping.previews import PixelFit
    from .panel import Panel

_REACH = 9  # screen pixels around a pick's marker


class Looking:
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._inspected: tuple[float, float] | None = None
        self._tools = [
            self._tool(panel.inspect, self._inspect_or_choose),
            self._tool(panel.grow, self.grow_at),
        ]
        panel.view.pixel_clicked.connect(self.inspect_at)
        panel.inputs.image.layerChanged.connect(self._forget_pixel)
        panel.inputs.image.layerChanged.connect(lambda: panel.worker.drop("look"))

    def put_tools_down(self) -> None:
        for tool in self._tools:
            self._panel.canvas.unsetMapTool(tool)

    def dispose(self) -> None:
        self.put_tools_down()
        for tool in self._tools:
            sip.delete(tool)

    def inspect_at(self, x: float, y: float) -> None:
        self._inspected = x, y
        self._panel.tabs.setCurrentWidget(self._panel.view)
        self.inspect_again()

    def inspect_again(self) -> None:
        panel = self._panel
        panel.worker.drop("pixel")
        if self._inspected and panel.inputs.image.currentLayer() is not None:
            # Whoever labels a plot must not see the map's answer.
            labelling = panel.parent().findChild(QDockWidget, "M2palsLabelling")
            fitted = panel.view.preview is not None and not (labelling and labelling.isVisible())
            work = pixel_work(panel.values(), *self._inspected, fitted)
            panel.worker.submit("pixel", work, self._show_pixel, panel.status.add_remark)

    def grow_at(self, x: float, y: float) -> None:
        self.submit(self._add_patch, lambda looking, scene: looking.patch_at(scene, x, y))

    def submit(self, done: Callable[[Any], None], look: Callable[..., Any]) -> None:
        """`look` is as for `looking_work`."""
        work = looking_work(self._panel.values(), look)
        self._panel.worker.submit("look", work, done, self._panel.status.add_remark)

    def _tool(self, button: QPushButton, use: Callable[[float, float], None]) -> Any:
        panel, tool = self._panel, QgsMapToolEmitPoint(self._panel.canvas)

        def toggle(on: bool) -> None:
            if on:
                panel.canvas.setMapTool(tool)
            else:
                panel.iface.actionPan().trigger()
                self._forget_pixel()

        def click(point: QgsPointXY) -> None:
            if (image := panel.inputs.image.currentLayer()) is not None:
                point = panel.canvas.mapSettings().mapToLayerCoordinates(image, point)
                panel.action(partial(use, point.x(), point.y()))()

        tool.setButton(button)
        tool.canvasClicked.connect(click)
        button.clicked.connect(toggle)
        return tool

    def _inspect_or_choose(self, x: float, y: float) -> None:
        panel, image = self._panel, self._panel.inputs.image.currentLayer()
        clicked = panel.markers.on_map(x, y, image)
        for pick in panel.view.preview.endmembers if panel.view.preview else ():
            if pick.x is not None and pick.y is not None:
                distance = clicked.distance(panel.markers.on_map(pick.x, pick.y, image))
                if distance < _REACH * panel.canvas.mapUnitsPerPixel():
                    self._forget_pixel()
                    panel.view.picks.choose(pick)
                    return
        self.inspect_at(x, y)

    def _forget_pixel(self) -> None:
        self._inspected = None
        self._panel.worker.drop("pixel")
        self._show_pixel(None)

    def _show_pixel(self, pixel: PixelFit | None) -> None:
        self._panel.view.show_pixel(pixel)
        self._panel.mark()

    def _add_patch(self, patch: tuple[Grid, list[Window]]) -> None:
        self._panel.action(partial(self._name_patch, *patch))()

    def _name_patch(self, grid: Grid, runs: list[Window]) -> None:
        panel = self._panel
        if not runs:
            panel.status.add_remark(tr("The image has no data there."))
            return
        areas = panel.areas_to_draw_on()
        if areas.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:
            panel.status.add_remark(tr("These areas are no polygons. Make a new areas layer."))
            return
        boxes = (QgsRectangle(col, row, col + width, row + 1) for row, col, _, width in runs)
        shape = QgsGeometry.unaryUnion([QgsGeometry.fromRect(box) for box in boxes])
        origin, across, down = grid.to_map(np.array([[0, 0], [1, 0], [0, 1]]))
        shape.transform(QTransform(*map(float, [*across - origin, *down - origin, *origin])))
        launch.add_area(panel.iface, areas, shape, panel.inputs.image.currentLayer())
