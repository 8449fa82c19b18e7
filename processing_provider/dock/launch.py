"""Starts Processing algorithms and QGIS's tools on the panel's behalf."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QWidget
from qgis.utils import OverrideCursor

from ...m2pals_qgis.inputs.names import COUNT_FIELDS
from ..areas_layer import start_empty
from ..loading import RESULT, bring_to_top, is_under_a_raster


def load_example(iface: Any) -> tuple[QgsMapLayer, QgsMapLayer]:
    """Its image and its areas."""
    folder = QgsProcessingUtils.generateTempFilename("example")
    layers = _run_and_load("m2pals:examplescene", {"OUTPUT": folder})
    inputs = (layer for layer in layers if not layer.customProperty(RESULT))
    image, areas = sorted(inputs, key=lambda layer: isinstance(layer, QgsVectorLayer))

    def zoom() -> None:
        iface.setActiveLayer(image)
        iface.zoomToActiveLayer()

    # The map gets its size only once it has replaced the welcome page.
    QTimer.singleShot(0, zoom)
    return image, areas


def new_areas(image: QgsMapLayer | None) -> QgsVectorLayer:
    """A scratch layer, which keeps its form and colours when it is made permanent."""
    (layer,) = _run_and_load("m2pals:newareas", {"INPUT": image, "OUTPUT": "memory:"})
    bring_to_top(layer)
    return layer


def start_drawing(iface: Any, layer: QgsVectorLayer, field: str) -> bool:
    """False if the layer cannot be edited."""
    if not (layer.isEditable() or layer.startEditing()):
        return False
    start_empty(layer, field, *COUNT_FIELDS)
    if is_under_a_raster(layer):
        bring_to_top(layer)
    if (node := QgsProject.instance().layerTreeRoot().findLayer(layer.id())) is not None:
        node.setItemVisibilityCheckedParentRecursive(True)
    iface.setActiveLayer(layer)
    iface.actionAddFeature().trigger()
    return True


def open_full_run(parameters: dict[str, Any]) -> QWidget:
    import processing

    dialog = processing.createAlgorithmDialog("m2pals:unmix", parameters)
    # From QGIS 4.2 it is a widget in a window of its own.
    getattr(dialog, "showWidget", dialog.show)()
    return dialog


def _run_and_load(algorithm: str, parameters: dict[str, Any]) -> list[QgsMapLayer]:
    import processing

    project = QgsProject.instance()
    before = project.mapLayers()
    with OverrideCursor(Qt.CursorShape.WaitCursor):
        processing.runAndLoadResults(algorithm, parameters)
    return [layer for key, layer in project.mapLayers().items() if key not in before]
