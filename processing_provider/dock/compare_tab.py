"""What previews are checked against, above the list of the last ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

from qgis.core import QgsMapLayer, QgsMapLayerProxyModel, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QGridLayout, QLabel, QToolButton, QWidget

from ..check_plots.plots_layer import is_plots_layer
from ..resources import tr
from .history import History
from .inputs import layer_box


class CompareTab(QWidget):
    """A reference only scores a preview. Plots also correct it, and `edited` is about them."""

    edited = pyqtSignal()

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._followed: QgsVectorLayer | None = None
        self._new_plots = ""
        # Before the boxes are made, so that it is heard before they hear it.
        project.layersWillBeRemoved.connect(self._let_go_of)
        kinds = QgsMapLayerProxyModel.Filter.RasterLayer | QgsMapLayerProxyModel.Filter.HasGeometry
        self.reference, self.plots = layer_box(kinds), layer_box(kinds)
        self._boxes = {"REFERENCE": self.reference, "PLOTS": self.plots}
        self.reference.setToolTip(tr("Known cover that only scores the previews"))
        self.plots.setToolTip(tr("Known cover that corrects the fractions, and gives their error"))
        self.label = QToolButton(text=tr("Label…"))
        self.label.setToolTip(tr("Draw check plots on the last run's map, or go on labelling them"))
        self.note = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText, visible=False)
        self.history = History()
        layout = QGridLayout(self)
        layout.setContentsMargins(3, 3, 3, 3)
        layout.setColumnStretch(1, 1)
        layout.addWidget(QLabel(tr("Reference")), 0, 0)
        layout.addWidget(self.reference, 0, 1, 1, 2)
        for column, widget in enumerate((QLabel(tr("Plots")), self.plots, self.label)):
            layout.addWidget(widget, 1, column)
        layout.addWidget(self.note, 2, 0, 1, 3)
        layout.addWidget(self.history, 3, 0, 1, 3)
        self._offering = QTimer(self, singleShot=True, timeout=self._offer_new_plots)
        self.plots.layerChanged.connect(self._follow)
        project.layersAdded.connect(self._note_new_plots)

    def disconnect_all(self) -> None:
        self.blockSignals(True)
        self._follow(None)
        self._project.layersWillBeRemoved.disconnect(self._let_go_of)
        self._project.layersAdded.disconnect(self._note_new_plots)

    def state(self) -> dict[str, str]:
        layers = {name: box.currentLayer() for name, box in self._boxes.items()}
        return {name: layer.id() for name, layer in layers.items() if layer is not None}

    def restore(self, state: Mapping[str, str]) -> None:
        self._offering.stop()
        for name, box in self._boxes.items():
            box.setLayer(self._project.mapLayer(state.get(name, "")))

    def say(self, text: str) -> None:
        self.note.setText(text)
        self.note.setVisible(bool(text))

    def _follow(self, layer: QgsMapLayer | None) -> None:
        for signal in ("dataChanged", "layerModified"):
            with suppress(AttributeError, RuntimeError, TypeError):
                getattr(self._followed, signal).disconnect(self.edited)
            if isinstance(layer, QgsVectorLayer):
                getattr(layer, signal).connect(self.edited)
        self._followed = layer
        self.edited.emit()

    def _note_new_plots(self, layers: Sequence[QgsMapLayer]) -> None:
        for layer in filter(is_plots_layer, layers):
            self._new_plots = layer.id()
            self._offering.start(0)

    def _offer_new_plots(self) -> None:
        if self.plots.currentLayer() is None:
            self.plots.setLayer(self._project.mapLayer(self._new_plots))

    def _let_go_of(self, ids: Sequence[str]) -> None:
        for name, chosen in self.state().items():
            if chosen in ids:
                self._boxes[name].setLayer(None)
