"""Starts Processing algorithms and QGIS's tools on the panel's behalf."""

from __future__ import annotations

import os
from itertools import count
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsCoordinateTransform,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingException,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QDir, Qt, QTimer
from qgis.PyQt.QtWidgets import QWidget
from qgis.utils import OverrideCursor

from ...m2pals_qgis.inputs.names import COUNT_FIELDS
from ..areas_layer import PREPARED, start_empty
from ..loading import RESULT, bring_to_top, is_under_a_raster
from ..resources import tr
from ..scipy_check import require_scipy
from .area_edits import start_editing


def lasting_path(pattern: str) -> str:
    """A free, numbered one. Processing's own would be gone when a saved project is next opened."""
    folder = QgsProject.instance().homePath()
    if not (folder and os.access(folder, os.W_OK)):
        folder = os.path.join(QgsApplication.qgisSettingsDirPath(), "m2pals")
        QDir().mkpath(folder)
    paths = (os.path.normpath(os.path.join(folder, pattern.format(each))) for each in count(1))
    return next(path for path in paths if not os.path.exists(path))


def load_example(iface: Any) -> tuple[QgsMapLayer, QgsMapLayer]:
    """Its image and its areas."""
    layers = _run_and_load("m2pals:examplescene", {"OUTPUT": lasting_path("example_{}")})
    inputs = (layer for layer in layers if not layer.customProperty(RESULT))
    image, areas = sorted(inputs, key=lambda layer: isinstance(layer, QgsVectorLayer))
    zoom_to(iface, image)
    return image, areas


def zoom_to(iface: Any, layer: QgsMapLayer) -> None:
    def zoom() -> None:
        if not sip.isdeleted(layer):
            iface.setActiveLayer(layer)
            iface.zoomToActiveLayer()

    # The map gets its size only once it has replaced the welcome page.
    QTimer.singleShot(0, zoom)


def new_areas(image: QgsMapLayer | None) -> QgsVectorLayer:
    """A scratch layer, which is saved inside the project."""
    (layer,) = _run_and_load("m2pals:newareas", {"INPUT": image, "OUTPUT": "memory:"})
    bring_to_top(layer)
    return layer


def make_ready(layer: QgsVectorLayer, field: str) -> None:
    """For adding areas to it."""
    start_editing(layer)
    if layer.providerType() == "memory":
        # So that what is drawn on it is saved with the project.
        layer.setCustomProperty(PREPARED, True)
    start_empty(layer, field, *COUNT_FIELDS)
    if is_under_a_raster(layer):
        bring_to_top(layer)
    if (node := QgsProject.instance().layerTreeRoot().findLayer(layer.id())) is not None:
        node.setItemVisibilityCheckedParentRecursive(True)


def add_area(iface: Any, layer: QgsVectorLayer, shape: QgsGeometry, image: QgsMapLayer) -> None:
    """`shape` is in the image's CRS. The layer's form asks for the rest."""
    shape.transform(QgsCoordinateTransform(image.crs(), layer.crs(), layer.transformContext()))
    shape = shape.coerceToType(layer.wkbType())[0]
    iface.mapCanvas().flashGeometries([shape], layer.crs())
    iface.vectorLayerTools().addFeature(layer, {}, shape)


def open_dialog(algorithm: str, parameters: dict[str, Any]) -> QWidget:
    import processing

    if not (dialog := processing.createAlgorithmDialog(algorithm, parameters)):
        raise QgsProcessingException(tr("Processing has no algorithm {id}.").format(id=algorithm))
    # From QGIS 4.2 it is a widget in a window of its own.
    getattr(dialog, "showWidget", dialog.show)()
    return dialog


def _run_and_load(algorithm: str, parameters: dict[str, Any]) -> list[QgsMapLayer]:
    import processing

    project = QgsProject.instance()
    before = project.mapLayers()
    with OverrideCursor(Qt.CursorShape.WaitCursor):
        require_scipy()
        processing.runAndLoadResults(algorithm, parameters)
    return [layer for key, layer in project.mapLayers().items() if key not in before]
