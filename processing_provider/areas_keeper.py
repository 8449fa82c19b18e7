"""Looks after prepared areas layers: their legends follow edits, and saving the project saves them.

QGIS saves a scratch layer without its features, so they go into one of its custom properties.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress

from qgis.core import QgsFeature, QgsGeometry, QgsMapLayer, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QTimer

from .areas_layer import (
    COUNT,
    MATERIAL,
    PREPARED,
    colour_new_materials,
    drop_lost_materials,
    start_empty,
)
from .layers import plain

_FEATURES = "m2pals/features"
_NO_WARNING_OF_LOSS = "skipMemoryLayersCheck"
_EDIT_SIGNALS = ("layerModified", "afterRollBack")


class AreasKeeper(QObject):
    """Works until it is closed."""

    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        self._edited: set[str] = set()
        self._timer = QTimer(self, singleShot=True, timeout=self._tend)
        project.layersAdded.connect(self._take_in)
        project.writeProject.connect(self._save)
        self._watch(project.mapLayers().values())

    def close(self) -> None:
        self._timer.stop()
        self._project.layersAdded.disconnect(self._take_in)
        self._project.writeProject.disconnect(self._save)
        for layer in _vector_layers(self._project.mapLayers().values()):
            # Without the plugin, QGIS must warn again that a scratch layer is lost.
            if layer.customProperty(PREPARED):
                layer.removeCustomProperty(_NO_WARNING_OF_LOSS)
            for signal in _EDIT_SIGNALS:
                with suppress(TypeError):
                    getattr(layer, signal).disconnect(self._note_edit)

    def _take_in(self, layers: Iterable[QgsMapLayer]) -> None:
        for layer in _vector_layers(layers):
            if layer.customProperty(_FEATURES) and _is_scratch(layer) and not layer.featureCount():
                _unpack(layer)
        self._watch(layers)

    def _watch(self, layers: Iterable[QgsMapLayer]) -> None:
        # Processing prepares a layer only after adding it, so all are watched.
        for layer in _vector_layers(layers):
            for signal in _EDIT_SIGNALS:
                getattr(layer, signal).connect(self._note_edit)
        self._timer.start(0)

    def _note_edit(self) -> None:
        self._edited.add(self.sender().id())
        self._timer.start(0)

    def _prepared(self) -> list[QgsVectorLayer]:
        layers = _vector_layers(self._project.mapLayers().values())
        return [each for each in layers if each.customProperty(PREPARED) and each.isValid()]

    def _tend(self) -> None:
        edited, self._edited = self._edited, set()
        for layer in self._prepared():
            start_empty(layer, MATERIAL, COUNT)
            if layer.id() in edited:
                drop_lost_materials(layer)
            colour_new_materials(layer)
            if _is_scratch(layer):
                layer.setCustomProperty(_NO_WARNING_OF_LOSS, 1)
                if layer.id() in edited:
                    self._project.setDirty(True)

    def _save(self) -> None:
        """QGIS writes the layers after this signal."""
        for layer in self._prepared():
            if layer.isModified():
                layer.commitChanges(False)
            if _is_scratch(layer):
                layer.setCustomProperty(_FEATURES, _packed(layer))
            else:
                layer.removeCustomProperty(_FEATURES)
        self._edited.clear()


def _packed(layer: QgsVectorLayer) -> str:
    names, shown = layer.fields().names(), layer.subsetString()
    # A filter only hides areas. A copy can lose it, even while the layer is being edited.
    whole = layer.clone() if shown else layer
    if shown:
        whole.setSubsetString("")
    rows = [
        [each.geometry().asWkt(), dict(zip(names, map(plain, each.attributes())))]
        for each in whole.getFeatures()
    ]
    return json.dumps(rows, default=str)


def _unpack(layer: QgsVectorLayer) -> None:
    provider, features = layer.dataProvider(), []
    for wkt, attributes in json.loads(layer.customProperty(_FEATURES)):
        feature = QgsFeature(provider.fields())
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes([attributes.get(name) for name in provider.fields().names()])
        features.append(feature)
    provider.addFeatures(features)
    layer.updateExtents()


def _is_scratch(layer: QgsVectorLayer) -> bool:
    return layer.providerType() == "memory"


def _vector_layers(layers: Iterable[QgsMapLayer]) -> list[QgsVectorLayer]:
    return [layer for layer in layers if isinstance(layer, QgsVectorLayer)]
