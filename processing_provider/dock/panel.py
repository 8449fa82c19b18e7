"""The dock: inputs on top, the preview under them, and the buttons of the loop."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtWidgets import (
    QHBoxLayout,
    QPlainTextEdit,
    QPushButton,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...m2pals_qgis.core.errors import M2palsError
from ..extras import optional
from ..resources import icon, tr
from ..values import Values
from . import launch
from .commands import Commands
from .compare_tab import CompareTab
from .comparing import Comparing
from .correcting import Correcting
from .image_colours import ImageColours
from .inputs import Inputs
from .library_tab import LibraryTab
from .looking import Looking
from .loop import Loop
from .markers import Markers, marks_of
from .pin_store import PinStore
from .preview_view import PreviewView
from .settings_form import SettingsForm
from .status import Status
from .worker import Worker

_ENTRY = "m2pals", "panel"


class Panel(QgsDockWidget):
    """Holds the widgets and their state. Works only while it is open. `dispose` it at the end."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("M2PALS"), iface.mainWindow())
        self.setObjectName("M2palsPanel")
        self.iface, self.canvas, self.project = iface, iface.mapCanvas(), QgsProject.instance()
        self._unmix = QgsApplication.processingRegistry().createAlgorithmById("m2pals:unmix")
        self._context = QgsProcessingContext()
        self._context.setProject(self.project)
        self.worker, self.markers = Worker(), Markers(self.canvas)
        self.inputs, self.status, self.view = Inputs(self.project), Status(), PreviewView()
        self.library, self.compare = LibraryTab(), CompareTab(self.project)
        self.settings = SettingsForm(self._unmix, self._context)
        self.log = QPlainTextEdit(readOnly=True)
        self.pins = PinStore(self.inputs, self.view.materials.is_gone)
        self._lay_out()
        self.looking, self.loop, self.comparing = Looking(self), Loop(self), Comparing(self)
        self.correcting, self.commands = Correcting(self), Commands(self)
        self.inputs.colours.setMenu(colours := ImageColours(self))
        # In the order of restoring, since choosing a library clears its ticks.
        self._parts: dict[str, Any] = {
            "inputs": self.inputs,
            "library": self.library,
            "counts": self.view.materials,
            "pins": self.pins,
            "settings": self.settings,
            "compare": self.compare,
        }
        self._connections = [
            (self.canvas.destinationCrsChanged, self.mark),
            (self.project.cleared, self._read_state),
            (self.project.readProject, self._read_state),
            (self.project.readProject, colours.follow_moved_images),
            (self.project.writeProject, self._write_state),
            (self.visibilityChanged, self._follow_visibility),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)
        self._read_state()
        colours.follow_moved_images()

    def _lay_out(self) -> None:
        themed = QgsApplication.getThemeIcon
        self.draw = QPushButton(themed("mActionCapturePolygon.svg"), tr("Draw"))
        self.draw.setToolTip(tr("Draw an area: click its corners, and right-click to finish"))
        self.grow = QPushButton(icon("growareas"), tr("Grow"), checkable=True)
        self.grow.setToolTip(tr("Click a pixel on the map to make an area of the like ones around"))
        self.inspect = QPushButton(themed("mActionIdentify.svg"), tr("Inspect"), checkable=True)
        self.inspect.setToolTip(tr("Click a pixel on the map to plot it, or a pick to check it"))
        self.run = QPushButton(icon("unmix"), tr("Full run…"))
        self.run.setToolTip(tr("Open 'Unmix' with these settings, for the maps and the report"))
        self.more = QToolButton(text=tr("More"))
        self.more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.view, tr("Preview"))
        self.tabs.addTab(self.library, tr("Library"))
        self.tabs.addTab(self.compare, tr("Compare"))
        self.tabs.addTab(self.settings, tr("Settings"))
        self.tabs.addTab(self.log, tr("Log"))
        buttons = QHBoxLayout()
        for button in (self.draw, self.grow, self.inspect, self.run, self.more):
            buttons.addWidget(button)
        self.setWidget(QWidget())
        layout = QVBoxLayout(self.widget())
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(3)
        layout.addWidget(self.inputs)
        layout.addWidget(self.status)
        layout.addWidget(self.tabs, 1)
        layout.addLayout(buttons)

    def dispose(self) -> None:
        self._write_state()
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self.inputs.disconnect_all()
        self.compare.disconnect_all()
        self.loop.stop()
        self.worker.close()
        self.looking.dispose()
        self.commands.close_dialogs()

    def parameters(self) -> dict[str, Any]:
        """Those of `m2pals:unmix`: the same for the preview and for the full run."""
        parameters = {**self.settings.state(), **self.inputs.parameters(), **self.pins.state()}
        if plots := self.compare.state().get("PLOTS"):
            parameters["PLOTS"] = plots
        if counts := self.view.materials.state():
            typed = (f"{name}={count}" for name, count in counts.items())
            parameters["COUNTS"] = "; ".join(filter(None, [parameters.get("COUNTS"), *typed]))
        if self.library.library:
            conditions = [parameters.get("LIBRARY_FILTER"), *self.library.conditions()]
            parameters["LIBRARY_FILTER"] = "; ".join(filter(None, conditions))
            parameters["LIBRARY_MATERIAL_FIELD"] = self.library.state()["column"]
        return parameters

    def values(self) -> Values:
        return Values(self._unmix, self.parameters(), self._context)

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, part in self._parts.items():
            part.restore(state.get(name, {}))

    def note_change(self) -> None:
        """Enables what can now be used, and tells the project if there is work to save."""
        for widget in (self.draw, self.grow, self.inspect, self.inputs.colours):
            widget.setEnabled(self.inputs.image.currentLayer() is not None)
        has_library = bool(self.inputs.library.filePath())
        if self.tabs.currentWidget() is self.library and not has_library:
            self.tabs.setCurrentWidget(self.view)
        self.tabs.setTabVisible(1, has_library)
        changed = len(self.settings.state())
        self.tabs.setTabText(3, tr("Settings") + (f" ({changed})" if changed else ""))
        if self.view.preview and self._saved_form() != self.project.readEntry(*_ENTRY)[0]:
            self.project.setDirty(True)

    def action(self, act: Callable[[], object]) -> Callable[..., None]:
        """A slot for a click, which answers a refusal in the panel."""

        def slot(*_: object) -> None:
            self.status.add_remark("")
            try:
                with optional(tr("This part of the panel")):
                    act()
            except (M2palsError, QgsProcessingException) as error:
                self.status.add_remark(str(error))

        return slot

    def areas_to_draw_on(self, new: bool = False) -> QgsVectorLayer:
        """In edit mode and in view."""
        if new or self.inputs.areas.currentLayer() is None:
            self.inputs.areas.setLayer(launch.new_areas(self.inputs.image.currentLayer()))
        areas = self.inputs.areas.currentLayer()
        launch.make_ready(areas, self.inputs.material_field)
        return areas

    def mark(self) -> None:
        if (image := self.inputs.image.currentLayer()) is None:
            self.markers.clear()
        else:
            self.markers.show(marks_of(self.view, self.pins), image)

    def _follow_visibility(self, visible: bool) -> None:
        if visible:
            self.loop.update_soon()
        else:
            self.loop.stop()
            self.looking.put_tools_down()

    def _saved_form(self) -> str:
        """A project that was never unmixed in stays free of the plugin."""
        is_used = set(self.parameters()) - {"INPUT"}
        return json.dumps(self.state(), default=str) if is_used else ""

    def _write_state(self) -> None:
        if (text := self._saved_form()) != self.project.readEntry(*_ENTRY)[0]:
            self.project.writeEntry(*_ENTRY, text)

    def _read_state(self) -> None:
        if (text := self.project.readEntry(*_ENTRY)[0]) or not self.project.count():
            self.restore(json.loads(text or "{}"))
