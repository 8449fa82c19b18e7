"""The dock: inputs on top, the preview under them, and the buttons of the loop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
)
from qgis.gui import QgsDockWidget, QgsMapToolEmitPoint
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import (
    QHBoxLayout,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ...m2pals_qgis.core.errors import M2palsError
from ...m2pals_qgis.inputs.names import as_name, name_key
from ..extras import optional
from ..layers import plain
from ..resources import icon, tr
from ..scipy_check import require_scipy
from ..styles import style_composite
from . import launch
from .inputs import Inputs
from .markers import Mark, Markers
from .preview_view import PreviewView
from .request import composite_work, preview_work
from .settings_form import SettingsForm
from .status import Status
from .worker import Worker

if TYPE_CHECKING:
    from ...m2pals_qgis.jobs.preview import Composite, PixelFit, Preview

_QUIET_MILLISECONDS = 200
_MOST_MARKED = 100


class Panel(QgsDockWidget):
    """Works only while it is open. Call `dispose` before deleting it."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("M2PALS"), iface.mainWindow())
        self.setObjectName("M2palsPanel")
        self._iface, self._canvas, self._project = iface, iface.mapCanvas(), QgsProject.instance()
        self._unmix = QgsApplication.processingRegistry().createAlgorithmById("m2pals:unmix")
        self._context = QgsProcessingContext()
        self._context.setProject(self._project)
        self._worker = Worker()
        self._waiting = QTimer(self, singleShot=True, timeout=self._update)
        self._dialogs: list[QWidget] = []
        self._area_materials: set[str] = set()
        self._inspected: tuple[float, float] | None = None
        self._tool = QgsMapToolEmitPoint(self._canvas)
        self.markers = Markers(self._canvas)
        self.inputs, self.status, self.view = Inputs(self._project), Status(), PreviewView()
        self.settings = SettingsForm(self._unmix, self._context)
        self.log = QPlainTextEdit(readOnly=True)
        self.draw = QPushButton(
            QgsApplication.getThemeIcon("mActionCapturePolygon.svg"), tr("Draw")
        )
        self.inspect = QPushButton(
            QgsApplication.getThemeIcon("mActionIdentify.svg"), tr("Inspect")
        )
        self.run = QPushButton(icon("unmix"), tr("Full run…"))
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        self.draw.setToolTip(tr("Draw an area: click its corners, and right-click to finish"))
        self.inspect.setToolTip(tr("Click a pixel on the map to plot its spectrum against the fit"))
        self.inspect.setCheckable(True)
        self.run.setToolTip(tr("Open 'Unmix' with these settings, for the maps and the report"))
        self.tabs = QTabWidget()
        # On a small screen the preview scrolls, and does not stretch QGIS's window.
        scrolling = QScrollArea(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
        scrolling.setWidget(self.view)
        self.tabs.addTab(scrolling, tr("Preview"))
        self.tabs.addTab(self.settings, tr("Settings"))
        self.tabs.addTab(self.log, tr("Log"))
        buttons = QHBoxLayout()
        for button in (self.draw, self.inspect, self.run):
            buttons.addWidget(button)
        self.setWidget(QWidget())
        layout = QVBoxLayout(self.widget())
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(4)
        layout.addWidget(self.inputs)
        layout.addWidget(self.status)
        layout.addWidget(self.tabs, 1)
        layout.addLayout(buttons)

    def _connect(self) -> None:
        for source in (self.inputs, self.settings, self.view.materials):
            source.edited.connect(self._update_soon)
        self.inputs.replaced.connect(self._start_over)
        self.inputs.new_areas.clicked.connect(self._draw_on_new_layer)
        self.inputs.natural_colours.clicked.connect(self._compose)
        self.status.label.linkActivated.connect(self._load_example)
        self.view.pixel_clicked.connect(self._inspect_at)
        self.draw.clicked.connect(self._draw)
        self.inspect.clicked.connect(self._toggle_tool)
        self.run.clicked.connect(self._open_full_run)
        self._tool.setButton(self.inspect)
        self._tool.canvasClicked.connect(self._inspect_on_map)
        self._worker.progressed.connect(self.status.show_progress)
        self._worker.previewed.connect(self._show_preview)
        self._worker.fitted.connect(self._show_pixel)
        self._worker.composed.connect(self._show_composite)
        self._worker.failed.connect(self._show_failure)
        self._canvas.destinationCrsChanged.connect(self._mark)
        self._project.cleared.connect(self.settings.reset)
        self.visibilityChanged.connect(self._follow_visibility)

    def dispose(self) -> None:
        self.visibilityChanged.disconnect(self._follow_visibility)
        self._canvas.destinationCrsChanged.disconnect(self._mark)
        self._project.cleared.disconnect(self.settings.reset)
        self.inputs.disconnect_all()
        self._waiting.stop()
        self._worker.close()
        self.markers.clear()
        self._canvas.unsetMapTool(self._tool)
        sip.delete(self._tool)
        for dialog in self._dialogs:
            if not sip.isdeleted(dialog):
                dialog.close()

    def parameters(self) -> dict[str, Any]:
        """The same for the preview and for the full run."""
        counts = "; ".join(f"{name}={count}" for name, count in self.view.materials.counts.items())
        return {**self.settings.parameters(), **self.inputs.parameters(), "COUNTS": counts}

    def _follow_visibility(self, visible: bool) -> None:
        if visible:
            self._update_soon()
        else:
            self._waiting.stop()
            self._worker.release()
            self._canvas.unsetMapTool(self._tool)
            self._clear()

    def _start_over(self) -> None:
        self._inspected = None
        self._clear()
        self.view.materials.reset_counts()
        self._update_soon()

    def _update_soon(self) -> None:
        """Edits come in bursts."""
        self._worker.drop()
        if self.isVisible():
            self.status.show_progress(0)
            self._waiting.start(_QUIET_MILLISECONDS)

    def _update(self) -> None:
        has_image = self.inputs.image.currentLayer() is not None
        next_step = self._next_step()
        self.draw.setEnabled(has_image)
        self.inputs.natural_colours.setEnabled(has_image)
        self.run.setEnabled(not next_step)
        if not has_image:
            self._worker.release()
        if next_step:
            self._clear()
            self.view.materials.reset_counts()
            self.status.say(next_step)
            return
        self._drop_counts_of_lost_materials()
        if self.view.preview is None:
            self.status.label.setText(tr("Choosing endmembers…"))
        try:
            self._worker.preview(preview_work(self._unmix, self.parameters(), self._context))
        except M2palsError as error:
            self._show_failure(str(error))

    def _next_step(self) -> str:
        """What is missing for a preview, if anything."""
        areas = self.inputs.areas.currentLayer()
        if self.inputs.image.currentLayer() is None:
            return tr(
                "Add a hyperspectral or multispectral image to the project and choose it above, or "
                '<a href="example">load the example scene</a>.'
            )
        has_others = any(self.parameters().get(name) for name in ("LIBRARY", "LABELS"))
        if has_others or (areas is not None and areas.featureCount() != 0):
            return ""
        return tr(
            "Press <b>Draw</b>, click the corners of a rough area where one material is the most "
            "plentiful, right-click, and name it. Do so for each material. Or choose areas or a "
            "spectral library above."
        )

    def _drop_counts_of_lost_materials(self) -> None:
        areas, table = self.inputs.areas.currentLayer(), self.view.materials
        if table.counts and areas is not None:
            field = areas.fields().indexOf(self.inputs.field.currentField())
            names = {name_key(as_name(plain(value))) for value in areas.uniqueValues(field)}
            table.drop_counts_of(self._area_materials - names)
            self._area_materials = names

    def _clear(self) -> None:
        self.view.show_preview(None)
        self.log.clear()
        self.markers.clear()
        self.inspect.setEnabled(self.inspect.isChecked())

    def _show_failure(self, message: str) -> None:
        self._clear()
        self.status.complain(message)

    def _show_preview(self, preview: Preview) -> None:
        self.view.show_preview(preview)
        self.log.setPlainText("\n\n".join([*preview.warnings, *preview.notes]))
        self.inspect.setEnabled(True)
        summary = tr("Relative error <b>{error:.2f} %</b> on a sample. Endmembers: {count}.")
        summary = summary.format(error=100 * preview.relative_error, count=len(preview.endmembers))
        if len(preview.colours) == 1:
            summary += " " + tr("Now draw an area for each further material.")
        self.status.say(summary)
        self._mark()
        if self._inspected:
            self._worker.fit_at(*self._inspected)

    def _show_pixel(self, pixel: PixelFit | None) -> None:
        self.view.show_pixel(pixel)
        self._mark()

    def _mark(self) -> None:
        preview, pixel, image = self.view.preview, self.view.pixel, self.inputs.image.currentLayer()
        if preview is None or image is None:
            return
        marks = [
            Mark(each.x, each.y, preview.colours.get(each.material, "black"))
            for each in preview.endmembers
            if each.x is not None and each.y is not None
        ][:_MOST_MARKED]
        if pixel:
            marks.append(Mark(*preview.grid.centres(np.array([[pixel.row, pixel.col]]))[0]))
        self.markers.show(marks, image)

    def _compose(self) -> None:
        """QGIS shows the first three bands, which make a hyperspectral image grey."""
        try:
            self._worker.compose(composite_work(self._unmix, self.parameters(), self._context))
        except M2palsError as error:
            self.status.complain(str(error))

    def _show_composite(self, composite: Composite) -> None:
        image = self.inputs.image.currentLayer()
        style_composite(image, *composite)
        image.triggerRepaint()
        self._update_soon()

    def _toggle_tool(self, on: bool) -> None:
        if on:
            self._canvas.setMapTool(self._tool)
        else:
            self._iface.actionPan().trigger()
            self._inspected = None
            self._show_pixel(None)

    def _inspect_on_map(self, point: QgsPointXY) -> None:
        if (image := self.inputs.image.currentLayer()) is not None:
            point = self._canvas.mapSettings().mapToLayerCoordinates(image, point)
            self._inspect_at(point.x(), point.y())

    def _inspect_at(self, x: float, y: float) -> None:
        self._inspected = x, y
        if self.view.preview is not None and not self.status.is_busy:
            self._worker.fit_at(x, y)

    def _load_example(self) -> None:
        try:
            require_scipy()
            image, areas = launch.load_example(self._iface)
        except (M2palsError, QgsProcessingException) as error:
            self.status.complain(str(error))
        else:
            self.inputs.image.setLayer(image)
            self.inputs.areas.setLayer(areas)

    def _draw_on_new_layer(self) -> None:
        try:
            require_scipy()
            self.inputs.areas.setLayer(launch.new_areas(self.inputs.image.currentLayer()))
        except (M2palsError, QgsProcessingException) as error:
            self.status.complain(str(error))
        else:
            self._draw()

    def _draw(self) -> None:
        if (areas := self.inputs.areas.currentLayer()) is None:
            self._draw_on_new_layer()
        elif not launch.start_drawing(self._iface, areas, self.inputs.field.currentField()):
            self.status.complain(tr("These areas are read-only. Export a copy, and choose that."))

    def _open_full_run(self) -> None:
        with optional(tr("The button for the full run")):
            self._dialogs.append(launch.open_full_run(self.parameters()))
