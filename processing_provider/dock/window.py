"""What the plugin adds to the QGIS window: a button, a menu entry and the panel."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProject, QgsSettings
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QAction, QDockWidget, QMainWindow

from ..areas_keeper import AreasKeeper
from ..check_plots.view import close_labelling
from ..extras import optional
from ..resources import icon, tr

if TYPE_CHECKING:
    from .panel import Panel

_MENU = "M2PALS"
_WIDTH_IN_LINES = 27
_WAS_OPEN = "m2pals/panel_open"


class WindowParts:
    """The panel is built when it first opens: after a fresh install, or if it was left open."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        # A dock's Python half lives only as long as that of its parent, the window.
        self._window = iface.mainWindow()
        self._keeper = AreasKeeper(QgsProject.instance())
        self.panel: Panel | None = None
        self.action = QAction(icon(), tr("M2PALS Unmixing Panel"), self._window)
        self.action.setObjectName("M2palsPanelAction")
        self.action.setCheckable(True)
        self.action.triggered.connect(self._show_panel)
        iface.addToolBarIcon(self.action)
        iface.addPluginToRasterMenu(_MENU, self.action)
        self._opening = QTimer(self.action, singleShot=True, timeout=self.action.trigger)
        if QgsSettings().value(_WAS_OPEN, True, bool):
            self._opening.start(0)

    def _show_panel(self, shown: bool) -> None:
        with optional(tr("The panel")):
            if self.panel is None:
                from .panel import Panel

                self.panel = Panel(self._iface)
                self._dock(self.panel)
                self.panel.visibilityChanged.connect(self.action.setChecked)
            self.panel.setUserVisible(shown)
        if self.panel is None:
            self.action.setChecked(False)

    def _dock(self, panel: Panel) -> None:
        window = self._window
        if not window.restoreDockWidget(panel):
            self._iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, panel)
            width = _WIDTH_IN_LINES * panel.fontMetrics().height()
            window.resizeDocks([panel], [width], Qt.Orientation.Horizontal)
        _share_place_with_results(window, panel)

    def remove(self) -> None:
        self._opening.stop()
        self._keeper.close()
        close_labelling(self._iface)
        if self.panel is not None:
            QgsSettings().setValue(_WAS_OPEN, not self.panel.isHidden())
            self.panel.dispose()
            self._iface.removeDockWidget(self.panel)
            sip.delete(self.panel)
        self._iface.removeToolBarIcon(self.action)
        self._iface.removePluginRasterMenu(_MENU, self.action)
        sip.delete(self.action)


def _share_place_with_results(window: QMainWindow, panel: Panel) -> None:
    """The Results Viewer opens after each run, and would take half of the panel's height."""
    viewer = window.findChild(QDockWidget, "ResultsViewer")
    if viewer is None or viewer.isFloating() or panel.isFloating():
        return
    if window.dockWidgetArea(panel) == window.dockWidgetArea(viewer):
        window.tabifyDockWidget(panel, viewer)
        # An open viewer comes to the front as the tabs are laid out.
        QTimer.singleShot(0, panel.raise_)
