"""The panel's buttons and links that start something else: drawing, an algorithm, or loading."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsProcessingOutputLayerDefinition, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QFileDialog, QMenu, QWidget

from ..check_plots.plots_layer import is_plots_layer
from ..check_plots.view import open_labelling
from ..layers import file_of
from ..manual import help_url
from ..resources import tr
from . import launch
from .run_loading import state_of_run

if TYPE_CHECKING:
    from .panel import Panel


class Commands:
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._dialogs: list[QWidget] = []
        self._results: Mapping[str, Any] = {}
        self._links = {
            "example": self._load_example,
            "open": self._open_image,
            "anyway": panel.loop.allow_many_materials,
        }
        panel.status.label.linkActivated.connect(lambda link: panel.action(self._links[link])())
        panel.draw.clicked.connect(panel.action(self._draw))
        panel.run.clicked.connect(panel.action(self._open_full_run))
        panel.inputs.new_areas.clicked.connect(panel.action(partial(self._draw, new=True)))
        panel.inputs.open_image.clicked.connect(panel.action(self._open_image))
        panel.compare.label.clicked.connect(panel.action(self._label_plots))
        panel.inputs.image.layerChanged.connect(lambda: self._take_results({}))
        self.menu = QMenu(panel)
        self._add(tr("Load a run…"), self._choose_run)
        self._open_report = self._add(tr("Open the last report"), self._show_report)
        self._open_report.setEnabled(False)
        self._add(tr("Tutorial"), lambda: QDesktopServices.openUrl(QUrl(help_url("unmix"))))
        panel.more.setMenu(self.menu)

    def close_dialogs(self) -> None:
        for dialog in self._dialogs:
            if not sip.isdeleted(dialog):
                dialog.close()

    def load_run(self, record: str) -> None:
        """From its run.json."""
        state, remarks = state_of_run(record, self._panel.project)
        self._panel.restore(state)
        launch.zoom_to(self._panel.iface, self._panel.inputs.image.currentLayer())
        self._panel.status.add_remark(" ".join(remarks))

    def _add(self, title: str, act: Callable[[], object]) -> Any:
        entry = self.menu.addAction(title)
        entry.triggered.connect(self._panel.action(act))
        return entry

    def _choose_run(self) -> None:
        record, _ = QFileDialog.getOpenFileName(
            self._panel, tr("Load a run"), "", tr("The record of a run (*.json)")
        )
        if record:
            self.load_run(record)

    def _draw(self, new: bool = False) -> None:
        self._panel.iface.setActiveLayer(self._panel.areas_to_draw_on(new))
        self._panel.iface.actionAddFeature().trigger()

    def _load_example(self) -> None:
        image, areas = launch.load_example(self._panel.iface)
        self._panel.inputs.image.setLayer(image)
        self._panel.inputs.areas.setLayer(areas)

    def _open(self, algorithm: str, parameters: dict[str, Any], then: Callable[..., None]) -> None:
        def finished(successful: bool, results: Mapping[str, Any]) -> None:
            if successful and not sip.isdeleted(self._panel):
                then(results)

        self._dialogs.append(launch.open_dialog(algorithm, parameters))
        self._dialogs[-1].algorithmFinished.connect(finished)

    def _open_image(self) -> None:
        image = self._panel.inputs.image.currentLayer()
        is_one_band = image is not None and image.bandCount() == 1
        given = {"INPUT": [image.source()]} if is_one_band else {}
        path = launch.lasting_path("image_{}.vrt")
        given["OUTPUT"] = QgsProcessingOutputLayerDefinition(path, self._panel.project)
        self._open("m2pals:openimage", given, self._take_image)

    def _take_image(self, results: Mapping[str, Any]) -> None:
        for layer in self._panel.project.mapLayers().values():
            if isinstance(layer, QgsRasterLayer) and Path(file_of(layer)) == Path(
                results["OUTPUT"]
            ):
                self._panel.inputs.image.setLayer(layer)
                launch.zoom_to(self._panel.iface, layer)

    def _open_full_run(self) -> None:
        self._open("m2pals:unmix", self._panel.parameters(), self._after_run)

    def _take_results(self, results: Mapping[str, Any]) -> None:
        self._results = results
        self._open_report.setEnabled(bool(results.get("REPORT")))

    def _after_run(self, results: Mapping[str, Any]) -> None:
        self._take_results(results)
        # The Results Viewer has just come to the front.
        QTimer.singleShot(0, self._panel.raise_)

    def _show_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self._results["REPORT"]))

    def _label_plots(self) -> None:
        """The chosen ones, or else new ones on the last run's map."""
        if is_plots_layer(layer := self._panel.compare.plots.currentLayer()):
            open_labelling(self._panel.iface, layer)
        elif fractions := self._results.get("FRACTIONS"):
            self._open("m2pals:checkplots", {"INPUT": fractions}, lambda _: None)
        else:
            self._panel.status.add_remark(tr("Plots are drawn on a map: make a full run first."))
